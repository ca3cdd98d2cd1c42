import { driverError } from "../../base/sql/driver-error";
import { raw } from "../../base/sql/sql";
import { currentContext } from "../../base/version-context";
import { Autosaves } from "../record/autosave";
import { usesTriggers } from "../../model/model";
import { operate } from "../record/operate";
import type { Operation } from "../record/operation";
import type { ConnectionLock } from "../session/connection-lock";
import { forgetSchema } from "../session/known-schema";
import { beginsOrEnds, type Session } from "../session/session";
import {
  CONTEXT_LEFT,
  hearsOfVersions,
  modelsCascadedFrom,
  saysNothing,
  suspendedTriggers,
  triggerContext,
} from "../session/trigger-coordinator";
import { mendTriggers, surveyTriggers, versionTableExists } from "../session/trigger-migrations";
import { mentionedTables } from "./mentions";

const VERB = /^(?:\s|\(|--.*|\/\*[^]*?\*\/)*(\w+)/;
const CHANGES_SCHEMA = /^(alter|create|drop|discard|deallocate)$/;
/** The functions by which Citus moves a table to other nodes, or back. */
const MOVES_TABLES = /\b(create_(distributed|reference)_table|undistribute_table|citus_schema_(un)?distribute)/i;
const WRITES = /^(insert|update|delete|merge|replace|truncate|copy|call|do|execute)$/;
const HAS_WRITE = /\b(insert\s+(or\s+\w+\s+)?into|replace\s+into|delete\s+from|update\s[^]*\bset)\b/i;

/** Sends a statement that the subscriber does not record. If triggers may, it goes with its context. */
export function forward(
  session: Session,
  within: ConnectionLock,
  text: string,
  parameters?: unknown[],
  structured?: boolean,
): Promise<unknown> {
  const { triggers, dialect } = session.runtime;
  const pass = (): Promise<unknown> => session.pass(text, parameters, structured);
  const verb = VERB.exec(text)?.[1].toLowerCase() ?? "";
  if (CHANGES_SCHEMA.test(verb) || (verb === "select" && MOVES_TABLES.test(text.slice(0, 100))))
    return session.take(within, () => changeSchema(session, text, pass));
  const autosaves = /^(commit|end)$/.test(verb) && Autosaves.dueIn(session.transaction);
  if (autosaves) {
    return operate(session, within, (operation) => autosaves.settle(operation)).then(() => session.take(within, pass));
  }
  if (dialect.triggers && (triggers.wanted || triggers.found || session.migrating)) {
    if (!structured && dialect.triggers.suspension?.pattern.test(text) && session.runtime.records(currentContext())) {
      const models = mentionedTables(session.runtime.catalog, text).flatMap((table) => [...modelsCascadedFrom(table)]);
      const model = models.find(usesTriggers);
      if (model) return Promise.reject(suspendedTriggers(session.runtime, model));
    }
    // TypeORM's builders ask for a structured result, and what they write is plain to see. Other SQL may call a function.
    const { namesTransactions } = dialect.triggers;
    const writes = WRITES.test(verb) || (verb === "with" && HAS_WRITE.test(text));
    const calls = namesTransactions && !structured && /^(select|with)$/.test(verb) && /\w"?\s*\(/.test(text);
    if (writes || calls) return sendUnderTriggers(session, within, { text, writes, structured }, pass);
    if (namesTransactions && !structured && HAS_WRITE.test(text)) {
      return session.take(within, () => sendScript(session, text, pass));
    }
  }
  return session.take(within, pass);
}

async function sendUnderTriggers(
  session: Session,
  within: ConnectionLock,
  { text, writes, structured }: { text: string; writes: boolean; structured?: boolean },
  pass: () => Promise<unknown>,
): Promise<unknown> {
  const { runtime } = session;
  const { triggers, dialect } = runtime;
  const { namesTransactions } = dialect.triggers!;
  if (writes && session.migrating) await session.take(within, () => mendTriggers(session));

  const context = currentContext();
  const tables = writes ? mentionedTables(runtime.catalog, text) : [];
  const needsContext = (): boolean => hearsOfVersions(runtime) || !saysNothing(triggerContext(session, context));
  const concerned = tables.length > 0 || (!structured && !session.migrating && (!namesTransactions || needsContext()));
  if (!concerned || !(triggers.wanted || triggers.found)) {
    return session.take(within, async () => {
      await withdrawContext(session);
      return pass();
    });
  }
  // A migration that comes before the version table has no history, and no triggers to demand.
  if (session.migrating && !(await session.take(within, () => versionTableExists(session, runtime.stores[0])))) {
    return session.take(within, pass);
  }
  if (dialect.transactions.controlsOf(text).some(beginsOrEnds)) {
    // A script that manages transactions gets none of the plugin's. In the caller's, the context outlasts the operation.
    return session.take(within, async (lock) => {
      await session.refresh();
      const sendContext = (operation: Operation): Promise<void> =>
        operation.leaveToTriggers(tables, () => Promise.resolve());
      if (!session.transaction) return sendScript(session, text, pass, structured);
      await operate(session, lock, sendContext, { purpose: "plain" });
      return pass();
    });
  }
  try {
    return await operate(session, within, (operation) => operation.leaveToTriggers(tables, pass), { purpose: "plain" });
  } catch (error) {
    // A procedure that commits cannot run inside a transaction, so it runs without its context.
    if (!session.transaction && dialect.failureOf(error) === "insideTransaction") return session.take(within, pass);
    throw error;
  }
}

/** Sends several statements that may begin a transaction or change settings, so that only their text can hold the context. */
async function sendScript(
  session: Session,
  text: string,
  pass: () => Promise<unknown>,
  structured?: boolean,
): Promise<unknown> {
  const context = triggerContext(session, currentContext());
  const script = session.runtime.dialect.transactions.scriptWithContext?.(text, context);
  if (!script || session.coordinator) return pass();
  await session.refresh();
  const { transaction } = session;
  if (transaction?.failed || (saysNothing(context) && !transaction?.notes.has(CONTEXT_LEFT))) return pass();
  try {
    return await session.pass(script, undefined, structured);
  } catch (error) {
    throw driverError(error) ? Object.assign(error as Error, { query: text }) : error;
  } finally {
    session.transaction?.notes.set(CONTEXT_LEFT, true);
  }
}

/** Takes back the context that an earlier write of the transaction left, unless an operation is still using it. */
async function withdrawContext(session: Session): Promise<void> {
  const { coordinator, runtime, db } = session;
  if (coordinator || !runtime.dialect.triggers?.namesTransactions) return;
  await session.refresh();
  const { transaction } = session;
  if (!transaction?.notes.has(CONTEXT_LEFT) || transaction.failed) return;
  await runtime.dialect.triggers.withdraw(db);
  // Rolling back to a savepoint would bring it back.
  if (!transaction.hasSavepoints) transaction.notes.delete(CONTEXT_LEFT);
}

async function changeSchema(session: Session, text: string, pass: () => Promise<unknown>): Promise<unknown> {
  const { runtime } = session;
  const dialect = runtime.dialect.triggers;
  runtime.schemaChanged();
  forgetSchema(session);
  if (dialect && session.migrating) await surveyTriggers(session, text);
  for (;;) {
    try {
      return await pass();
    } catch (error) {
      // The trigger is then missing, which the next write notices.
      const drop = driverError(error) && dialect?.obstacle?.(error);
      if (!drop) throw error;
      await session.db.query(raw(drop));
    }
  }
}
