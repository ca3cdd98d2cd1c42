import type { QueryResult } from "typeorm";
import { type ActiveContext, currentContext } from "../../base/version-context";
import type { InlineDialect } from "../../model/inline-dialect";
import { usesTriggers } from "../../model/model";
import type { BuiltStatement, Statement } from "../../model/statement";
import type { Table } from "../../model/table";
import { scriptedOptions } from "../runtime/check-trigger-options";
import type { ConnectionLock } from "../session/connection-lock";
import type { Session } from "../session/session";
import { newChangesetId } from "../session/transaction";
import {
  CONTEXT_LEFT,
  hearsOfVersions,
  saysNothing,
  setsTransformed,
  triggerContext,
} from "../session/trigger-coordinator";
import { type Effect, rulesFor } from "./cascade-walker";
import { explainFailure } from "./failure";
import { operate } from "./operate";
import type { Operation } from "./operation";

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
    changesNoKeyOrOtherRow(statement) &&
    !setsTransformed(statement)
  ) {
    const write = usesTriggers(statement.table.model!) ? underTriggers : withVersions;
    try {
      const result = await session.take(within, (lock) => write(inline, session, statement, context, lock));
      if (result) return result;
    } catch (error) {
      throw explainFailure(session.runtime, error);
    }
  }
  return operate(session, within, (operation) => operation.run(statement), { context });
}

/** Whether the statements of a table need no JavaScript between their write and their versions. */
export function mayInline({ runtime, migrating, coordinator }: Session, table: Table, context: ActiveContext): boolean {
  const { model } = table;
  if (!runtime.dialect.inline || !model || table.link || context.amend || migrating || coordinator) return false;
  if (hearsOfVersions(runtime)) return false;
  // The triggers of a table that several entities map may be older ones, which the statement would refuse.
  if (usesTriggers(model)) return !runtime.catalog.firstEntityAlone(model);
  return !runtime.triggers.wanted && !model.classes && scriptedOptions(model).length === 0;
}

function changesNoKeyOrOtherRow({ kind, table, assigned, conflict }: Statement): boolean {
  if (kind === "delete") return rulesFor(table, "delete").length === 0;
  const effect: Effect = (column) =>
    Boolean(kind === "update" ? assigned?.(column) : conflict?.overwrite.includes(column));
  return ![...table.primary, ...table.model!.key].some(effect) && rulesFor(table, effect).length === 0;
}

async function underTriggers(
  inline: InlineDialect,
  session: Session,
  statement: BuiltStatement,
  active: ActiveContext,
): Promise<QueryResult> {
  await session.refresh();
  const { runtime, transaction, db } = session;
  const context = triggerContext(session, active);
  const needed = !saysNothing(context) || transaction?.notes.has(CONTEXT_LEFT);
  if (needed) transaction?.notes.set(CONTEXT_LEFT, true);
  const { fingerprint } = runtime.triggers.setOf(statement.table.model!);
  const mayPrepare =
    runtime.preparesStatements && (await runtime.environments!.of(session)).plainTables.has(statement.table);
  return inline.writeUnderTriggers(db, statement, { fingerprint, context: needed ? context : undefined, mayPrepare });
}

async function withVersions(
  inline: InlineDialect,
  session: Session,
  statement: BuiltStatement,
  context: ActiveContext,
  lock: ConnectionLock,
): Promise<QueryResult | undefined> {
  const { runtime, db } = session;
  const { kind, table, prefix, conflict, incoming } = statement;
  const model = table.model!;
  // Links would be read in the statement's snapshot, which misses those that were committed while it waited.
  const simple =
    kind === "insert" ? !conflict?.overwrite.length && incoming && "count" in incoming : !model.links.length;
  if (!simple || /\bWITH\b/.test(prefix?.text ?? "") || runtime.hasQueryListeners()) return undefined;
  const { hasTriggers, plainTables, versionTables } = await runtime.environments!.of(session);
  if (hasTriggers || !plainTables.has(table)) return undefined;

  const connection = await session.refresh();
  const { transaction } = session;
  const request = {
    context: triggerContext(session, context),
    changesetId: transaction?.changesetId ?? newChangesetId(),
    inTransaction: transaction !== undefined,
    mayTimeOut: connection.mayTimeOut,
    ownsSequence: versionTables.get(model.store)?.ownsSequence ?? false,
  };
  try {
    const written = await inline.writeAndRecord(db, statement, request);
    if (!written?.unrecorded.length) return written?.result;
    const recordRest = async (operation: Operation): Promise<void> => {
      const touched = operation.touched(model);
      if (kind === "insert") touched.noteInserted(written.unrecorded);
      else await touched.noteBefore(written.unrecorded, kind === "delete");
    };
    await operate(session, lock, recordRest, { context });
    return written.result;
  } catch (error) {
    if (transaction) await connection.failIfUnrecorded?.(db, error).catch(() => undefined);
    throw error;
  }
}
