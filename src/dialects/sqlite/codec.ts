import { types } from "node:util";
import type { DataSource } from "typeorm";
import type { StoredValue } from "../../../entities/state";
import { sql } from "../../base/sql/sql";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { Codec, Present } from "../../model/codec";
import { wallClock } from "../shared/value-text";
import { driverTraits } from "./driver";
import { member, unhexByParts } from "./syntax";

type Affinity = "TEXT" | "BLOB" | "REAL" | "NUMERIC";

const SAFE = Number.MAX_SAFE_INTEGER;

/** A column of SQLite can hold a value of any kind, so the stored form follows the value and not the column. */
export function sqliteCodec(dataSource: DataSource, column: ColumnMetadata): Codec {
  const type = dataSource.driver.normalizeType(column);
  const affinity = affinityOf(type);
  const { hasUnhex, safeIntegers } = driverTraits(dataSource);
  // A numeric column turns text of digits into a number, so there such text can only stand for a long integer.
  const numeric = affinity === "NUMERIC" || affinity === "REAL";

  // TypeORM itself fails on a bigint in a column of the type Number.
  const integer = safeIntegers && affinity !== "REAL" && column.type !== Number ? BigInt : Number;

  const toDriver = (value: Present): unknown => {
    if (typeof value === "string") return numeric && /^-?\d{16,19}$/.test(value) ? integer(value) : value;
    if (Number.isSafeInteger(value)) return integer(value as number);
    if (typeof value !== "object" || Array.isArray(value)) return value;
    if ("blob" in value) return Buffer.from(value.blob, "hex");
    return "integer" in value ? integer(value.integer) : Number(value.real);
  };

  return {
    store(name) {
      if (type === "jsonb") return `json_quote(json(${name}) || '')`;
      const long = numeric ? `'"' || ${name} || '"'` : `'{"integer":"' || ${name} || '"}'`;
      // Without an affinity, 2.0 and 2 are different values, which JSON cannot tell apart.
      const real = numeric ? realText(name) : `'{"real":"' || ${realText(name)} || '"}'`;
      return (
        `CASE typeof(${name}) WHEN 'text' THEN json_quote(${name} || '') WHEN 'null' THEN 'null' ` +
        `WHEN 'integer' THEN iif(${name} BETWEEN -${SAFE} AND ${SAFE}, ${name}, ${long}) ` +
        `WHEN 'real' THEN CASE ${name} WHEN 9e999 THEN '{"real":"Infinity"}' WHEN -9e999 THEN '{"real":"-Infinity"}' ` +
        `ELSE ${real} END ELSE '{"blob":"' || lower(hex(${name})) || '"}' END`
      );
    },
    extract(state) {
      const value = member(state, column.databaseName);
      const tag = (name: string): string => `json_extract(${value}, '$.${name}')`;
      if (type === "jsonb") return `jsonb(${value})`;
      if (affinity === "TEXT") return `CAST(${value} AS TEXT)${column.collation ? ` COLLATE ${column.collation}` : ""}`;
      // Only a cast gives the affinity by which `id = '1'` holds, but it would turn the text of a date into a number.
      if (/date|time|json/.test(type)) return value;
      const real = `CAST(replace(${tag("real")}, 'Infinity', '9e999') AS REAL)`;
      if (numeric) return `CAST(iif(${value} LIKE '{"real":"%"}', ${real}, ${value}) AS ${affinity})`;
      const blob = hasUnhex ? `unhex(${tag("blob")})` : unhexByParts(tag("blob"));
      const tagged = `coalesce(${blob}, CAST(${tag("integer")} AS INTEGER), ${real})`;
      return `iif(${member(state, column.databaseName, "type")} = 'object', ${tagged}, ${value})`;
    },
    bind(value) {
      if (type === "jsonb") return sql`jsonb(${value})`;
      if (typeof value === "object" && "integer" in value) return sql`CAST(${value.integer} AS INTEGER)`;
      if (typeof value === "object" && "real" in value) return sql`CAST(${toDriver(value)} AS REAL)`;
      // better-sqlite3 binds every number as a real.
      if (Number.isSafeInteger(value) && !numeric) return sql`CAST(${value} AS INTEGER)`;
      return sql`${typeof value === "object" ? toDriver(value) : value}`;
    },
    toDriver,
    fromDriver: (value) => fromDriver(type === "jsonb" ? "TEXT" : affinity, value),
  };
}

/** The shortest form that reads back exactly. Some releases print the largest real as one that overflows. */
function realText(name: string): string {
  return (
    `CASE WHEN ${name} = round(${name}, 6) AND abs(${name}) < 1e9 THEN printf('%!.15g', ${name}) ` +
    `WHEN abs(${name}) = ${Number.MAX_VALUE} THEN iif(${name} < 0, '-', '') || '${Number.MAX_VALUE}' ` +
    `ELSE printf('%!.20e', ${name}) END`
  );
}

export function affinityOf(type: string): Affinity {
  if (/int/i.test(type)) return "NUMERIC";
  if (/char|clob|text/i.test(type)) return "TEXT";
  if (/blob|^$/i.test(type)) return "BLOB";
  return /real|floa|doub/i.test(type) ? "REAL" : "NUMERIC";
}

function fromDriver(affinity: Affinity, value: unknown): StoredValue {
  if (types.isUint8Array(value)) return { blob: Buffer.from(value).toString("hex") };
  if (types.isDate(value)) return wallClock(value, 0).replace("T", " ");
  const text = typeof value === "boolean" ? String(Number(value)) : String(value);
  if (affinity === "TEXT" || (affinity === "BLOB" && typeof value === "string")) return text;
  if (typeof value === "number" && !Number.isFinite(value)) return Number.isNaN(value) ? null : { real: text };
  if (!/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text)) return text;
  return affinity !== "REAL" && /^-?\d{16,19}$/.test(text) && !Number.isSafeInteger(Number(text)) ? text : Number(text);
}
