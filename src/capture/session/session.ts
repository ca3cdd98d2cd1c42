import { type QueryResult, type QueryRunner, QueryRunnerAlreadyReleasedError } from "typeorm";
import { noteThrownByQuery } from "../../base/caller-stack";
import { VersioningError } from "../../base/errors";
import { type Connection, connectionThrough } from "../../base/sql/connection";
import { raw, type Sql } from "../../base/sql/sql";
import { driverConnectionOf } from "../../base/typeorm/driver-connection";
import type { Control, SnapshotState, WatchedConnection } from "../../model/transaction-dialect";
import type { Runtime } from "../runtime/runtime";
import type { ConnectionLock } from "./connection-lock";
import { type ConnectionUse, connectionUse } from "./connection-use";
import { awaitingEvents, withoutEvents } from "./query-events";
import type { Callback, Transaction } from "./transaction";
import { TransactionTracker } from "./transaction-tracker";
import type { TriggerCoordinator } from "./trigger-coordinator";

/** The `query()` of TypeORM's class of query runners. */
export type Send = (this: QueryRunner, text: string, parameters?: unknown[], structured?: boolean) => Promise<unknown>;

const NESTED = "versioning_nested";

/** The plugin's use of one query runner: it sends statements, the application's and its own, one caller at a time. */
export class Session {
  readonly root: ConnectionLock;
  migrating = false;
  /** Of the operation that is running, where there are triggers. */
  coordinator: TriggerCoordinator | undefined;

  #db: Connection | undefined;
  /** Known once the runner has its connection. */
  #tracker: TransactionTracker | undefined;
  readonly #use: ConnectionUse;
  /** Begins the transaction of the operation that is running, and goes ahead of its first statement. */
  #opening: Sql | undefined;
  /** Whether the plugin's statements are kept from query subscribers. */
  #silent = false;

  constructor(
    readonly runtime: Runtime,
    readonly runner: QueryRunner,
    private readonly send: Send,
  ) {
    this.#use = connectionUse(runtime);
    this.root = this.#use.lock;
  }

  /** Up to date within an operation, and after `refresh()`. */
  get transaction(): Transaction | undefined {
    return this.#tracker?.transaction;
  }

  get serializable(): boolean {
    return this.#tracker?.serializable ?? false;
  }

  /** `undefined` where locking a row makes plain reads of its history current. At SERIALIZABLE those would lock gaps. */
  get snapshot(): SnapshotState | undefined {
    const state = this.#tracker?.connection.snapshot;
    return state && this.serializable ? "taken" : state;
  }

