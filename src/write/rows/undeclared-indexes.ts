import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import { readRows } from "../../store/table-rows";
import { isComplete } from "./row-graph";

/** A unique index that the database has, and that no entity declares. */
export interface UndeclaredIndex {
  /** Those that its terms name. There are none where it allows one row in all. */
  columns: Column[];
  condition: Sql;
}

export async function undeclaredIndexes(db: Connection, table: Table): Promise<UndeclaredIndex[]> {
  const indexes = await table.dialect.inspector.uniqueIndexes(db, table);
  return indexes.flatMap(({ terms, condition }) => {
    if (terms === null) return [];
    const columns = namedIn(table, terms);
    const isCovered = table.uniqueKeys.some((key) => key.every((column) => columns.includes(column)));
    // Whole documents say nothing of the part that an index takes from them.
    if (isCovered || columns.some(({ type }) => type.includes("json"))) return [];
    if (condition) return [{ columns, condition: raw(condition) }];
    return columns.length > 0 ? [{ columns, condition: ALL_ROWS }] : [];
  });
}

/** The record keys of the rows in an index that have the same values in its columns as one of `rows`. */
export async function holdersIn(
  db: Connection,
  table: Table,
  { columns, condition }: UndeclaredIndex,
  rows: readonly State[],
): Promise<State[]> {
  const pages: State[][] = [];
  for (const page of pagesOf(rows.filter((row) => isComplete(row, columns)))) {
    // A bound on the result, for an index whose terms name only columns that no entity maps.
    const [alike, suffix] = columns.length > 0 ? [table.among(page, columns)] : [ALL_ROWS, raw(" LIMIT 1")];
    pages.push(await readRows(db, table, sql`(${alike}) AND (${condition})`, { columns: table.recordKey, suffix }));
  }
  return pages.flat();
}

/** The columns whose names stand in some SQL. */
export function namedIn(table: Table, expression: string): Column[] {
  const names = [...expression.toLowerCase().matchAll(/"([^"]+)"|`([^`]+)`|[\p{L}\d_$]+/gu)].map(
    ([word, quoted, backquoted]) => quoted ?? backquoted ?? word,
  );
  return table.columns.filter(({ name }) => names.includes(name.toLowerCase()));
}
