import type { Present } from "../../model/codec";
import type { Column } from "../../model/column";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { ValueType } from "../../model/value-type";
import { CLOCK, dateType, DAY, MIDNIGHT, onClock, timestampType, timeType, ZONE } from "../shared/time-types";
import {
  booleanOf,
  decimalType,
  enumType,
  FALSE_WORDS,
  floatType,
  INTEGER,
  integerRange,
  integerType,
  jsonType,
  NUMBER,
  patternType,
  singlePrecisionLimit,
  textOf,
  textType,
  TRUE_WORDS,
  UUID,
  uuidType,
} from "../shared/value-types";
import { ARRAY, ARRAY_ITEM, BOXES, breaksRules, isNotJson, matches, TEXT_FORMS } from "./text-forms";
import { literal } from "./syntax";

/** A type whose SQL works on a value's text, so that it also serves for the items of an array. */
interface Scalar extends Omit<ValueType, "misfit" | "extract" | "extractText"> {
  /** The condition that casting `text` would fail or lose something. */
  refuses?: (text: string) => string;
  /** Where the codec's cast does not take all that `refuses` lets through. */
  cast?: (text: string) => string;
}

const INTEGER_BITS: Record<string, number | undefined> = { smallint: 16, integer: 32, bigint: 64 };
const FLOAT_RANGE: Record<string, string | undefined> = {
  real: "1e-45 AND 3.4028235e38",
  "double precision": "5e-324 AND 1.7976931348623157e308",
};
const NOT_FINITE = ["NaN", "Infinity", "-Infinity"];
const DATE = `${DAY}${MIDNIGHT}?(?: BC)?|-?infinity`;
const TIMESTAMP = `${DAY}(?:[T ]${CLOCK}${ZONE}?)?(?: BC)?|-?infinity`;
const TIME = String.raw`(?:${CLOCK}|(?:[01]?\d|2[0-3]):[0-5]\d|24:00:00)${ZONE}?`;

/** A cast that fails takes the whole query with it, and before release 16 the server cannot be asked whether it would. */
export function postgresValueType({ name, metadata, codec }: Column, type: string): ValueType {
  const textIn = (state: string): string => `(${state} ->> ${literal(name)})`;
  const scalar = scalarOf(metadata, type, () => codec.extract("NULL::jsonb"));
  const { refuses, cast, ...valueType } = metadata.isArray ? arrayOf(scalar, type) : scalar;
  if (!refuses) return valueType;
  return {
    ...valueType,
    misfit: (state) => refuses(textIn(state)),
    extractText: type === "enum" && !metadata.isArray ? textIn : undefined,
    extract: (state) =>
      `CASE WHEN ${refuses(textIn(state))} THEN NULL ELSE ${cast?.(textIn(state)) ?? codec.extract(state)} END`,
  };
}

