import type { DataSource, DataSourceOptions } from "typeorm";
import type { VersionColumnTypes } from "../../entities/version-schema";
import { VersioningError } from "../base/errors";
import type { Dialect } from "../model/dialect";
import { mysqlColumnTypes } from "./mysql/column-types";
import { mysqlDialect } from "./mysql/dialect";
import { postgresColumnTypes, postgresDialect } from "./postgres/dialect";
import { sqliteColumnTypes, sqliteDialect } from "./sqlite/dialect";

interface Database {
  columnTypes(options: DataSourceOptions): VersionColumnTypes;
  dialect(dataSource: DataSource): Dialect;
}

const sqlite: Database = { columnTypes: () => sqliteColumnTypes, dialect: sqliteDialect };
const mysql: Database = { columnTypes: mysqlColumnTypes, dialect: mysqlDialect };
const databases = new Map<string, Database>([
  ["postgres", { columnTypes: () => postgresColumnTypes, dialect: postgresDialect }],
  ["better-sqlite3", sqlite],
  ["sqlite", sqlite],
  ["mysql", mysql],
  ["mariadb", mysql],
]);

export function databaseFor({ type }: DataSourceOptions): Database {
  const database = databases.get(type);
  if (database) return database;
  throw new VersioningError(
    "UNSUPPORTED_DRIVER",
    `Cannot keep history with the driver "${type}". Use one of ${[...databases.keys()].join(", ")}.`,
  );
}
