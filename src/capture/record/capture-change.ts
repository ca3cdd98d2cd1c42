import type { QueryResult } from "typeorm";
import type { State } from "../../../entities/state";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import { alsoReturning, withoutColumn } from "../../dialects/shared/returning";
import { columnList } from "../../dialects/shared/tuples";
import type { Lock } from "../../model/dialect";
import { type Statement, writeSql } from "../../model/statement";
import { readRows } from "../../store/table-rows";
import { CascadeWalker, type Effect, rulesFor } from "./cascade-walker";
import type { Operation } from "./operation";
import { hiddenByRowSecurity, mayChangeUnlockedRows, readingItsRows, readsNoColumn } from "./row-security";
import { mayReadTables, select, type Selection } from "./selection";

const NOTHING_EXPECTED = { has: () => false, keys: () => [], retried: false };

/** Runs an UPDATE or a DELETE on exactly the rows that it has locked and read first. */
export async function captureChange(operation: Operation, statement: Statement): Promise<QueryResult> {
  const { table } = statement;
  const { dialect, model, link } = table;
  const effect: Effect = statement.kind === "delete" ? "delete" : (column) => Boolean(statement.assigned?.(column));
  const cascades = rulesFor(table, effect).length > 0;
  if (!model && !link && !cascades) return operation.db.query(writeSql(statement));
  const movesKeys = effect !== "delete" && (cascades || (model && [...table.primary, ...model.key].some(effect)));

  const known = statement.key && model && operation.touched(model).knows(statement.key);
  if (known && effect !== "delete" && !movesKeys && !link) return operation.db.query(writeSql(statement));

  const walker = new CascadeWalker(operation, await operation.restricted());
  const policies = walker.restricted.get(table);
  let mayMissRows = policies !== undefined && mayChangeUnlockedRows(statement, policies);
  let lock: Lock | "none" = effect === "delete" || movesKeys ? "keys" : "values";
  if (mayMissRows && effect === "delete" && !cascades && !readsNoColumn(statement)) {
    if (!link) return deleteReturningRows(operation, statement);
    // The locks on their owners keep the links from changing.
    [lock, mayMissRows] = ["none", false];
  }
  if (mayMissRows && movesKeys) throw hiddenByRowSecurity(table, "locking all rows that it changes");

  if (link) await noteLinkOwners(operation, walker, statement);
  const selection = await select(operation, table, statement, lock);
  for await (const rows of selection.pages()) await walker.noteBefore(table, rows, effect, selection);

  return walker.checkingCascades(table, effect, async () => {
    if (mayMissRows) {
      const result = await operation.db.query(writeSql(statement));
      await walker.notedIn(table).check(operation, { [effect === "delete" ? "deleted" : "updated"]: result.affected });
      return result;
    }
    // A row that has come to match since is left alone, as if this statement had run a moment earlier.
    const pinned = { ...statement, where: confinedTo(selection, statement) };
    return readingItsRows(operation, statement, policies, async () => {
      if (!movesKeys) return operation.db.query(writeSql(pinned));
      const { result, keys } = await dialect.write(operation.db, pinned, NOTHING_EXPECTED);
      if (model) operation.touched(model).noteInserted(keys);
      await walker.discover(table, keys, effect);
      return result;
    });
  });
}

function confinedTo({ condition, staged }: Selection, statement: Statement): Sql {
  const { table, where } = statement;
  const { locksGaps, evaluating } = table.dialect;
  if (!where) return condition;
  // MySQL would scan, and lock, the whole table for a subquery alone.
  if (staged && locksGaps) return sql`(${where}) AND ${condition}`;
  // A stored function must not run twice.
  return evaluating && !mayReadTables(statement) ? sql`${condition} AND ${evaluating(where)}` : condition;
}

/** For rows that cannot be locked, and that nothing else goes with. */
async function deleteReturningRows(operation: Operation, statement: Statement): Promise<QueryResult> {
  const { table } = statement;
  const result = await operation.db.query(
    alsoReturning(statement, sql`${table.stateSql(table.tracked)} AS versioning_row`),
  );
  const rows: State[] = [];
  withoutColumn(result, "versioning_row", statement, (text) => rows.push(JSON.parse(text) as State));
  for (const page of pagesOf(rows)) await operation.touched(table.model!).noteBefore(page, true);
  result.raw = [result.records, result.affected];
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
  const found = await walker.noteMatching(owner.parent, gaining, prefix);
  if (!walker.restricted.has(owner.parent)) return;
  const [{ total }] = await operation.db.rows<{ total: string }>(sql`${prefix ?? NOTHING}
    SELECT COUNT(*) AS total FROM (SELECT DISTINCT ${join(future)} FROM ${table.sql} WHERE ${where}) versioning_owners`);
  if (found < Number(total)) throw hiddenByRowSecurity(owner.parent, "locking the records whose links it changes");
}
