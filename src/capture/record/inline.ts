import type { QueryResult } from "typeorm";
import { VersioningError } from "../../base/errors";
import { type ActiveContext, currentContext } from "../../base/version-context";
import type { InlineDialect } from "../../model/inline-dialect";
import { type Model, usesTriggers } from "../../model/model";
import type { BuiltStatement, Statement } from "../../model/statement";
import type { Table } from "../../model/table";
import type { Runtime } from "../runtime/runtime";
import { announceVersions } from "../session/announce";
import type { ConnectionLock } from "../session/connection-lock";
import { runCallbacks, type Session } from "../session/session";
import { type Callback, Transaction } from "../session/transaction";
import {
  CONTEXT_LEFT,
  hearsOfVersions,
  saysNothing,
  setsTransformed,
  triggerContext,
} from "../session/trigger-coordinator";
import { runAsSet } from "./as-set";
import { type Effect, rulesFor } from "./cascade-walker";
import { explainFailure } from "./failure";
import type { Obstacle } from "./obstacle";
import { operate } from "./operate";
import type { Operation } from "./operation";
import {
  announceRecorded,
  mayRecord,
  obstacleToSql,
  pruneRest,
  prunesOnWrite,
  recordRequest,
  seesAllLinks,
} from "./recorded";

/** Runs a statement that is an operation by itself: where the database can, in a single round trip. */
export async function runAlone(
  session: Session,
  within: ConnectionLock,
  statement: BuiltStatement,
): Promise<QueryResult> {
  const context = currentContext();
  const { inline } = session.runtime.dialect;
  if (
    inline &&
    // PostgreSQL has no LIMIT or ORDER BY in a write. operate() leaves them in, for the database to refuse.
    !(statement.limit || statement.order) &&
    mayInline(session, statement.table, context) &&
    changesNoKeyOrOtherRecord(statement) &&
    !setsTransformed(statement)
  ) {
    const write = usesTriggers(statement.table.model!) ? underTriggers : withVersions;
    let done: Done | undefined;
    try {
      done = await session.take(within, (lock) => write(inline, session, statement, context, lock));
    } catch (error) {
      throw explainFailure(session.runtime, error);
    }
    if (done?.callbacks?.length || done?.unpruned?.length) await finish(session, within, statement.table.model!, done);
    if (done) return done.result;
  }
  return operate(session, within, (operation) => runAsSet(operation, statement), { context });
}

/** A write that has been recorded, and what is left to do once the connection is free. */
interface Done {
  result: QueryResult;
  /** Set if the write was a transaction by itself, and so is committed. */
  callbacks?: Callback[];
  unpruned?: string[];
}

/** Whether the statements of a table need no JavaScript between their write and their versions. */
export function mayInline({ runtime, migrating, coordinator }: Session, table: Table, context: ActiveContext): boolean {
  const { model } = table;
  if (!runtime.dialect.inline || !model || context.amend || migrating || coordinator) return false;
  return !obstacleToInline(runtime, model);
}

export function obstacleToInline(runtime: Runtime, model: Model): Obstacle | undefined {
  if (model.table.link) return "junction";
  if (model.options.autosave) return "scriptedOptions";
  if (!usesTriggers(model)) return runtime.triggers.wanted ? "triggersOfOthers" : obstacleToSql(model);
  if (hearsOfVersions(runtime)) return "listeners";
  // The triggers of a table that several entities map may be older ones, which the statement would refuse.
  return runtime.catalog.firstEntityAlone(model) && "sharedTable";
}

function changesNoKeyOrOtherRecord({ kind, table, assigned, conflict }: Statement): boolean {
  const model = table.model!;
  if (kind === "delete") {
    // The links of a record are part of its state, but have triggers of their own.
    return rulesFor(table, "delete").every(
      (key) => key.child.link?.owner === key && !key.child.model && !usesTriggers(model),
    );
  }
  const effect: Effect = (column) =>
    Boolean(kind === "update" ? assigned?.(column) : conflict?.overwrite.includes(column));
  return ![...table.primary, ...model.key].some(effect) && rulesFor(table, effect).length === 0;
}

