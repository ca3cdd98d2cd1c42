import { types } from "node:util";
import { raw, sql } from "../../base/sql/sql";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { Codec } from "../../model/codec";
import { wallClock } from "../shared/value-text";
import { type DriverSettings, readClock } from "./driver-settings";
import { type Family, quoted, textOf } from "./family";

export function dates(type: string, column: ColumnMetadata, settings: DriverSettings): Family {
  const precision = column.precision ?? 0;
  const length = type === "date" ? 10 : precision ? 20 + precision : 19;
  const clock = (date: Date, offset?: number): string => `${wallClock(date, offset).replace("T", " ")}000`;
  const plain: Family = {
    typed: (text) => `CAST(${text} AS ${type === "date" ? "DATE" : `DATETIME(${precision})`})`,
    toDriver: (value) => (settings.datesAsText(type) ? value : driverDate(textOf(value), settings.offset)),
    fromDriver: (value) => (types.isDate(value) ? clock(value, settings.offset).slice(0, length) : String(value)),
  };
  if (type !== "timestamp") return plain;

  // A TIMESTAMP is an instant that the server shows in the connection's zone. It is stored in UTC, marked with Z.
  // Unmarked text is a time on the connection's clock: the zero date, or a value that was never in a row.
  const local = (text: string): string =>
    `CAST(IF(${text} LIKE '%Z', FROM_UNIXTIME(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', TRIM('Z' FROM ${text})) * 0.000001), ${text}) AS DATETIME(${precision}))`;
  const bind: Codec["bind"] = (value) => {
    const text = textOf(value);
    if (!text.endsWith("Z")) return sql`${text}`;
    const seconds = `${Date.parse(`${text.slice(0, 10)}T${text.slice(11, 19)}Z`) / 1000}${text.slice(19, -1)}`;
    return sql`FROM_UNIXTIME(CAST(${seconds} AS DECIMAL(20, ${raw(String(precision))})))`;
  };
  return {
    ...plain,
    store: (name) =>
      `IF(${name} = 0, ${quoted(name)}, CONCAT('"', DATE_FORMAT(CAST('1970-01-01' AS DATETIME(6)) + ` +
      `INTERVAL ROUND(UNIX_TIMESTAMP(${name}) * 1000000) MICROSECOND, '%Y-%m-%d %T${precision ? ".%f" : ""}'), 'Z"'))`,
    // Where the server cannot be asked, as for a key, the driver's clock is taken to be the connection's.
    toDriver: (value) =>
      textOf(value).endsWith("Z") ? readClock(textOf(value).slice(0, -1), 0) : plain.toDriver!(value),
    ...(column.isPrimary && {
      fromDriver: (value) =>
        types.isDate(value) ? `${clock(value, 0).slice(0, precision ? 26 : 19)}Z` : String(value),
    }),
    typed: local,
    bind,
    localize: (value) => sql`CAST(${bind(value)} AS CHAR)`,
  };
}

/** mysql2 hands a DATE's parts to `Date` unchecked, so the zero date is a day in 1899 and not an invalid one. */
function driverDate(text: string, offset: number | undefined): Date {
  if (text.length > 10 || offset) return readClock(text, offset);
  const [year, month, day] = text.split("-").map(Number);
  return offset === 0 ? new Date(Date.UTC(year, month - 1, day)) : new Date(year, month - 1, day);
}
