import type { QueryResult } from "typeorm";
import { PAGE_SIZE } from "../../base/sql/pages";
import { ALL_ROWS, join, raw, sql } from "../../base/sql/sql";
import { columnList } from "../../dialects/shared/tuples";
import { type Statement, writeSql } from "../../model/statement";
import { readRows } from "../../store/table-rows";
import { CascadeWalker, type Effect, rulesFor } from "./cascade-walker";
import type { Operation } from "./operation";
import { select } from "./selection";

const NOTHING_EXPECTED = { has: () => false, keys: () => [], retried: false };

/** Runs an UPDATE or a DELETE on exactly the rows that it has locked and read first. */
export async function captureChange(operation: Operation, statement: Statement): Promise<QueryResult> {
  const { table, where } = statement;
  const { dialect, model, link } = table;
  const effect: Effect = statement.kind === "delete" ? "delete" : (column) => Boolean(statement.assigned?.(column));
  const cascades = rulesFor(table, effect).length > 0;
  if (!model && !link && !cascades) return operation.db.query(writeSql(statement));
  const movesKeys = effect !== "delete" && (cascades || (model && [...table.primary, ...model.key].some(effect)));

  const known = statement.key && model && operation.touched(model).knows(statement.key);
  if (known && effect !== "delete" && !movesKeys && !link) return operation.db.query(writeSql(statement));

  const walker = new CascadeWalker(operation);
  if (link) await noteLinkOwners(operation, walker, statement);
  const selection = await select(operation, table, statement, effect === "delete" || movesKeys ? "keys" : "values");
  for await (const rows of selection.pages()) await walker.noteBefore(table, rows, effect);

  // A row that has come to match since is left alone, as if this statement had run a moment earlier.
  // MySQL would scan, and lock, the whole table for a subquery alone.
  const narrowed = selection.staged && dialect.locksGaps && where;
  const pinned = { ...statement, where: narrowed ? sql`(${where}) AND ${selection.condition}` : selection.condition };
  if (!movesKeys) return operation.db.query(writeSql(pinned));

  const { result, keys } = await dialect.write(operation.db, pinned, NOTHING_EXPECTED);
  if (model) operation.touched(model).noteInserted(keys);
  await walker.discover(table, keys, effect);
  return result;
}

/** Owners are locked before their links, which is the order that `save()` takes. */
async function noteLinkOwners(operation: Operation, walker: CascadeWalker, statement: Statement): Promise<void> {
  const { table, prefix, where = ALL_ROWS } = statement;
  const { owner } = table.link!;
  const suffix = raw(` LIMIT ${PAGE_SIZE}`);
  await walker.noteOwners(owner, await readRows(operation.db, table, where, { prefix, suffix }));
  if (!owner.columns.some((column) => statement.assigned?.(column))) return;

  // COALESCE gives a bound value the type of its column.
  const future = owner.columns.map((c) => sql`COALESCE(${statement.assigned?.(c) ?? c.sql}, ${c.sql})`);
  const gaining = sql`(${columnList(owner.referenced)}) IN (SELECT ${join(future)} FROM ${table.sql} WHERE ${where})`;
  await walker.noteMatching(owner.parent, gaining, prefix);
}