/** `typedNull` gives SQL for a NULL of the column's type. */
function scalarOf(column: ColumnMetadata, type: string, typedNull: () => string): Scalar {
  const { precision, scale } = column;
  const bits = INTEGER_BITS[type];
  if (bits) {
    const [least, greatest] = integerRange(bits);
    return {
      ...integerType(column, bits),
      refuses: (text) =>
        `CASE WHEN ${matches(text, `-?\\d{1,${String(greatest).length - 1}}`)} THEN false ` +
        `WHEN ${matches(text, INTEGER)} THEN ${text}::numeric NOT BETWEEN ${least} AND ${greatest} ` +
        `ELSE ${text} NOT IN ('true', 'false') END`,
      cast: (text) => `replace(replace(${text}, 'true', '1'), 'false', '0')::numeric::${type}`,
    };
  }
  if (FLOAT_RANGE[type]) {
    return {
      ...floatType([...NOT_FINITE, "-0"]),
      limitBrokenBy: type === "real" ? singlePrecisionLimit : undefined,
      refuses: (text) =>
        `CASE WHEN ${matches(text, NUMBER)} THEN abs(nullif(${text}::numeric, 0)) NOT BETWEEN ${FLOAT_RANGE[type]} ` +
        `ELSE ${text} NOT IN (${list(NOT_FINITE)}) END`,
    };
  }
  switch (type) {
    case "numeric":
      return {
        ...decimalType(column, NOT_FINITE),
        refuses: unless([NUMBER, ...NOT_FINITE].join("|")),
        // Adding a zero gives the column's scale, and never rounds.
        cast: (text) =>
          scale === undefined
            ? `${text}::numeric`
            : `(trim_scale(${text}::numeric) + 0.${"0".repeat(Math.max(scale, 0))})`,
      };
    case "boolean":
      return {
        convert: booleanOf,
        refuses: (text) => `lower(${text}) NOT IN (${list([...TRUE_WORDS, ...FALSE_WORDS])})`,
      };
    case "uuid":
      return { ...uuidType(), refuses: unless(UUID) };
    case "enum": {
      const label = (): string => (column.isArray ? `(${typedNull()})[1]` : typedNull());
      return { ...enumType(column), refuses: (text) => `${text} NOT IN (SELECT unnest(enum_range(${label()}))::text)` };
    }
    case "json":
    case "jsonb":
      return { ...jsonType(), refuses: (text) => isNotJson(text, type) };
    case "xml":
      return { convert: textOf, refuses: (text) => `NOT xml_is_well_formed_content(${text})` };
    case "date":
      return { ...dateType(DATE), refuses: unless(DATE) };
    case "time without time zone":
    case "time with time zone":
      return { ...timeType(TIME, precision), refuses: unless(TIME) };
    case "timestamp without time zone": {
      const rezone = (text: string): string => (text.endsWith("Z") ? onClock(text, 0, undefined) : text);
      return {
        ...timestampType({ pattern: TIMESTAMP, precision, rezone }),
        refuses: unless(TIMESTAMP),
        cast: (text) => `CASE WHEN ${text} LIKE '%Z' THEN ${text}::timestamptz::timestamp ELSE ${text}::timestamp END`,
      };
    }
    case "timestamp with time zone": {
      const rezone = (text: string): string =>
        /^\d{4}-[\d-]+([T ][\d:.]+)?$/.test(text) ? `${onClock(text, undefined, 0)}Z` : text;
      return { ...timestampType({ pattern: TIMESTAMP, precision, rezone }), refuses: unless(TIMESTAMP) };
    }
  }
  const form = TEXT_FORMS.find(([types]) => types.test(type))?.[1];
  if (type === "ltree") {
    const isTooOld = "current_setting('server_version_num')::integer < 160000";
    // A label may have a hyphen only from release 16 on.
    return { convert: textOf, refuses: (text) => `(${unless(form!)(text)} OR ${text} LIKE '%-%' AND ${isTooOld})` };
  }
  if (form) {
    const refuses = (text: string): string => {
      const broken = breaksRules(text, type);
      return broken ? `CASE WHEN ${unless(form)(text)} THEN true ELSE ${broken} END` : unless(form)(text);
    };
    return { ...patternType(form), refuses };
  }
  if (column.type === "simple-json") return jsonType();
  if (type !== "character") return textType(type === "character varying" ? column.length : undefined);
  const equal = (first: Present, second: Present): boolean => textOf(first).trimEnd() === textOf(second).trimEnd();
  return { ...textType(column.length), equal };
}

function arrayOf(item: Scalar, type: string): Scalar {
  const [form, items] = [patternType(ARRAY), new RegExp(ARRAY_ITEM, "gs")];
  const itemsOf = (value: Present): (Present | undefined)[] =>
    (
      textOf(value)
        .replace(/^\[.*?=/, "")
        .match(items) ?? []
    )
      .filter((text) => text !== "NULL")
      .map((text) => item.convert(text.startsWith('"') ? text.slice(1, -1).replace(/\\(.)/gs, "$1") : text));
  // The cast of an array takes no "5.00" for an integer, as that of a single value does.
  const refusesItem = (): string => `${INTEGER_BITS[type] ? "item !~ '^-?[0-9]+$' OR " : ""}${item.refuses!("item")}`;
  if (type === "box") return { ...patternType(BOXES), refuses: unless(BOXES) };
  return {
    convert: (value) => (form.convert(value) && !itemsOf(value).includes(undefined) ? value : undefined),
    equal(first, second) {
      const [left, right] = [first, second].map(itemsOf) as Present[][];
      const layout = (value: Present): string => textOf(value).replace(items, (text) => (text === "NULL" ? text : "x"));
      const isEqual = (each: Present, index: number): unknown =>
        each === right[index] || item.equal?.(each, right[index]);
      return layout(first) === layout(second) && left.every(isEqual);
    },
    limitBrokenBy: (value) => itemsOf(value).flatMap((each) => item.limitBrokenBy?.(each!) ?? [])[0],
    refuses: (text) =>
      item.refuses
        ? `CASE WHEN ${unless(ARRAY)(text)} THEN true ELSE EXISTS (SELECT FROM unnest(${text}::text[]) item WHERE ${refusesItem()}) END`
        : unless(ARRAY)(text),
  };
}

function unless(pattern: string): (text: string) => string {
  return (text) => `NOT ${matches(text, pattern)}`;
}

function list(words: readonly string[]): string {
  return words.map(literal).join(", ");
}
