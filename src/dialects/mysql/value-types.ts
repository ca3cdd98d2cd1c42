import { dataSourceOf } from "../../base/typeorm/metadata";
import type { Column } from "../../model/column";
import type { ValueType } from "../../model/value-type";
import { CLOCK, dateType, DAY, MIDNIGHT, onClock, timestampType, timeType, ZONE } from "../shared/time-types";
import {
  decimalType,
  enumType,
  FALSE_WORDS,
  floatType,
  INTEGER,
  integerRange,
  integerType,
  jsonType,
  NUMBER,
  numericBooleanType,
  patternType,
  singlePrecisionLimit,
  textType,
  TRUE_WORDS,
  UUID,
  uuidType,
  whole,
} from "../shared/value-types";
import { driverSettings } from "./driver-settings";
import { asText, literal, member, path } from "./syntax";

const INTEGER_BITS: Record<string, number | undefined> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  bigint: 64,
};
// Unless its SQL mode forbids them, the server takes dates with zeros for parts.
const ANY_DAY = String.raw`(?:${DAY}|0000-\d\d-\d\d|\d{4}-00-\d\d|\d{4}-\d\d-00)`;
const TIME = String.raw`-?\d{1,3}:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?`;
const ZONED = new RegExp(`${CLOCK}${ZONE}$`);
const HEXADECIMAL = "[0-9a-f]*";
const GEOMETRY = String.raw`(?:SRID=\d+;)?[A-Za-z]+(?: ?\(.*\)| EMPTY)`;

/** A cast never fails here. It makes 0 of "abc" and 2 of 1.5, so it is given only what it keeps. */
export function mysqlValueType({ name, metadata, codec }: Column, type: string): ValueType {
  const { driver, options } = dataSourceOf(metadata.entityMetadata);
  const { precision, scale } = metadata;
  const plainCast = (state: string): string => codec.extract(state);
  const guarded = (valueType: ValueType, misfit: (state: string) => string, cast = plainCast): ValueType => ({
    ...valueType,
    misfit,
    extract: (state) => `CASE WHEN ${misfit(state)} THEN NULL ELSE ${cast(state)} END`,
  });
  const unless = (pattern: string) => (state: string) =>
    `${asText(`JSON_EXTRACT(${state}, ${path(name)})`)} NOT REGEXP ${literal(whole(`null|"?(?:${pattern})"?`))}`;
  // The cast rounds a finer time as ALTER TABLE does. That serves a condition better than NULL, but is not for an entity.
  const orFiner = (valueType: ValueType): ValueType => {
    if (typeof precision !== "number") return valueType;
    const isFiner = unless(String.raw`[^.]*(?:\.\d{0,${precision}}0*Z?)?`);
    return { ...valueType, misfit: (state) => `(${valueType.misfit!(state)} OR ${isFiner(state)})` };
  };

  if (metadata.type === Boolean || /^bool/.test(String(metadata.type))) {
    const among = (words: string[]): string => words.map(literal).join(", ");
    return guarded(
      numericBooleanType(),
      unless([String.raw`-?\d+`, `(?i:${[...TRUE_WORDS, ...FALSE_WORDS].join("|")})`].join("|")),
      // Any other word is 0 to the cast.
      (state) => `IF(LOWER(${member(state, name)}) IN (${among(TRUE_WORDS)}), 1, ${codec.extract(state)})`,
    );
  }
  const bits = INTEGER_BITS[type];
  if (bits) {
    // Smaller integers are read as doubles, which hold 15 digits exactly.
    const [least, greatest] = integerRange(64, metadata.unsigned);
    const misfit = (state: string): string =>
      bits < 64
        ? unless(String.raw`[+-]?\d{1,15}(?:\.0*)?`)(state)
        : `(${unless(INTEGER)(state)} OR CAST(${member(state, name)} AS DECIMAL(65)) NOT BETWEEN ${least} AND ${greatest})`;
    return guarded(integerType(metadata, bits, metadata.unsigned), misfit);
  }
  switch (type) {
    case "year":
      return guarded(integerType(metadata, 16), unless(INTEGER));
    case "decimal":
      return guarded(decimalType(metadata), unless(String.raw`[+-]?\d+(?:\.\d{0,${scale ?? 0}}0*)?`));
    case "float":
    case "double": {
      const limitBrokenBy = type === "float" && !precision ? singlePrecisionLimit : undefined;
      return guarded({ ...floatType(), limitBrokenBy }, unless(NUMBER));
    }
    case "date":
      return guarded(dateType(`${ANY_DAY}${MIDNIGHT}?`), unless(`${ANY_DAY}${MIDNIGHT}?`));
    case "time":
      return orFiner(guarded(timeType(TIME, precision), unless(TIME)));
    case "datetime":
    case "timestamp": {
      const { offset } = driverSettings(options);
      const pattern = `${ANY_DAY}(?:[T ]${CLOCK}${ZONE}?)?`;
      const rezone = (text: string): string => {
        if (!ZONED.test(text) || (type === "timestamp" && / .*Z$/.test(text))) return text;
        return (type === "timestamp" ? `${onClock(text, 0, 0)}Z` : onClock(text, 0, offset)).replace("T", " ");
      };
      const inUtc = (state: string): string =>
        `CAST(CONVERT_TZ(TRIM('Z' FROM ${member(state, name)}), '+00:00', @@time_zone) AS DATETIME(${precision ?? 0}))`;
      const valueType = guarded(
        timestampType({ pattern, precision, offset, rezone }),
        unless(`${ANY_DAY}(?:[T ]${CLOCK}Z?)?`),
        type === "timestamp"
          ? plainCast
          : (state) => `IF(${member(state, name)} LIKE '%Z', ${inUtc(state)}, ${codec.extract(state)})`,
      );
      return orFiner(valueType);
    }
    case "uuid":
      return guarded(uuidType(), unless(UUID));
    case "enum":
    case "set":
      return enumType(metadata, type === "set");
  }
  if (/json/.test(String(metadata.type))) return jsonType();
  if (/binary|blob|^bit$|^vector$/.test(type)) return guarded(patternType(HEXADECIMAL), unless(HEXADECIMAL));
  if (driver.spatialTypes.includes(metadata.type)) return guarded(patternType(GEOMETRY), unless(GEOMETRY));
  return textType(/char/.test(type) ? metadata.length : undefined);
}
