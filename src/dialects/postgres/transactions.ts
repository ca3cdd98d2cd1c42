import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { raw, sql } from "../../base/sql/sql";
import type {
  BeginRequest,
  Control,
  OwnTransaction,
  TransactionDialect,
  TransactionOutcome,
  TransactionStatus,
  WatchedConnection,
} from "../../model/transaction-dialect";
import { controlsAmong, statementSplitter } from "../shared/transaction-sql";
import { askPglite, isPglite } from "./pglite";
import { literal } from "./syntax";
import { CONTEXT, contextJson, setting } from "./triggers/settings";

/** A setting that a single-statement write makes when it leaves a record for a later statement to record. */
export const UNRECORDED = "typeorm_versioned.unrecorded";

const STATUSES: Record<string, TransactionStatus | undefined> = { I: "idle", T: "open", E: "failed" };
const VETO = "history was not written";
const LONGEST_TIMEOUT = 2 ** 31 - 1;

const statementsOf = statementSplitter({
  comment: /--.*|\/\*(?:\/\*[^]*?\*\/|[^])*?\*\//,
  string: /\bE'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|'[^']*'|(?<![\w$])(?<tag>\$(?:[a-z_]\w*)?\$)[^]*?\k<tag>/,
  identifier: /"[^"]*"/,
});

/** What TypeORM sends around each `save()`. */
const USUAL = new Map<unknown, Control[]>(
  ["START TRANSACTION", "COMMIT"].map((text) => [text, controlsAmong(statementsOf(text))]),
);

export const postgresTransactions: TransactionDialect = {
  watch: (client) => new WatchedClient(client),
  controlsOf: (text) => USUAL.get(text) ?? controlsAmong(statementsOf(text)),
  scriptWithContext(text, context) {
    if (statementsOf(text).length < 2) return undefined;
    // A script takes no parameters. Unlike set_config(), SET takes no snapshot, so BEGIN can still choose its isolation.
    return `SET LOCAL ${CONTEXT} = ${literal(contextJson(context))}; ${text}`;
  },
};

/** Listens to the messages that a client of `pg` receives. The server ends each answer with the transaction's status. */
class WatchedClient implements WatchedConnection {
  #reported: TransactionStatus | undefined;
  #ended: TransactionOutcome | undefined;
  /** The tag of the last statement that completed within the current answer, or "ERROR". */
  #last = "";
  #vetoed = false;

  constructor(private readonly client: any) {
    // pg-native shows no messages, so it is asked each time.
    const { connection } = client;
    if (!connection?.prependListener) return;
    this.#reported = STATUSES[client.getTransactionStatus?.()];
    connection.prependListener("errorMessage", ({ message }: Error) => {
      this.#last = "ERROR";
      this.#vetoed ||= message.includes(VETO);
    });
    connection.prependListener("commandComplete", ({ text }: { text: string }) => this.#completed(text));
    connection.prependListener("readyForQuery", ({ status }: { status: string }) => {
      if (status === "I" && this.#reported !== "idle") this.#ended ??= this.#vetoed ? "vetoed" : "rolledBack";
      if (status !== "E") this.#vetoed = false;
      this.#reported = STATUSES[status];
      this.#last = "";
    });
  }

  // A query rejects at its error or its timeout, which is before the status arrives.
  get status(): TransactionStatus | undefined {
    return this.client.readyForQuery ? this.#reported : undefined;
  }

  get mayTimeOut(): boolean {
    return Boolean(this.client.connectionParameters?.query_timeout);
  }

  async ask(): Promise<TransactionStatus> {
    try {
      if (isPglite(this.client)) return await askPglite(this.client);
      // The two times are equal only in the first statement of a transaction.
      const { rows } = await this.client.query("SELECT 1 AS versioning_open WHERE now() <> statement_timestamp()");
      return this.#reported ?? (rows.length > 0 ? "open" : "idle");
    } catch (error: any) {
      if (error.code === "25P02") return "failed";
      throw error;
    }
  }

  takeEnd(): TransactionOutcome | undefined {
    const ended = this.#ended;
    this.#ended = undefined;
    return ended;
  }

  async begin(db: Connection, { inTransaction, recoverable, savepoint }: BeginRequest): Promise<OwnTransaction> {
    if (!inTransaction) {
      const abort = (): Promise<unknown> => this.#cleanUp(db, "ROLLBACK");
      const commit = (): Promise<unknown> => db.query(sql`COMMIT`);
      const opening = sql`START TRANSACTION`;
      // The application's code, which a call or a hook may run, could reach the connection past the plugin.
      if (!recoverable) return { opening, commit, abort };
      try {
        await db.query(opening);
      } catch (error) {
        // After a timeout it may yet begin.
        await abort().catch(() => undefined);
        throw error;
      }
      return { commit, abort };
    }
    // Savepoints are dear here, and mostly needless: the database's own errors abort the transaction anyway.
    const hasSavepoint = recoverable || this.mayTimeOut;
    const release = `RELEASE SAVEPOINT ${savepoint.text}`;
    if (hasSavepoint) await db.query(sql`SAVEPOINT ${savepoint}`);
    // Without a savepoint, failing on purpose is what keeps an unrecorded write from being committed.
    const undo = hasSavepoint ? `ROLLBACK TO SAVEPOINT ${savepoint.text}; ${release}` : failWhen("true");
    return {
      commit: () => (hasSavepoint ? db.query(raw(release)) : Promise.resolve()),
      abort: (error) => (this.#wasAbortedBy(error) ? Promise.resolve() : this.#cleanUp(db, undo)),
    };
  }

  async failIfUnrecorded(db: Connection, error: unknown): Promise<void> {
    if (!this.#wasAbortedBy(error)) await this.#cleanUp(db, failWhen(`${setting(UNRECORDED)} IS NOT NULL`));
  }

  #completed(tag: string): void {
    // COMMIT is answered with ROLLBACK in a failed transaction. So is ROLLBACK TO, which ends nothing.
    if (tag === "COMMIT") this.#ended ??= "committed";
    else if (tag === "PREPARE TRANSACTION") this.#ended ??= "unknown";
    else if (this.#last === "ROLLBACK" && /^(BEGIN|START)/.test(tag)) this.#ended ??= "rolledBack";
    this.#last = tag;
  }

  /** A timeout is the driver's error and not the server's, and a hook may throw that of another connection. */
  #wasAbortedBy(error: unknown): boolean {
    if (!(driverError(error) as { severity?: string } | undefined)?.severity) return false;
    return this.#reported !== "open" || this.#last === "ERROR";
  }

  /**
   * Sends what takes a write back. Behind a statement that has timed out, it would time out too, and `pg` would drop it
   * unsent. So there it is queued without a limit, ahead of whatever comes next, and the caller does not wait for it.
   */
  async #cleanUp(db: Connection, text: string): Promise<unknown> {
    if (!this.mayTimeOut || this.status) return db.query(raw(text));
    // Older releases take a query's own limit only from an instance of Query.
    const query = new this.client.constructor.Query(text, undefined, () => undefined);
    this.client.query(Object.assign(query, { query_timeout: LONGEST_TIMEOUT }));
    return undefined;
  }
}

function failWhen(condition: string): string {
  return `SELECT (CASE WHEN ${condition} THEN '${VETO}' END)::integer`;
}