async function underTriggers(
  inline: InlineDialect,
  session: Session,
  statement: BuiltStatement,
  active: ActiveContext,
): Promise<Done | undefined> {
  await session.refresh();
  const { runtime, transaction, db } = session;
  const environment = runtime.preparesStatements === false ? undefined : await runtime.environments!.of(session);
  if (environment?.suspendsTriggers) return undefined;
  const context = triggerContext(session, active);
  const needed = !saysNothing(context) || transaction?.notes.has(CONTEXT_LEFT);
  if (needed) transaction?.notes.set(CONTEXT_LEFT, true);
  const { fingerprint } = runtime.triggers.setOf(statement.table.model!);
  const mayPrepare = environment?.plainTables.has(statement.table) ?? false;
  const request = { fingerprint, context: needed ? context : undefined, mayPrepare };
  return { result: await inline.writeUnderTriggers(db, statement, request) };
}

async function withVersions(
  inline: InlineDialect,
  session: Session,
  statement: BuiltStatement,
  context: ActiveContext,
  lock: ConnectionLock,
): Promise<Done | undefined> {
  const { runtime, db } = session;
  const { kind, table, prefix, conflict, incoming } = statement;
  const model = table.model!;
  if (kind === "insert" && (conflict?.overwrite.length || !incoming || !("count" in incoming))) return undefined;
  if (/\bWITH\b/.test(prefix?.text ?? "")) return undefined;
  const environment = await runtime.environments!.of(session);
  if (!mayRecord(environment, model) || (kind !== "insert" && !seesAllLinks(environment, model))) return undefined;

  const connection = await session.refresh();
  const inTransaction = session.transaction !== undefined;
  // Removing the base of patches takes JavaScript, which belongs in the write's transaction.
  if (!inTransaction && model.options.storage === "diff" && prunesOnWrite(model)) return undefined;
  const transaction = session.transaction ?? new Transaction();
  const request = Object.assign(recordRequest(session, context, transaction.changesetId), {
    inTransaction,
    mayTimeOut: connection.mayTimeOut,
    ownsSequence: environment.versionTables.get(model.store)?.ownsSequence ?? false,
  });
  try {
    const written = await inline.writeAndRecord(db, statement, request);
    if (!written) return undefined;
    const { result, unrecorded, unpruned } = written;
    if (request.returnsVersions || written.pruned.length > 0)
      await announceRecorded({ session, transaction, environment }, model, written);
    const recordRest = async (operation: Operation): Promise<void> => {
      const touched = operation.touched(model);
      if (kind === "insert") touched.noteInserted(unrecorded);
      else await touched.noteBefore(unrecorded, kind === "delete");
    };
    if (unrecorded.length > 0) await operate(session, lock, recordRest, { context });
    return { result, unpruned, callbacks: inTransaction ? undefined : transaction.end("committed") };
  } catch (error) {
    if (!inTransaction) throw error;
    // After a timeout the write may still go through, with its versions.
    await announceVersions({ session, transaction, environment }, model.store);
    await connection.failIfUnrecorded?.(db, error).catch(() => undefined);
    throw error;
  }
}

async function finish(
  session: Session,
  within: ConnectionLock,
  model: Model,
  { callbacks, unpruned = [] }: Done,
): Promise<void> {
  const { runtime, runner } = session;
  if (callbacks) await runCallbacks(runtime, callbacks, runner);
  if (unpruned.length === 0) return;
  try {
    await operate(session, within, (operation) => pruneRest(operation, model, unpruned));
  } catch (error) {
    // The write is committed, so it must not be reported as failed.
    if (!callbacks || (error instanceof VersioningError && error.code === "LISTENER_FAILED")) throw error;
    runtime.warnOnce(
      "TYPEORM_VERSIONED_NOT_PRUNED",
      `A write to ${model.entityName} was recorded, but its expired versions stay until its next write or prune(): ${String(error)}`,
    );
  }
}
