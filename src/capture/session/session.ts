import type { QueryResult, QueryRunner } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { raw, type Sql } from "../../base/sql/sql";
import type { Runtime } from "../runtime/runtime";
import { ConnectionLock } from "./connection-lock";
import { type Callback, type Control, controlOf, Transaction } from "./transaction";
import type { TriggerCoordinator } from "./trigger-coordinator";

/** A query runner's own `query()`. */
export type Send = (text: string, parameters?: unknown[], structured?: boolean) => Promise<unknown>;

const NESTED = "versioning_nested";

/** What the plugin knows of one connection. It follows transactions by their SQL, so raw `BEGIN` counts too. */
export class Session {
  readonly root = new ConnectionLock();
  transaction: Transaction | undefined;
  migrating = false;
  /** Of the operation that is running, where there are triggers. */
  coordinator: TriggerCoordinator | undefined;
  /** Whether TypeORM set the transaction to SERIALIZABLE. */
  serializable = false;

  #db: Connection | undefined;
  #openOperations = 0;
  #nestedBegins = 0;
  #due: Callback[] = [];

  constructor(
    readonly runtime: Runtime,
    readonly runner: QueryRunner,
    private readonly send: Send,
  ) {}

  /** For the plugin's own statements. The caller holds the connection's lock. */
  get db(): Connection {
    if (this.#db) return this.#db;
    const { deliver, numbersParameters } = this.runtime.dialect;
    const direct = (statement: Sql): Promise<QueryResult> => {
      const [text, values] = statement.render(numbersParameters);
      return this.#send(text, values, true) as Promise<QueryResult>;
    };
    const query = deliver ? (statement: Sql): Promise<QueryResult> => deliver(statement, direct) : direct;
    return (this.#db = { query, rows: async <Row>(statement: Sql) => (await query(statement)).records as Row[] });
  }

  /** Runs `work` once `lock` is free. */
  take<T>(lock: ConnectionLock, work: (lock: ConnectionLock) => Promise<T>): Promise<T> {
    return lock.current.take(this.runtime.hasQueryListeners() ? (own) => own.runInside(() => work(own)) : work);
  }

  /** Sends a statement of the application's as it is, once `lock` is free. */
  async relay(lock: ConnectionLock, text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
    const result = await this.take(lock, () => this.pass(text, parameters, structured));
    // The end of one of TypeORM's own transactions is left to the subscriber, which hears of it when all is done.
    if (this.hasCallbacksDue && !this.runner.isTransactionActive) await this.settle();
    return result;
  }

  /** Sends a statement of the application's as it is. The caller holds the lock. */
  pass(text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
    if (text === "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE") this.serializable = true;
    const control = controlOf(text);
    return control ? this.#control(control, text, parameters, structured) : this.#send(text, parameters, structured);
  }

  /** Runs `work` all or nothing, in the open transaction or else in one of its own. The caller holds the lock. */
  async atomically<T>(recoverable: boolean, versionTable: Sql, work: () => Promise<T>): Promise<T> {
    const name = `versioning_${this.#openOperations}`;
    const inTransaction = this.transaction !== undefined;
    const request = { inTransaction, recoverable, savepoint: raw(name), versionTable };
    const own = await this.runtime.dialect.begin(this.db, request);
    if (own.outermost) {
      this.#end(true);
      this.transaction = new Transaction();
    }
    const transaction = this.transaction!;
    transaction.savepoint(name);
    this.#openOperations++;
    try {
      const result = await work();
      await own.commit();
      if (own.outermost) this.#end(true);
      return result;
    } catch (error) {
      transaction.rollbackTo(name);
      // If even this fails, the connection is lost or the database has rolled back by itself.
      await own.abort(error).catch(() => undefined);
      if (own.outermost) this.#end(false);
      else transaction.failed = await this.#hasFailed();
      throw error;
    } finally {
      transaction.release(name);
      this.#openOperations--;
    }
  }

  get hasCallbacksDue(): boolean {
    return this.#due.length > 0 && this.#openOperations === 0;
  }

  /** Calls what was waiting for a transaction that has ended. The caller has released the lock. */
  settle(): Promise<void> {
    return runCallbacks(this.runtime, this.#due.splice(0));
  }

  async #control(control: Control, text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
    const { verb, name } = control;
    // Code that runs inside the plugin's own transaction knows nothing of it, and must not end it.
    if (
      this.#openOperations > 0 &&
      (verb === "begin" || (this.#nestedBegins > 0 && (verb === "commit" || verb === "rollback")))
    ) {
      this.#nestedBegins += verb === "begin" ? 1 : -1;
      const savepoint = `SAVEPOINT ${NESTED}_${verb === "begin" ? this.#nestedBegins : this.#nestedBegins + 1}`;
      if (verb === "rollback") await this.pass(`ROLLBACK TO ${savepoint}`);
      return this.pass(verb === "begin" ? savepoint : `RELEASE ${savepoint}`, undefined, structured);
    }
    let result: unknown;
    try {
      result = await this.#send(text, parameters, structured);
    } catch (error) {
      const ended = verb === "rollback" || (verb === "commit" && this.runtime.dialect.errorAbortsTransaction);
      if (ended) this.#end(false);
      throw error;
    }
    if (verb === "commit" || verb === "rollback") this.#end(verb === "commit");
    else if (verb === "begin") this.transaction ??= new Transaction();
    else if (verb === "savepoint") (this.transaction ??= new Transaction(name)).savepoint(name);
    else if (verb === "rollbackTo") this.transaction?.rollbackTo(name);
    else if (this.transaction?.openedBy === name) this.#end(true);
    else this.transaction?.release(name);
    return result;
  }

  #send(text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
    const { transaction } = this;
    const sent = this.send(text, parameters, structured);
    if (!transaction || !this.runtime.dialect.errorAbortsTransaction) return sent;
    return sent.catch((error: unknown) => {
      transaction.failed = true;
      throw error;
    });
  }

  async #hasFailed(): Promise<boolean> {
    if (!this.runtime.dialect.errorAbortsTransaction) return false;
    return this.send("SELECT 1").then(
      () => false,
      () => true,
    );
  }

  #end(committed: boolean): void {
    if (this.transaction) this.#due = this.#due.concat(this.transaction.end(committed));
    this.transaction = undefined;
    this.serializable = false;
  }
}

/** Calls each of `callbacks` after a transaction has ended, and then reports those that failed. */
export async function runCallbacks(runtime: Runtime, callbacks: readonly Callback[]): Promise<void> {
  const failures: unknown[] = [];
  for (const callback of callbacks) {
    try {
      await callback();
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
