import type { DataSource } from "typeorm";
import { Parameter, type Sql } from "../../base/sql/sql";

/** libSQL stands in for better-sqlite3. Only its databases can be replicas, which `sync()` brings up to date. */
export function isLibsql({ driver }: DataSource): boolean {
  return typeof (driver as { databaseConnection?: { sync?: unknown } }).databaseConnection?.sync === "function";
}

/** libSQL takes a statement's only value for the list of its values, if that is `null` or a Buffer. */
export function withLoneValueListed(statement: Sql): Sql {
  const [, values] = statement.render(false);
  if (values.length !== 1 || typeof values[0] !== "object") return statement;
  return statement.replacing(({ value }) => new Parameter([value]));
}
