import { raw, type Sql } from "../base/sql/sql";
import type { Dialect } from "../model/dialect";

/** What follows the table's name in an INSERT that leaves every column to the database. */
export function defaultRow({ name }: Dialect): Sql {
  return raw(name === "mysql" ? "() VALUES ()" : "DEFAULT VALUES");
}
