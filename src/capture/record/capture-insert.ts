import type { QueryResult } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, type Sql } from "../../base/sql/sql";
import { matchIncoming } from "../../dialects/shared/incoming";
import type { Written } from "../../model/dialect";
import { rowCount, type Statement, writeSql } from "../../model/statement";
import { readByKeys, readKeys } from "../../store/table-rows";
import { CascadeWalker, type Effect, rulesFor } from "./cascade-walker";
import { noteLateOwners } from "./late-owners";
import type { Operation } from "./operation";
import { readingItsRows } from "./row-security";
import { select } from "./selection";
import type { HowRead } from "./touched";

const MOST_TRIES = 10;

class UnexpectedConflict extends Error {
  constructor(readonly keys: State[]) {
    super();
  }
}

/** Runs an INSERT, having locked and read the rows that it may overwrite and the owners of the links that it adds. */
export async function captureInsert(
  operation: Operation,
  statement: Statement,
  needsKeys = false,
): Promise<{ result: QueryResult; keys: State[] }> {
  const { table, conflict } = statement;
  const { dialect, model } = table;
  const walker = new CascadeWalker(operation, await operation.restricted());
  const effect: Effect = (column) => Boolean(conflict?.overwrite.includes(column));
  const cascades = rulesFor(table, effect).length > 0;
  if (table.link) await noteLinkOwners(operation, walker, statement);
  // Only the links that were written show an owner that row security hid from the lock, or that was committed since.
  const checksOwners =
    table.link &&
    (walker.restricted.has(table.link.owner.parent) ||
      (!dialect.sharesConnection && !knowsAllOwners(operation, statement)));
  if (!model && !cascades && !needsKeys && !checksOwners)
    return { result: await operation.db.query(writeSql(statement)), keys: [] };

  const locked = new Map<string, State>();
  const noteLocked = async (rows: readonly State[], how: HowRead): Promise<void> => {
    for (const row of rows) {
      locked.set(table.keyText(row), Object.fromEntries(table.primary.map(({ name }) => [name, row[name]])));
    }
    await walker.noteBefore(table, rows, effect, how);
  };
  const lock = cascades || table.primary.some(effect) ? "keys" : "values";
  const lockKeys = async (keys: readonly State[]): Promise<void> => {
    for (const page of pagesOf(keys)) {
      const rows = await readByKeys(operation.db, table, page, { locking: dialect.lock(lock), links: model?.links });
      await noteLocked(rows, { withLinks: true });
    }
  };
  // At SERIALIZABLE, even a plain read of an absent row locks its gap on MySQL. There the write finds the rows.
  const readsAhead = conflict?.overwrite.length && !(dialect.locksGaps && operation.session.serializable);
  const lockCandidates = async (): Promise<void> => {
    const conditions = readsAhead ? candidates(statement) : [];
    // On MySQL, locking a row that is not there would block the insert of its neighbours.
    if (dialect.locksGaps) return lockKeys(await readKeys(operation.db, table, conditions));
    for (const where of conditions) {
      const selection = await select(operation, table, { where }, lock);
      for await (const rows of selection.pages()) await noteLocked(rows, selection);
    }
  };

  // On MySQL, a conflicting row that is gone after the rollback was one that the statement itself had inserted.
  const own = new Set<string>();
  const has = (key: State): boolean => locked.has(table.keyText(key)) || own.has(table.keyText(key));
  const write = async (retried: boolean): Promise<Written> => {
    const expected = { has, keys: () => [...locked.values()], retried };
    return walker.checkingCascades(table, effect, async () => {
      const written = await readingItsRows(operation, statement, walker.restricted.get(table), () =>
        dialect.write(operation.db, statement, expected),
      );
      if (written.unexpectedRows?.length) throw new UnexpectedConflict(written.unexpectedRows);
      return written;
    });
  };
  // A row that another transaction commits meanwhile is overwritten unread, so the write is taken back and repeated.
  const mayConflictUnexpectedly =
    conflict && dialect.reportsUnexpectedRows && (conflict.overwrite.length > 0 || dialect.locksGaps);
  for (let tries = 1; tries <= MOST_TRIES; tries++) {
    // On each try: a conflicting row whose key the last try overwrote is back under its old key, which was not reported.
    await lockCandidates();
    // Should a trigger's read have taken the snapshot after all, a number that it misses fails as a duplicate.
    const beforeSnapshot = !conflict && rowCount(statement) > 0 && operation.snapshot !== "taken";
    try {
      const written = await (mayConflictUnexpectedly ? operation.attempt(() => write(tries > 1)) : write(false));
      if (model) operation.touched(model).noteInserted(written.keys, !conflict?.overwrite.length, beforeSnapshot);
      for (const page of checksOwners ? pagesOf(written.keys) : []) {
        const links = await readByKeys(operation.db, table, page);
        await noteLateOwners(operation, table.link!, links);
        if (walker.restricted.has(table.link!.owner.parent)) await walker.noteOwners(table.link!.owner, links);
      }
      if (cascades) await walker.discover(table, [...written.keys, ...locked.values()], effect);
      return written;
    } catch (error) {
      if (!(error instanceof UnexpectedConflict)) throw error;
      await lockKeys(error.keys);
      if (dialect.locksGaps) error.keys.forEach((key) => own.add(table.keyText(key)));
    }
  }
  throw new VersioningError(
    "UNRECORDABLE_WRITE",
    `Cannot record this upsert of ${table.entityName}: it met other rows on each of ${MOST_TRIES} tries. ` +
      `Give its conflict columns plain values, or try again.`,
  );
}

/** Conditions that find the rows with which the incoming ones may conflict. */
function candidates(statement: Statement): Sql[] {
  const { table, conflict } = statement;
  const { dialect } = table;
  const keys = conflict?.target && !dialect.conflictsOnAnyKey ? [conflict.target] : table.uniqueKeys;
  const matches = keys.map((key) => matchIncoming(dialect.among, statement, key));
  const certain = conflict?.target && matches.every((match) => match.complete);
  return certain || dialect.reportsUnexpectedRows ? matches.flatMap((match) => match.conditions) : [ALL_ROWS];
}

async function noteLinkOwners(operation: Operation, walker: CascadeWalker, statement: Statement): Promise<void> {
  const { table } = statement;
  const { parent, columns, referenced } = table.link!.owner;
  if (knowsAllOwners(operation, statement)) return;
  const { conditions, complete } = matchIncoming(table.dialect.among, statement, columns, referenced);
  if (!complete) {
    throw new VersioningError(
      "UNRECORDABLE_WRITE",
      `Cannot record this insert into ${table.entityName}: it does not say which ${parent.entityName} each link is of.`,
    );
  }
  for (const where of conditions) await walker.noteMatching(parent, where);
}

/** Whether the operation has locked or inserted the owner of each link already, as a `save()` of the owner has. */
export function knowsAllOwners(operation: Operation, { table, incoming }: Statement): boolean {
  const { parent, columns, referenced } = table.link!.owner;
  const isByPrimaryKey = parent.primary.every((column) => referenced.includes(column));
  if (!incoming || "query" in incoming || !isByPrimaryKey) return false;
  const touched = operation.touched(parent.model!);
  for (let row = 0; row < incoming.count; row++) {
    const key: State = {};
    for (const [index, column] of columns.entries()) {
      const value = incoming.value(row, column)?.plain;
      if (typeof value !== "string" && typeof value !== "number") return false;
      key[referenced[index].name] = value;
    }
    if (!touched.knows(key)) return false;
  }
  return true;
}