  /** For the plugin's own statements. The caller holds the connection's lock. */
  get db(): Connection {
    if (this.#db) return this.#db;
    const { combining, deliver, inline, numbersParameters } = this.runtime.dialect;
    const direct = (statement: Sql): Promise<QueryResult> => {
      if (this.#opening && inline?.sendAhead(this.#opening, statement)) this.#opening = undefined;
      const [text, values] = statement.render(numbersParameters);
      return this.#send(text, values, true, this.#silent) as Promise<QueryResult>;
    };
    const query = deliver ? (statement: Sql): Promise<QueryResult> => deliver(statement, direct) : direct;
    return (this.#db = (combining ?? connectionThrough)(query));
  }

  /**
   * Runs `work` once `lock` is free. Query subscribers hear of what it sends through `db` only with `audible`, which is
   * for calls that have no statement of the application's to show them instead.
   */
  take<T>(lock: ConnectionLock, work: (lock: ConnectionLock) => Promise<T>, audible = false): Promise<T> {
    if (!this.runtime.hasQueryListeners()) return lock.current.take(work);
    return lock.current.take((own) => this.#silenced(!audible, () => own.runInside(() => work(own))));
  }

  /** Learns from the server whether a transaction is open, mostly without a round trip. The caller holds the lock. */
  async refresh(): Promise<WatchedConnection> {
    if (this.runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const tracker = this.#tracker ?? (await this.#connect());
    if (this.#use.openOperations === 0) await tracker.refresh();
    return tracker.connection;
  }

  /** Sends a statement of the application's as it is. The caller holds the lock. */
  pass(text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
    const controls = this.runtime.dialect.transactions.controlsOf(text);
    const send = (): Promise<unknown> => this.#send(text, parameters, structured);
    if (this.#use.openOperations === 0) return this.#passOutside(controls, send);
    if (controls.some(beginsOrEnds)) return this.#nest(controls, structured);
    return this.#passInside(controls, send);
  }

  /** Runs `work` all or nothing, in the open transaction or else in one of its own. The caller holds the lock. */
  async atomically<T>(recoverable: boolean, versionTable: Sql, work: () => Promise<T>): Promise<T> {
    const connection = await this.refresh();
    const tracker = this.#tracker!;
    const name = `versioning_${this.#use.openOperations}`;
    const inTransaction = tracker.transaction !== undefined;
    const audible = !this.#silent && this.runtime.hasQueryListeners();
    const request = { inTransaction, recoverable, audible, savepoint: raw(name), versionTable };
    // A subscriber that wrote in answer to these would not know on which side of them it is.
    const own = await this.#silenced(true, () => connection.begin(this.db, request));
    this.#opening ??= own.opening;
    const transaction = tracker.transaction ?? tracker.beginOwn();
    transaction.savepoint(name);
    this.#use.openOperations++;
    let committing = false;
    try {
      const result = await work();
      committing = true;
      await this.#silenced(true, () => own.commit());
      if (!inTransaction) tracker.end("committed");
      return result;
    } catch (error) {
      // A COMMIT that the server has not answered may still succeed.
      const unanswered = committing && !connection.status && connection.mayTimeOut;
      if (inTransaction) transaction.rollbackTo(name);
      else this.#opening = undefined;
      // If even this fails, the connection is lost or the database has rolled back by itself.
      await this.#silenced(true, () => own.abort(error)).catch(() => undefined);
      if (!inTransaction) tracker.end(unanswered ? undefined : "rolledBack");
      else if (this.#use.openOperations === 1) tracker.update("rolledBack");
      transaction.failed = this.runtime.dialect.errorAbortsTransaction && connection.status !== "open";
      throw error;
    } finally {
      transaction.release(name);
      this.#use.openOperations--;
    }
  }

  get hasCallbacksDue(): boolean {
    return this.#tracker !== undefined && this.#tracker.due.length > 0 && this.#use.openOperations === 0;
  }

  /** Calls what was waiting for a transaction that has ended. The caller has released the lock. */
  settle(): Promise<void> {
    return runCallbacks(this.runtime, this.#tracker?.due.splice(0) ?? [], this.runner);
  }

  /** Gives the connection back by `release`, which must not happen in the middle of an operation. */
  release(release: () => Promise<void>): Promise<void> {
    const leave = (): Promise<void> => {
      if (!this.runtime.dialect.sharesConnection) this.#tracker = undefined;
      return release();
    };
    const leaveWhenFree = (): Promise<void> => (this.root.isFree ? leave() : this.root.current.take(leave));
    if (!this.transaction?.hasCallbacks || this.runner.isTransactionActive) return leaveWhenFree();
    // The transaction may have been ended on the driver's own connection. If that is lost, there is nothing to tell.
    return this.take(this.root, () => this.refresh().catch(() => undefined))
      .then(() => (this.hasCallbacksDue ? this.settle() : undefined))
      .finally(leaveWhenFree);
  }

  async #connect(): Promise<TransactionTracker> {
    const { runner } = this;
    if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
    const connection = await driverConnectionOf(runner);
    this.#tracker = TransactionTracker.of(connection, this.runtime.dialect.transactions);
    return this.#tracker;
  }

  async #passOutside(controls: readonly Control[], send: () => Promise<unknown>): Promise<unknown> {
    const tracker = this.#tracker ?? (await this.#connect());
    return tracker.follow(controls, send);
  }

  async #passInside(savepoints: readonly Control[], send: () => Promise<unknown>): Promise<unknown> {
    if (this.#db?.sendDeferred) await this.#db.sendDeferred();
    const result = await send();
    for (const control of savepoints) this.#tracker!.apply(control);
    return result;
  }

  /** Code that runs inside an operation must not end its transaction, so a transaction of its own is a savepoint. */
  async #nest(controls: readonly Control[], structured?: boolean): Promise<unknown> {
    const [{ verb }] = controls;
    if (controls.length > 1 || (verb !== "begin" && this.#use.nestedBegins === 0)) {
      throw new VersioningError(
        "UNRECORDABLE_WRITE",
        "A hook or subscriber tried to end the transaction between a write and its versions. End it after the write.",
      );
    }
    if (verb === "begin") return this.pass(`SAVEPOINT ${NESTED}_${++this.#use.nestedBegins}`, undefined, structured);
    const savepoint = `SAVEPOINT ${NESTED}_${this.#use.nestedBegins--}`;
    if (verb === "rollback") await this.pass(`ROLLBACK TO ${savepoint}`);
    return this.pass(`RELEASE ${savepoint}`, undefined, structured);
  }

  async #send(text: string, parameters?: unknown[], structured?: boolean, silent = false): Promise<unknown> {
    const opening = this.#opening;
    if (opening) {
      this.#opening = undefined;
      await this.#send(opening.text, [], false, true).catch((error: unknown) => {
        // Nothing of the operation may run outside its transaction.
        this.#opening = opening;
        throw error;
      });
    }
    const { transaction } = this.#tracker ?? (await this.#connect());
    const send = (runner: QueryRunner): Promise<unknown> => this.send.call(runner, text, parameters, structured);
    try {
      if (!this.runtime.hasQueryListeners()) return await send(this.runner);
      if (silent) return await send(withoutEvents(this.runner));
      if (this.#use.openOperations === 0) return await send(this.runner);
      // What a subscriber writes must be over before the operation goes on, or wait for its end.
      return await this.root.current.runDetached(() => awaitingEvents(this.runner, send));
    } catch (error) {
      noteThrownByQuery(error);
      if (transaction && this.runtime.dialect.errorAbortsTransaction) transaction.failed = true;
      throw error;
    }
  }

  async #silenced<T>(silent: boolean, work: () => Promise<T>): Promise<T> {
    const outer = this.#silent;
    this.#silent = silent;
    try {
      return await work();
    } finally {
      this.#silent = outer;
    }
  }
}

export function beginsOrEnds({ verb }: Control): boolean {
  return verb === "begin" || verb === "commit" || verb === "rollback";
}

/** Calls each of `callbacks` after a transaction has ended, and then reports those that failed. */
export async function runCallbacks(
  runtime: Runtime,
  callbacks: readonly Callback[],
  runner?: QueryRunner,
): Promise<void> {
  const failures: unknown[] = [];
  for (const callback of callbacks) {
    try {
      await callback(runner);
    } catch (error) {
      failures.push(error);
    }
  }
  if (failures.length === 0) return;
  const cause = failures.length === 1 ? failures[0] : new AggregateError(failures);
  const reason = failures[0] instanceof Error ? failures[0].message : String(failures[0]);
  const error = new VersioningError(
    "LISTENER_FAILED",
    `A listener failed after the transaction had ended, which changes nothing of what was committed: ${reason}`,
    { cause },
  );
  if (!runtime.options.onListenerError) throw error;
  runtime.options.onListenerError(error);
}
