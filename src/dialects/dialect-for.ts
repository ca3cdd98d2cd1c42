import type { DataSource, DataSourceOptions } from "typeorm";
import type { VersionColumnTypes } from "../../entities/version-schema";
import { VersioningError } from "../base/errors";
import type { Dialect } from "../model/dialect";
import { mysqlColumnTypes } from "./mysql/column-types";
import { mysqlDialect } from "./mysql/dialect";
import { postgresColumnTypes, postgresDialect } from "./postgres/dialect";
import { isPglite, poolOf } from "./postgres/pglite";
import { sqliteColumnTypes, sqliteDialect } from "./sqlite/dialect";
import { sqljsDialect } from "./sqlite/sqljs";

interface Database {
  columnTypes(options: DataSourceOptions): VersionColumnTypes;
  dialect(dataSource: DataSource): Dialect;
}

const postgres: Database = {
  columnTypes: () => postgresColumnTypes,
  dialect: (dataSource) => ({ ...postgresDialect(dataSource), sharesConnection: isPglite(poolOf(dataSource)) }),
};
const sqlite: Database = { columnTypes: () => sqliteColumnTypes, dialect: sqliteDialect };
const mysql: Database = { columnTypes: mysqlColumnTypes, dialect: mysqlDialect };
const databases = new Map<string, Database>([
  ["postgres", postgres],
  ["better-sqlite3", sqlite],
  ["sqlite", sqlite],
  ["sqljs", { ...sqlite, dialect: sqljsDialect }],
  ["mysql", mysql],
  ["mariadb", mysql],
]);

export function isSupported({ type }: DataSourceOptions): boolean {
  return databases.has(type);
}

/** Whether a connected DataSource can keep history. pg-mem takes the place of `pg`, and knows too little of its SQL. */
export function canKeepHistory(dataSource: DataSource): boolean {
  return isSupported(dataSource.options) && (poolOf(dataSource) as object | undefined)?.constructor?.name !== "MemPg";
}

export function databaseFor({ type }: DataSourceOptions): Database {
  const database = databases.get(type);
  if (database) return database;
  throw new VersioningError(
    "UNSUPPORTED_DRIVER",
    `Cannot keep history with the driver "${type}". Use one of ${[...databases.keys()].join(", ")}.`,
  );
}
