import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import { readRows } from "../../store/table-rows";
import { isComplete } from "./row-graph";
import type { Rewrite } from "./vacate";

/** A unique index as the database has it, whether an entity declares it or not. */
export interface TableIndex {
  /** Those that its terms name. There are none where it allows one row in all. */
  columns: Column[];
  condition: Sql;
}

export async function uniqueIndexesOf(db: Connection, table: Table): Promise<TableIndex[]> {
  const indexes = await table.dialect.inspector.uniqueIndexes(db, table);
  return indexes.flatMap(({ terms, condition }) => {
    if (terms === null) return [];
    const columns = namedIn(table, terms);
    // Whole documents say nothing of the part that an index takes from them.
    if (columns.some(({ type }) => type.includes("json"))) return [];
    if (condition) return [{ columns, condition: raw(condition) }];
    return columns.length > 0 ? [{ columns, condition: ALL_ROWS }] : [];
  });
}

/** The keys of the rows in an index that have the same values in its columns as one of `rows`. */
export async function holdersIn(
  db: Connection,
  table: Table,
  { columns, condition }: TableIndex,
  rows: readonly State[],
): Promise<State[]> {
  const pages: State[][] = [];
  for (const page of pagesOf(rows.filter((row) => isComplete(row, columns)))) {
    // A bound on the result, for an index whose terms name only columns that no entity maps.
    const [alike, suffix] = columns.length > 0 ? [table.among(page, columns)] : [ALL_ROWS, raw(" LIMIT 1")];
    pages.push(
      await readRows(db, table, sql`(${alike}) AND (${condition})`, {
        columns: [...new Set([...table.primary, ...table.recordKey])],
        suffix,
      }),
    );
  }
  return pages.flat();
}

/** Pairs of writes to one table: the first row may take the place in a unique index that the second is to give up. */
export async function successions<W extends Rewrite>(
  db: Connection,
  table: Table,
  writes: readonly W[],
): Promise<[W, W][]> {
  const pairs: [W, W][] = [];
  if (writes.length < 2 || !writes.some(({ live }) => live)) return pairs;
  for (const index of await uniqueIndexesOf(db, table)) {
    const placeOf = (row: State): string => table.keyText(row, index.columns);
    const futureOf = ({ live, wanted }: W): State => ({ ...live, ...wanted });
    const claims = grouped(writes, (write) => placeOf(futureOf(write)));
    const moving = writes.filter(
      (write) => write.live && placeOf(write.live) !== placeOf(futureOf(write)) && claims.has(placeOf(write.live)),
    );
    const holders = await holdersIn(
      db,
      table,
      index,
      moving.map(({ live }) => live!),
    );
    const members = new Set(holders.map((row) => table.keyText(row)));
    for (const holder of moving.filter(({ live }) => members.has(table.keyText(live!)))) {
      for (const claim of claims.get(placeOf(holder.live!))!) pairs.push([claim, holder]);
    }
  }
  return pairs;
}

/** The columns whose names stand in some SQL. */
export function namedIn(table: Table, expression: string): Column[] {
  const names = [...expression.toLowerCase().matchAll(/"([^"]+)"|`([^`]+)`|[\p{L}\d_$]+/gu)].map(
    ([word, quoted, backquoted]) => quoted ?? backquoted ?? word,
  );
  return table.columns.filter(({ name }) => names.includes(name.toLowerCase()));
}
