import type { State } from "../../../../entities/state";
import { pagesOf } from "../../../base/sql/pages";
import { join, sql } from "../../../base/sql/sql";
import { materializedPath, type TreeShape, treeShapeOf } from "../../../base/typeorm/trees";
import type { Operation } from "../../../capture/record/operation";
import { columnList } from "../../../dialects/shared/tuples";
import type { Table } from "../../../model/table";
import { renumber } from "./nested-set";
import { Tree } from "./tree";

/**
 * Makes the closure table, materialized paths or nested-set numbers agree with the parent columns, for the rows with
 * these primary keys and all below them. Call it once the rows, in any order, have been inserted or given another
 * parent. `written` is what an update set: without a parent column there, or for another kind of table, it does nothing.
 */
export async function placeInTree(
  { db, runtime }: Pick<Operation, "db"> & { runtime: Pick<Operation["runtime"], "catalog"> },
  table: Table,
  keys: readonly State[],
  written?: State,
): Promise<void> {
  const shape = treeShapeOf(table.metadata);
  if (!shape || keys.length === 0) return;
  const tree = new Tree(db, table, shape);
  if (written && !tree.parent.some(({ name }) => name in written)) return;
  const rows = await tree.read(keys);
  const { closure, path, nested } = shape;
  if (nested) {
    const [left, right] = table.named([nested.left, nested.right]);
    await renumber(tree, rows, left, right);
  } else if (closure) {
    await rewriteClosure(tree, await tree.lines(rows), runtime.catalog.tableOf(closure.metadata)!, closure);
  } else {
    const parts = (row: State): unknown[] => tree.referenced.map((column) => column.decode(row[column.name]));
    const pathed = (await tree.lines(rows)).map((line) => ({
      ...line.at(-1),
      [path!.databaseName]: materializedPath(line.map(parts)),
    }));
    await tree.write(pathed, table.named([path!]));
  }
}

async function rewriteClosure(
  { db, table }: Tree,
  lines: State[][],
  closure: Table,
  columns: NonNullable<TreeShape["closure"]>,
): Promise<void> {
  const [ancestor, descendant] = [closure.named(columns.ancestor), closure.named(columns.descendant)];
  const key = table.named(columns.descendant.map((column) => column.referencedColumn!));
  for (const page of pagesOf(lines.map((line) => line.at(-1)!))) {
    await db.query(sql`DELETE FROM ${closure.sql} WHERE ${closure.among(page, descendant, key)}`);
  }
  for (const page of pagesOf(lines.flatMap((line) => line.map((row) => [row, line.at(-1)!])))) {
    const values = page.map((pair) => sql`(${join(table.tuples(pair, key).flat())})`);
    await db.query(
      sql`INSERT INTO ${closure.sql} (${columnList([...ancestor, ...descendant])}) VALUES ${join(values)}`,
    );
  }
}
