import type { Connection } from "../../base/sql/connection";
import { sql } from "../../base/sql/sql";
import type {
  BeginRequest,
  OwnTransaction,
  TransactionDialect,
  TransactionOutcome,
  TransactionStatus,
  WatchedConnection,
} from "../../model/transaction-dialect";
import { controlsAmong, statementSplitter } from "../shared/transaction-sql";
import { type Housekeeper, housekeeperOf } from "./housekeeping";

/** Fails inside a transaction. Outside one it does nothing, since the temporary database ignores this setting. */
export const PROBE = "PRAGMA temp.synchronous = OFF";

const statementsOf = statementSplitter({
  comment: /--.*|\/\*[^]*?\*\//,
  string: /'[^']*'/,
  identifier: /"[^"]*"|`[^`]*`|\[[^\]]*\]/,
});

export const sqliteTransactions: TransactionDialect = {
  watch: (database) => new WatchedDatabase(database),
  // A query runner runs only the first statement of its text.
  controlsOf: (text) => controlsAmong(statementsOf(text).slice(0, 1)),
};

/** A database of `better-sqlite3`, which has a property for its status, or of `sqlite3`, which must be asked. */
class WatchedDatabase implements WatchedConnection {
  readonly mayTimeOut = false;
  /** What the application last told the driver itself to do with a transaction. It counts once that is seen to be over. */
  #requested: TransactionOutcome | undefined;
  #ended: TransactionOutcome | undefined;

  readonly #keep: Housekeeper;

  constructor(private readonly database: any) {
    this.#keep = housekeeperOf(database);
    // The status alone would miss one transaction's end if the next begins at once.
    for (const method of ["exec", "run"].filter((name) => name in database)) {
      const original = database[method];
      database[method] = (text: unknown, ...rest: unknown[]): unknown => {
        this.#note(text);
        return original.call(database, text, ...rest);
      };
    }
  }

  get status(): TransactionStatus | undefined {
    const { inTransaction } = this.database;
    return inTransaction === undefined ? undefined : this.#report(inTransaction);
  }

  ask(): Promise<TransactionStatus> {
    return new Promise((resolve, reject) => {
      // Unlike the other methods, exec() waits for all statements that were started before it.
      this.database.exec(PROBE, (error: Error | null) => {
        if (!error || error.message.includes("inside a transaction")) resolve(this.#report(Boolean(error)));
        // That the database is closed is for TypeORM to say.
        else if (!this.database.open) resolve("idle");
        else reject(error);
      });
    });
  }

  takeEnd(): TransactionOutcome | undefined {
    const ended = this.#ended;
    this.#ended = undefined;
    return ended;
  }

  // A savepoint works both inside and outside a transaction, and TypeORM's own count of them is left alone.
  async begin(db: Connection, { savepoint, versionTable }: BeginRequest): Promise<OwnTransaction> {
    const commit = (): Promise<unknown> => db.query(sql`RELEASE ${savepoint}`);
    const abort = (): Promise<unknown> => db.query(sql`ROLLBACK TO ${savepoint}`).then(commit);
    await db.query(sql`SAVEPOINT ${savepoint}`);
    try {
      // Takes the write lock first: a transaction that has read already fails on a busy file instead of waiting.
      await this.#keep(db, sql`DELETE FROM ${versionTable} WHERE 0`);
    } catch (error) {
      await abort();
      throw error;
    }
    return { commit, abort };
  }

  #note(text: unknown): void {
    for (const { verb } of controlsAmong(statementsOf(text))) {
      if (verb === "commit") this.#requested = "committed";
      else if (verb === "rollback") this.#requested = "rolledBack";
      else if (verb === "begin") this.#report(false);
    }
  }

  #report(inTransaction: boolean): TransactionStatus {
    if (!inTransaction) this.#ended ??= this.#requested;
    this.#requested = undefined;
    return inTransaction ? "open" : "idle";
  }
}
