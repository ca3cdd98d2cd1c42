import type { State } from "../../../../entities/state";
import { ALL_ROWS, raw } from "../../../base/sql/sql";
import type { Column } from "../../../model/column";
import { readRows } from "../../../store/table-rows";
import type { Tree } from "./tree";

/** Numbers a nested set afresh. Siblings keep their order, and the `placed` rows come after them. */
export async function renumber(tree: Tree, placed: readonly State[], left: Column, right: Column): Promise<void> {
  const { db, table, columns } = tree;
  const rows = await readRows(db, table, ALL_ROWS, { columns, suffix: raw(table.dialect.lock("values")) });
  const late = new Set(placed.map((row) => tree.idOf(row)));
  const isLate = (row: State): number => Number(late.has(tree.idOf(row)));
  rows.sort((a, b) => isLate(a) - isLate(b) || Number(a[left.name]) - Number(b[left.name]));

  const children = new Map<string | undefined, State[]>();
  for (const row of rows) {
    const parent = tree.parentIdOf(row);
    if (!children.get(parent)?.push(row)) children.set(parent, [row]);
  }
  const roots = children.get(undefined) ?? [];
  if (roots.length > 1 && isLate(roots.at(-1)!)) throw tree.conflict(roots.at(-1)!, "a nested set has only one root");

  const changed: State[] = [];
  const pending = roots.toReversed().map((row): { row: State; from?: number } => ({ row }));
  for (let number = 1; pending.length > 0; number++) {
    const { row, from } = pending.pop()!;
    late.delete(tree.idOf(row));
    if (from === undefined) {
      pending.push({ row, from: number });
      for (const child of (children.get(tree.idOf(row)) ?? []).toReversed()) pending.push({ row: child });
    } else if (Number(row[left.name]) !== from || Number(row[right.name]) !== number) {
      changed.push({ ...row, [left.name]: from, [right.name]: number });
    }
  }
  const unreached = placed.find((row) => late.has(tree.idOf(row)));
  if (unreached) throw tree.circle(unreached);
  await tree.write(changed, [left, right]);
}
