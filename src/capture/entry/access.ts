import { type EntityManager, type QueryResult, type QueryRunner, TransactionNotStartedError } from "typeorm";
import { withCallerStack } from "../../base/caller-stack";
import { VersioningError } from "../../base/errors";
import { driverError } from "../../base/sql/driver-error";
import { dataSourceOf } from "../../base/typeorm/metadata";
import type { BuiltStatement } from "../../model/statement";
import { explainFailure } from "../record/failure";
import { runAlone } from "../record/inline";
import type { Operation } from "../record/operation";
import { runtimeOf } from "../runtime/runtime";
import type { ConnectionLock } from "../session/connection-lock";
import { withEvents } from "../session/query-events";
import { Session } from "../session/session";
import { versionTableExists } from "../session/trigger-migrations";
import { forward } from "./forward";

/** How the queries of a runner reach its connection. */
export interface Access {
  session: Session;
  lock: ConnectionLock;
  /** The operation that its writes belong to. */
  operation?: Operation;
}

/** The statements that query builders are about to send, by their list of parameters. */
export const statementsByParameters = new WeakMap<object, BuiltStatement>();

// A property, since a runner is made for each query, and a WeakMap of so many keys burdens the garbage collector.
export const ACCESS = Symbol("access");
/** On a class of query runners: its own `query()`. */
export const SEND = Symbol("send");

export function accessOf(runner: QueryRunner): Access {
  return (runner as any)[ACCESS] ?? openSession(runner);
}

/** `undefined` for a runner that has not needed one. */
export function findSession(runner: QueryRunner): Session | undefined {
  return ((runner as any)[ACCESS] as Access | undefined)?.session;
}

/**
 * A stand-in for the operation's runner, whose queries need not wait for the operation and whose writes join it.
 * With `savepoints`, each statement has a savepoint, so that its failure leaves the transaction usable.
 */
export function runnerWithin(
  operation: Operation,
  savepoints = false,
): { runner: QueryRunner; manager: EntityManager; close(): void } {
  const { session, lock } = operation;
  const access: Access = { session, lock, operation };
  const runner = Object.create(session.runner);
  runner[ACCESS] = access;
  runner.query = (text: string, parameters?: unknown[], structured?: boolean) =>
    (savepoints && access.operation ? queryInSavepoint : query)(access, text, parameters, structured);
  runner.isTransactionActive = true;
  runner.manager = session.runtime.dataSource.createEntityManager(runner);
  const close = (): void => {
    delete access.operation;
    delete runner.isTransactionActive;
  };
  return { runner, manager: runner.manager, close };
}

/** During migrations, writes that come before the one that creates the version table cannot have a history. */
export async function precedesHistory(session: Session): Promise<boolean> {
  const { migrating, runner, runtime } = session;
  if (!migrating) return false;
  const [store] = runtime.stores;
  // TypeORM would look in the schema that the DataSource started with, and not along the search path.
  if (runtime.environments) return !(await session.take(session.root, () => versionTableExists(session, store)));
  return !(await runner.hasTable(store.metadata.tablePath));
}

function openSession(runner: QueryRunner): Access {
  const own = runner as any;
  const { [SEND]: send, release } = own;
  const session = new Session(runtimeOf(dataSourceOf(runner)), runner, send);
  own.release = () => session.release(() => release.call(runner));
  if (session.runtime.dialect.sharesConnection) skipRollbackAfterCommit(runner);
  own[ACCESS] = { session, lock: session.root };
  return own[ACCESS];
}

/**
 * TypeORM answers any error of a commit with a rollback. After a listener's error the transaction is over, and on a
 * shared connection the rollback would end one that another caller has begun since.
 */
function skipRollbackAfterCommit(runner: QueryRunner): void {
  const { commitTransaction, rollbackTransaction } = runner as any;
  let justCommitted = false;
  runner.commitTransaction = function (): Promise<void> {
    const committing: Promise<void> = commitTransaction.call(this);
    // The caller's own handler runs between these two steps, and nothing else can.
    committing.catch((error) => {
      justCommitted = error instanceof VersioningError && error.code === "LISTENER_FAILED";
      queueMicrotask(() => (justCommitted = false));
    });
    return committing;
  };
  runner.rollbackTransaction = function (): Promise<void> {
    return justCommitted ? Promise.reject(new TransactionNotStartedError()) : rollbackTransaction.call(this);
  };
}

function queryInSavepoint(
  access: Access,
  text: string,
  parameters?: unknown[],
  structured?: boolean,
): Promise<unknown> {
  const { session } = access;
  return session.take(access.lock, async (lock) => {
    await session.pass("SAVEPOINT versioning_apart");
    try {
      return await query({ ...access, lock }, text, parameters, structured);
    } catch (error) {
      await session.pass("ROLLBACK TO SAVEPOINT versioning_apart").catch(() => undefined);
      throw error;
    }
  });
}

export async function query(
  access: Access,
  text: string,
  parameters?: unknown[],
  structured?: boolean,
): Promise<unknown> {
  const { session } = access;
  let result: unknown;
  try {
    result = await route(access, text, parameters, structured);
  } catch (error) {
    throw withCallerStack(error);
  }
  // The end of one of TypeORM's own transactions is left to the subscriber, which hears of it when all is done.
  if (session.hasCallbacksDue && !session.runner.isTransactionActive) await session.settle();
  return result;
}

function route(access: Access, text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
  const { session, lock, operation } = access;
  const statement = parameters && statementsByParameters.get(parameters);
  if (statement) return write(access, statement, text, parameters, structured);
  return operation
    ? session.take(lock, () => session.pass(text, parameters, structured))
    : forward(session, lock, text, parameters, structured);
}

async function write(
  { session, lock, operation }: Access,
  statement: BuiltStatement,
  text: string,
  parameters: unknown[],
  structured?: boolean,
): Promise<unknown> {
  if (!operation && session.migrating && (await precedesHistory(session))) {
    return forward(session, lock, text, parameters, structured);
  }
  statementsByParameters.delete(parameters);
  const { runtime, runner } = session;
  const run = (): Promise<QueryResult> =>
    operation ? session.take(lock, () => operation.run(statement)) : runAlone(session, lock, statement);
  try {
    if (!runtime.hasQueryListeners()) return await run();
    const rawOf = (result: QueryResult): unknown => runtime.dialect.driverResult?.(result, statement) ?? result.raw;
    return await withEvents(runner, lock, [text, parameters], run, rawOf);
  } catch (thrown) {
    const error = explainFailure(runtime, thrown);
    // The caller knows only the statement that it built.
    throw driverError(error) ? Object.assign(error as Error, { query: text, parameters }) : error;
  }
}
