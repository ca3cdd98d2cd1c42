import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { raw, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import { sameStored } from "../../store/patches";
import { readRows } from "../../store/table-rows";
import { namedIn } from "./unique-indexes";
import type { Rewrite } from "./vacate";
import { patchRows, type Writer } from "./write-rows";

/** A unique index that holds only the rows which meet a condition. */
interface PartialIndex {
  condition: string;
  /** The columns that the condition depends on. */
  columns: Column[];
}

/**
 * Where one row is to take another's place in a partial unique index, as when a "default" flag moves, no key changes
 * and only the order matters. So the rows that are in such an index, and may leave it, get their values first.
 */
export async function leavePartialIndexes(writer: Writer, rewrites: readonly Rewrite[]): Promise<void> {
  const writes = rewrites.filter(({ wanted }) => wanted);
  for (const [table, group] of grouped(writes, (each) => each.table)) {
    const updates = group.filter(({ live }) => live);
    if (group.length < 2 || updates.length === 0) continue;
    const indexes = await partialIndexesOf(writer, table);
    const members: Set<string>[] = [];
    for (const index of indexes) members.push(await membersOf(writer, table, index, updates));

    const constrained = [...table.uniqueKeys.flat(), ...table.foreignKeys.flatMap((key) => key.columns)];
    const patches = updates.flatMap((rewrite): [State, State][] => {
      const isMember = (at: number): boolean => members[at].has(table.keyText(rewrite.live!));
      const leaving = indexes.flatMap(({ columns }, at) => (isMember(at) ? columns : []));
      if (leaving.length === 0) return [];
      // The other columns come along, since a check may tie them to these, but none that could enter an index.
      const waiting = [...constrained, ...indexes.flatMap(({ columns }) => columns)];
      const early = changedIn(rewrite, table.columns).filter(
        (column) => !table.primary.includes(column) && (leaving.includes(column) || !waiting.includes(column)),
      );
      return early.length > 0
        ? [[rewrite.live!, Object.fromEntries(early.map(({ name }) => [name, rewrite.wanted![name]]))]]
        : [];
    });
    await patchRows(writer, table, patches);
  }
}

/** A unique key on a computed column that is NULL for some rows is such an index too, and MySQL's only kind. */
async function partialIndexesOf({ db }: Writer, table: Table): Promise<PartialIndex[]> {
  const conditions = (await table.dialect.inspector.uniqueIndexes(db, table)).flatMap((each) => each.condition ?? []);
  const computed = [...new Set(table.uniqueKeys.flat())].filter(({ isComputed }) => isComputed);
  return [
    ...conditions.map((condition) => ({ condition, columns: namedIn(table, condition) })),
    ...computed.map((column) => ({
      condition: `${column.sql.text} IS NOT NULL`,
      columns: namedIn(table, column.metadata.asExpression!),
    })),
  ];
}

/** The primary keys, as text, of those rows in an index for which its condition may change. */
async function membersOf(
  { db }: Writer,
  table: Table,
  index: PartialIndex,
  updates: readonly Rewrite[],
): Promise<Set<string>> {
  const members = new Set<string>();
  const candidates = updates.filter((each) => changedIn(each, index.columns).length > 0).map(({ live }) => live!);
  const options = { columns: table.primary, suffix: raw(table.dialect.currentRead) };
  for (const page of pagesOf(candidates)) {
    const rows = await readRows(db, table, sql`(${table.among(page)}) AND (${raw(index.condition)})`, options);
    for (const row of rows) members.add(table.keyText(row));
  }
  return members;
}

function changedIn({ live, wanted }: Rewrite, columns: readonly Column[]): Column[] {
  return columns.filter(
    ({ name, isComputed }) => !isComputed && name in wanted! && !sameStored(wanted![name], live![name]),
  );
}
