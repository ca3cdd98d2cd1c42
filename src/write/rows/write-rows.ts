import { randomUUID } from "node:crypto";
import type { State, StoredValue } from "../../../entities/state";
import { pagesBySize, pagesOf } from "../../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import type { Operation } from "../../capture/record/operation";
import { columnList } from "../../dialects/shared/tuples";
import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import { keyText, type Table } from "../../model/table";

// These write stored values as they are, through capture but past transformers and listeners.

const NOW = raw("CURRENT_TIMESTAMP");

/** The part of an operation that writing needs. */
export type Writer = Pick<Operation, "db" | "run" | "insert"> & { runtime: Pick<Operation["runtime"], "catalog"> };
export type Updater = Pick<Writer, "run">;

/** Inserts rows that all have the same columns. Returns their primary keys, in no particular order. */
export async function insertRows(operation: Writer, table: Table, given: readonly State[]): Promise<State[]> {
  const { dialect } = table;
  const rows = given.map((row) => withGenerated(table, row));
  const columns = table.columns.filter(({ name, isComputed }) => !isComputed && rows[0]?.[name] !== undefined);
  const supplying = columns.some((column) => column.isIncrement) ? dialect.supplyingGenerated : NOTHING;
  const size = (row: State): number =>
    columns.reduce((sum, { name }) => sum + 40 + (typeof row[name] === "string" ? row[name].length : 0), 0);

  const keys: State[] = [];
  for (const page of columns.length > 0 ? pagesBySize(rows, size) : pagesOf(rows, 1)) {
    const values = join(table.tuples(page, columns).map((tuple) => sql`(${join(tuple)})`));
    const list = columns.length > 0 ? sql`(${columnList(columns)})${supplying} VALUES ${values}` : dialect.defaultRow;
    const value = (row: number, column: Column): { sql: Sql; plain: unknown } | undefined =>
      columns.includes(column)
        ? { sql: column.bind(page[row][column.name]), plain: page[row][column.name] }
        : undefined;
    const action = sql`INSERT INTO ${table.sql} ${list}`;
    keys.push(...(await operation.insert({ kind: "insert", table, action, incoming: { count: page.length, value } })));
  }
  return keys;
}

/** Sets the columns that `values` has, and moves the update date and the version column on as TypeORM would. */
export async function updateRow(operation: Operation, table: Table, key: State, values: State): Promise<void> {
  const assigned = new Map<Column, Sql>();
  for (const column of table.columns) {
    if (!column.isComputed && values[column.name] !== undefined) assigned.set(column, column.bind(values[column.name]));
  }
  if (assigned.size === 0) return;
  await assign(operation, table, withBookkeeping(table, assigned), [key]);
}

/** Sets the delete date of rows as TypeORM's `softDelete()` would. */
export async function softDeleteRows(
  operation: Writer,
  table: Table,
  column: Column,
  keys: readonly State[],
): Promise<void> {
  const assigned = withBookkeeping(table, new Map([[column, NOW]]));
  for (const page of pagesOf(keys)) await assign(operation, table, assigned, page);
}

function withBookkeeping(table: Table, assigned: Map<Column, Sql>): Map<Column, Sql> {
  for (const column of table.columns.filter((each) => !assigned.has(each))) {
    if (column.metadata.isVersion) assigned.set(column, sql`${column.sql} + 1`);
    if (column.metadata.isUpdateDate) assigned.set(column, NOW);
  }
  return assigned;
}

/** Gives each of several rows values of its own, a page in one statement. The update date and the version column stay as they are. */
export async function patchRows(
  operation: Updater,
  table: Table,
  patches: readonly (readonly [key: State, values: State])[],
): Promise<void> {
  const size = ([, values]: readonly [State, State]): number =>
    100 * (table.primary.length + 1) * Object.keys(values).length;
  for (const page of pagesBySize(patches, size)) {
    const assigned = new Map<Column, Sql>();
    for (const column of table.columns) {
      const cases = page
        .filter(([, values]) => column.name in values)
        .map(([key, values]) => sql`WHEN ${table.among([key])} THEN ${column.bind(values[column.name])}`);
      if (cases.length > 0) assigned.set(column, sql`CASE ${join(cases, " ")} ELSE ${column.sql} END`);
      // MySQL moves an update date on by itself unless it is assigned.
      else if (column.metadata.isUpdateDate) assigned.set(column, column.sql);
    }
    await assign(
      operation,
      table,
      assigned,
      page.map(([key]) => key),
    );
  }
}

export async function deleteRows(
  operation: Writer,
  table: Table,
  keys: readonly State[],
  by = table.primary,
): Promise<void> {
  for (const page of pagesOf(keys)) {
    await operation.run({ kind: "delete", table, action: sql`DELETE FROM ${table.sql}`, where: table.among(page, by) });
  }
}

/** The entries of a link's list that `others` lacks. */
export function entriesBeyond(
  link: Link,
  entries: StoredValue | undefined,
  others: StoredValue | undefined,
): StoredValue[] {
  const byText = (list: StoredValue | undefined): Map<string, StoredValue> =>
    new Map(((list ?? []) as StoredValue[]).map((entry) => [keyText(link.partsOf(entry)), entry]));
  const known = byText(others);
  return [...byText(entries)].filter(([text]) => !known.has(text)).map(([, entry]) => entry);
}

/** Makes `wanted` the list of an owner, whose row holds the present one. */
export async function setLinks(operation: Operation, link: Link, owner: State, wanted: StoredValue): Promise<void> {
  const { junction } = link;
  const rows = (entries: StoredValue[]): State[] => entries.map((entry) => link.rowOf(owner, entry));
  const by = [...new Set([...link.owner.columns, ...link.target.columns])];
  await deleteRows(operation, junction, rows(entriesBeyond(link, owner[link.name], wanted)), by);
  await insertRows(operation, junction, rows(entriesBeyond(link, wanted, owner[link.name])));
}

/** Adds the values that TypeORM, and not the database, gives a new row. */
export function withGenerated(table: Table, row: State): State {
  let full = row;
  for (const { name, metadata } of table.columns) {
    if (full[name] !== undefined) continue;
    if (metadata.isVersion) full = { ...full, [name]: 1 };
    if (metadata.isGenerated && metadata.generationStrategy === "uuid") full = { ...full, [name]: randomUUID() };
  }
  return full;
}

async function assign(operation: Updater, table: Table, assigned: Map<Column, Sql>, keys: State[]): Promise<void> {
  const list = join([...assigned].map(([column, value]) => sql`${column.sql} = ${value}`));
  const action = sql`UPDATE ${table.sql} SET ${list}`;
  await operation.run({ kind: "update", table, action, where: table.among(keys), assigned: (c) => assigned.get(c) });
}
