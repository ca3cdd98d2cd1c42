import { QueryFailedError } from "typeorm";
import { VersioningError } from "../../base/errors";
import type {
  Control,
  TransactionDialect,
  TransactionOutcome,
  TransactionStatus,
  WatchedConnection,
} from "../../model/transaction-dialect";
import { type Callback, Transaction } from "./transaction";

const trackers = new WeakMap<object, TransactionTracker>();

/**
 * Keeps a `Transaction` for as long as the server has one open on a connection. It belongs to the driver's connection
 * and not to a query runner, since a transaction can begin before a runner and outlast it.
 */
export class TransactionTracker {
  transaction: Transaction | undefined;
  /** Whether the application set the transaction to SERIALIZABLE. */
  serializable = false;
  /** The callbacks of transactions that have ended. */
  due: Callback[] = [];

  private constructor(readonly connection: WatchedConnection) {}

  static of(driverConnection: object, dialect: TransactionDialect): TransactionTracker {
    let tracker = trackers.get(driverConnection);
    if (!tracker) {
      tracker = new TransactionTracker(dialect.watch(driverConnection));
      trackers.set(driverConnection, tracker);
    }
    return tracker;
  }

  /** Catches up with what the server has reported. `outcome` is for an end of which the driver tells no more. */
  update(outcome: TransactionOutcome = "unknown", status = this.connection.status): void {
    const ended = this.connection.takeEnd();
    if (ended || status === "idle") this.#end(ended ?? outcome);
    if (!status || status === "idle") return;
    this.transaction ??= new Transaction();
    this.transaction.failed = status === "failed";
  }

  /** The same, but asks the server if it has not said. */
  async refresh(outcome?: TransactionOutcome): Promise<void> {
    this.update(outcome, this.connection.status ?? (await this.#ask()));
  }

  /** Notes that the plugin has begun a transaction. */
  beginOwn(): Transaction {
    this.end(undefined);
    this.transaction = new Transaction(true);
    return this.transaction;
  }

  /** Runs `send`, which sends SQL of the application's that has these `controls`, and notes what came of it. */
  async follow(controls: readonly Control[], send: () => Promise<unknown>): Promise<unknown> {
    const has = (verb: Control["verb"]): boolean => controls.some((control) => control.verb === verb);
    // If the transaction has ended unseen, these would succeed all the same.
    if (this.transaction && (has("begin") || (has("commit") && this.transaction.hasCallbacks))) await this.refresh();
    else this.update();

    let result: unknown;
    try {
      result = await send();
    } catch (error) {
      // Only a lost connection fails a rollback, unless there is nothing to roll back.
      if (controls.length === 1 && has("rollback") && this.connection.status !== "open") this.end("rolledBack");
      else this.update("rolledBack");
      throw error;
    }
    const outcomes = controls.map((control) => this.apply(control));
    // On SQLite, releasing the savepoint that began a transaction commits it.
    if (has("release")) await this.refresh("committed");
    else this.update();

    if (!controls.some(({ verb }, index) => verb === "commit" && outcomes[index] === "vetoed")) return result;
    throw new VersioningError(
      "UNRECORDABLE_WRITE",
      "The transaction was rolled back, because one of its writes had failed before its versions were written. " +
        "Let the error of that write end the transaction, and then run it again.",
    );
  }

  /** Notes what a statement did that has succeeded. Returns how it ended the transaction, if it did. */
  apply({ verb, name }: Control): TransactionOutcome | undefined {
    if (verb === "commit") return this.end(this.transaction?.failed ? "rolledBack" : "committed");
    if (verb === "rollback") return this.end("rolledBack");
    if (verb === "begin") this.update();
    else if (verb === "savepoint") (this.transaction ??= new Transaction()).savepoint(name);
    else if (verb === "rollbackTo") this.transaction?.rollbackTo(name);
    else if (verb === "release") this.transaction?.release(name);
    else if (verb === "serializable") this.serializable = true;
    return undefined;
  }

  /** The server's word comes before `expected`. With neither, no callback is called. */
  end(expected: TransactionOutcome | undefined): TransactionOutcome | undefined {
    const outcome = this.connection.takeEnd() ?? expected;
    this.#end(outcome);
    return outcome;
  }

  #end(outcome: TransactionOutcome | undefined): void {
    // On MySQL the isolation level is set before its transaction begins.
    if (!this.transaction) return;
    if (outcome) this.due = this.due.concat(this.transaction.end(outcome));
    this.transaction = undefined;
    this.serializable = false;
  }

  async #ask(): Promise<TransactionStatus> {
    try {
      return await this.connection.ask();
    } catch (error) {
      throw new QueryFailedError("/* transaction status */", [], error as Error);
    }
  }
}
