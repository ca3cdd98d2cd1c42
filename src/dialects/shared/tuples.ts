import { join, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";

export function columnList(columns: readonly { sql: Sql }[]): Sql {
  return join(columns.map((column) => column.sql));
}

/** The standard form of `Dialect.among()`. */
export function amongTuples(columns: readonly Column[], tuples: readonly Sql[][]): Sql {
  if (tuples.length === 1) {
    return join(
      columns.map((column, index) => sql`${column.sql} = ${tuples[0][index]}`),
      " AND ",
    );
  }
  const items = tuples.map((tuple) => (tuple.length === 1 ? tuple[0] : sql`(${join(tuple)})`));
  return sql`(${columnList(columns)}) IN (${join(items)})`;
}
