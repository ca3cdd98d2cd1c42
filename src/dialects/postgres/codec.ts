import { types } from "node:util";
import type { DataSource } from "typeorm";
import type { StoredValue } from "../../../entities/state";
import { raw, sql } from "../../base/sql/sql";
import { type ColumnMetadata, postgresParser } from "../../base/typeorm/metadata";
import type { Codec, Present } from "../../model/codec";
import { padDecimal, trimFraction, wallClock } from "../shared/value-text";
import { underStandardOutput } from "./output-settings";
import { literal, quote } from "./syntax";
import { TYPE_IDS } from "./type-ids";

const ZONED = "timestamp with time zone";
const ZONED_INSIDE = [ZONED, "tstzrange", "tstzmultirange"];
// For these, jsonb's own conversion loses nothing and depends on no setting.
const NATURAL = /^(boolean|smallint|integer|text|character( varying)?|uuid|inet|date|timestamp without time zone)$/;
const FLOAT = /^(real|double precision)$/;

export function postgresCodec(dataSource: DataSource, column: ColumnMetadata): Codec {
  const type = dataSource.driver.normalizeType(column);
  const scalar = column.isArray ? "array" : type;
  const cast = typeName(dataSource, column, type);
  const collation = column.collation ? ` COLLATE ${quote(column.collation)}` : "";
  const zonedInside = scalar !== ZONED && ZONED_INSIDE.includes(type);
  const spatial = scalar === "geometry" || scalar === "geography";

  return {
    store: (reference) =>
      underStandardOutput(
        column.isArray ? `${type}[]` : type,
        zonedInside ? inUtc(`${reference}::text`) : storeSql(scalar, reference),
        FLOAT.test(scalar) ? "jsonb" : "text",
      ),
    extract: (state) => `(${state} ->> ${literal(column.databaseName)})::${cast}${collation}`,
    // Typed as the column, a key beyond its range would fail the query, where it should find nothing.
    bind: (value) => (exceeds(scalar, value) ? sql`${value}::bigint` : sql`${value}`),
    localize:
      zonedInside || spatial
        ? (value) =>
            spatial
              ? sql`ST_AsGeoJSON(${value}::${raw(cast)}${raw(column.precision ? `, ${column.precision}` : "")})`
              : sql`${value}::${raw(cast)}::text`
        : undefined,
    toDriver(value) {
      const id = TYPE_IDS[spatial ? "json" : type]?.[column.isArray ? 1 : 0];
      const text = wireText(scalar, value);
      return id === undefined ? text : postgresParser(dataSource, id)(text);
    },
    fromDriver: (value) => fromDriver(scalar, type, column, value),
  };
}

function exceeds(type: string, value: Present): boolean {
  const limit = type === "integer" ? 2 ** 31 : type === "smallint" ? 2 ** 15 : Infinity;
  return Number.isSafeInteger(value) && Math.abs(value as number) >= limit;
}

function storeSql(type: string, reference: string): string {
  if (NATURAL.test(type)) return reference;
  if (FLOAT.test(type)) return `CASE ${reference}::text WHEN '-0' THEN '"-0"' ELSE to_jsonb(${reference}) END`;
  if (type === "bytea") return `${literal("\\x")} || encode(${reference}, 'hex')`;
  if (type !== ZONED) return `${reference}::text`;
  const utc = `(to_jsonb(timezone('UTC', ${reference})) #>> '{}')`;
  return `replace(replace(${utc} || 'Z', ' BCZ', 'Z BC'), 'yZ', 'y')`;
}

/** Rewrites each instant in the text of a range or an array, which PostgreSQL prints in the connection's zone. */
function inUtc(text: string): string {
  const tokens = literal(String.raw`(\d{4,}-\d\d-\d\d [\d:.]+[+-][\d:]+(?: BC)?)|(.)`);
  const utc = `replace(timezone('UTC', token[1]::timestamptz)::text || '+00', ' BC+00', '+00 BC')`;
  return (
    `(SELECT string_agg(coalesce(token[2], ${utc}), '' ORDER BY place) ` +
    `FROM regexp_matches(${text}, ${tokens}, 'g') WITH ORDINALITY AS tokens(token, place))`
  );
}

/** The text that the server sends for a stored value. */
function wireText(type: string, value: Present): string {
  if (typeof value === "boolean") return value ? "t" : "f";
  const text = typeof value === "object" ? JSON.stringify(value) : String(value);
  return type.startsWith("timestamp") ? text.replace("T", " ").replace("Z", "+00") : text;
}

function typeName(dataSource: DataSource, column: ColumnMetadata, type: string): string {
  // Without a length, `character` and `bit` would cut a value to one place.
  let name = type === "character" ? "bpchar" : type === "bit" ? "varbit" : type;
  if (type === "enum") {
    // Without a schema of its own, the entity's type is found on the search path, as its table is.
    const { schema } = column.entityMetadata;
    const { tableName } = dataSource.driver.parseTableName(column.entityMetadata);
    const own = column.enumName ?? `${tableName}_${column.databaseName.toLowerCase()}_enum`;
    name = (schema && !own.includes(".") ? [schema, own] : own.split(".")).map(quote).join(".");
  }
  return column.isArray ? `${name}[]` : name;
}

function fromDriver(scalar: string, type: string, column: ColumnMetadata, value: unknown): StoredValue {
  if (scalar === "boolean") return typeof value === "string" ? /^(t|y|1|on)/i.test(value) : Boolean(value);
  if (scalar === "smallint" || scalar === "integer" || FLOAT.test(scalar)) {
    if (Object.is(value, -0)) return "-0";
    return Number.isFinite(Number(value)) ? Number(value) : String(value);
  }
  const text = inputText(type, value);
  if (scalar === "uuid") return text.toLowerCase();
  if (scalar === "character") return text.padEnd(Number(column.length));
  return scalar === "numeric" ? padDecimal(text, column.scale) : text;
}

function inputText(type: string, value: unknown): string {
  if (types.isDate(value)) {
    return type === ZONED ? `${trimFraction(wallClock(value, 0))}Z` : trimFraction(wallClock(value));
  }
  if (types.isUint8Array(value)) return `\\x${Buffer.from(value).toString("hex")}`;
  if (Array.isArray(value)) {
    const items = value.map((item: unknown) => {
      if (item === null || item === undefined) return "NULL";
      const text = typeof item === "boolean" ? wireText(type, item) : inputText(type, item);
      // Quoted only where the server quotes, so that equal arrays have equal text.
      const plain = Array.isArray(item) || !/^(null)?$|["\\{}, \t-\r]/i.test(text);
      return plain ? text : `"${text.replace(/["\\]/g, "\\$&")}"`;
    });
    return `{${items.join(",")}}`;
  }
  if (typeof value !== "object") return `${value as string}`;
  return (value as { toPostgres?: () => string }).toPostgres?.() ?? JSON.stringify(value);
}
