import type { DataSource } from "typeorm";
import { sql } from "../../base/sql/sql";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { Codec, Present } from "../../model/codec";
import { dates } from "./dates";
import { driverParsesJson, type DriverSettings, driverSettings, isClassicDriver } from "./driver-settings";
import { type Family, quoted, textOf } from "./family";
import { bigIntegers, decimals, floats, smallIntegers } from "./numbers";
import { member, quote } from "./syntax";
import { throughTypeCast } from "./type-cast";

export function mysqlCodec(dataSource: DataSource, column: ColumnMetadata): Codec {
  const settings = driverSettings(dataSource.options);
  if (isClassicDriver(dataSource)) settings.decimalNumbers = false;
  const {
    store = quoted,
    read = member,
    typed,
    toDriver = (value) => value,
    ...family
  } = familyOf(dataSource, column, settings);
  // The subquery finds nothing. It lends the text the column's collation, which metadata knows only if it was named.
  const collated = (text: string): string => {
    const { database, tableName } = dataSource.driver.parseTableName(column.entityMetadata);
    const table = (database ? [database, tableName] : [tableName]).map(quote).join(".");
    const nothing = `(SELECT ${quote(column.databaseName)} FROM ${table} LIMIT 0)`;
    if (/^(uuid|inet[46])$/.test(dataSource.driver.normalizeType(column))) return `COALESCE(${text}, ${nothing})`;
    // INSERT() converts to the character set of its first argument, which COALESCE() on MySQL may refuse to do.
    return `INSERT(IFNULL(${nothing}, 'x'), 1, 1, ${text})`;
  };
  return {
    store: (name) => `IF(${name} IS NULL, 'null', ${store(name)})`,
    extract: (state) => (typed ?? collated)(read(state, column.databaseName)),
    bind: (value) => sql`${value}`,
    toDriver: settings.typeCast
      ? throughTypeCast(settings.typeCast, dataSource.driver.normalizeType(column), column, toDriver)
      : toDriver,
    fromDriver: (value) => `${value as string}`,
    ...family,
  };
}

function familyOf(dataSource: DataSource, column: ColumnMetadata, settings: DriverSettings): Family {
  const type = dataSource.driver.normalizeType(column);
  if (type === "bigint") return bigIntegers(column, settings);
  if (/^((tiny|small|medium)?int|year)$/.test(type)) return smallIntegers;
  if (type === "float" || type === "double") return floats(type, column);
  if (type === "decimal") return decimals(column, settings);
  if (/binary|blob|^bit$|^vector$/.test(type)) return bytes(type, column);
  if (/^(date|datetime|timestamp)$/.test(type)) return dates(type, column, settings);
  if (type === "time") return { typed: (text) => `CAST(${text} AS TIME(${column.precision ?? 0}))` };
  if (type === "json") return json(dataSource, settings);
  if (type === "enum") {
    return { bindForOrder: (value) => sql`${(column.enum ?? []).map(String).indexOf(textOf(value)) + 1}` };
  }
  return dataSource.driver.spatialTypes.includes(column.type) ? spatial(column) : {};
}

/** TypeORM parses whatever reaches it as text, so it matters whether the driver has parsed the document already. */
function json(dataSource: DataSource, settings: DriverSettings): Family {
  // Where the runtime shows a number's source, mysql2 keeps long integers as text.
  const keepDigits = (_key: string, value: unknown, { source = "" }: { source?: string } = {}): unknown =>
    settings.bigNumbers !== "number" && /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? source : value;
  return {
    toDriver(value): unknown {
      const text = textOf(value);
      if (settings.jsonStrings || !driverParsesJson(dataSource)) return text;
      return JSON.parse(text, /\d{16}/.test(text) ? keepDigits : undefined);
    },
  };
}

function bytes(type: string, column: ColumnMetadata): Family {
  const buffer = (value: Present): Buffer => Buffer.from(textOf(value), "hex");
  const digits = 2 * Math.ceil(Number(column.length || column.precision || 1) / 8);
  return {
    store: (name) => `CONCAT('"', LOWER(HEX(${type === "bit" ? `CAST(${name} AS BINARY)` : name})), '"')`,
    typed: (text) => `UNHEX(${text})`,
    bind: (value) => sql`${buffer(value)}`,
    toDriver: buffer,
    fromDriver: (value) =>
      typeof value === "number" || typeof value === "boolean"
        ? Number(value).toString(16).padStart(digits, "0")
        : Buffer.from(value as Uint8Array).toString("hex"),
  };
}

/** Well-known text, after `SRID=n;` where the value has a reference system. */
function spatial(column: ColumnMetadata): Family {
  const split = (value: Present): [text: string, srid: number] => {
    const [, srid = 0, text] = /^(?:SRID=(\d+);)?(.*)$/s.exec(textOf(value)) as string[];
    return [text, Number(srid)];
  };
  return {
    store: (name) =>
      quoted(`CONCAT(IF(ST_SRID(${name}), CONCAT('SRID=', ST_SRID(${name}), ';'), SPACE(0)), ST_AsText(${name}))`),
    typed: (text) =>
      `ST_GeomFromText(SUBSTRING_INDEX(${text}, ';', -1), IF(${text} LIKE 'SRID=%', SUBSTRING(SUBSTRING_INDEX(${text}, ';', 1), 6) + 0, 0))`,
    bind: (value) => sql`ST_GeomFromText(${split(value)[0]}, ${split(value)[1]})`,
    toDriver: (value) => split(value)[0],
    fromDriver: (value) => `${column.srid ? `SRID=${column.srid};` : ""}${String(value)}`,
  };
}
