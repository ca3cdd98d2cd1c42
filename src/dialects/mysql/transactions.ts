import type { DataSource } from "typeorm";
import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { type Sql, sql } from "../../base/sql/sql";
import type {
  BeginRequest,
  OwnTransaction,
  TransactionDialect,
  TransactionOutcome,
  TransactionStatus,
  WatchedConnection,
} from "../../model/transaction-dialect";
import { controlsAmong } from "../shared/transaction-sql";
import { ServerStatus, statementsOf, statusOf } from "./server-status";

const watched = new WeakMap<object, WatchedMysql>();
const underTableLocks = new WeakSet<Connection>();

export function mysqlTransactions({ driver }: DataSource): TransactionDialect {
  // From its first use, since a table lock cannot be asked about later.
  const { obtainMasterConnection } = driver as any;
  driver.obtainMasterConnection = async (): Promise<unknown> => {
    const connection = await obtainMasterConnection.call(driver);
    watch(connection);
    return connection;
  };
  return { watch, controlsOf: (text) => controlsAmong(statementsOf(text)) };
}

/** Whether the operation that uses `db` runs under `LOCK TABLES`, where an alias that was not locked is an error. */
export async function hasTableLocks(db: Connection, anyTable: Sql): Promise<boolean> {
  if (!underTableLocks.has(db)) return false;
  try {
    await db.query(sql`SELECT 1 FROM ${anyTable} versioning_unlocked LIMIT 0`);
    return false;
  } catch (error) {
    if (driverError(error)?.code === "ER_TABLE_NOT_LOCKED") return true;
    throw error;
  }
}

function watch(connection: object): WatchedMysql {
  if (!watched.has(connection)) watched.set(connection, new WatchedMysql(connection));
  return watched.get(connection)!;
}

class WatchedMysql implements WatchedConnection {
  /** The drivers count a statement's time from when they send it, so none is dropped. */
  readonly mayTimeOut = false;
  readonly #server: ServerStatus;

  constructor(private readonly connection: any) {
    this.#server = new ServerStatus(connection);
  }

  get status(): TransactionStatus | undefined {
    return this.#server.status;
  }

  ask(): Promise<TransactionStatus> {
    return new Promise((resolve, reject) => {
      this.connection.query("DO 0", (error: Error | null, result: { serverStatus: number }) =>
        error ? reject(error) : resolve(statusOf(result.serverStatus)),
      );
    });
  }

  takeEnd(): TransactionOutcome | undefined {
    const { ended } = this.#server;
    this.#server.ended = undefined;
    return ended;
  }

  async begin(db: Connection, { inTransaction, savepoint }: BeginRequest): Promise<OwnTransaction> {
    const { tablesLocked } = this.#server;
    if (tablesLocked) underTableLocks.add(db);
    else underTableLocks.delete(db);

    if (inTransaction) {
      await db.query(sql`SAVEPOINT ${savepoint}`);
      // The next savepoint of this name replaces it, which saves a round trip to release it.
      return { commit: () => Promise.resolve(), abort: () => db.query(sql`ROLLBACK TO SAVEPOINT ${savepoint}`) };
    }
    // START TRANSACTION would release table locks. Switching autocommit back on commits.
    const autocommit = (): Promise<unknown> => db.query(sql`SET autocommit = 1`);
    const own: OwnTransaction = tablesLocked
      ? { commit: autocommit, abort: () => db.query(sql`ROLLBACK AND NO CHAIN`).finally(autocommit) }
      : { commit: () => this.#end(db, sql`COMMIT`), abort: () => this.#end(db, sql`ROLLBACK`) };
    try {
      await db.query(tablesLocked ? sql`SET autocommit = 0` : sql`START TRANSACTION`);
    } catch (error) {
      // After a timeout it may yet begin.
      await own.abort(error).catch(() => undefined);
      throw error;
    }
    return own;
  }

  async #end(db: Connection, statement: Sql): Promise<void> {
    await db.query(statement);
    // With completion_type = CHAIN, that has begun another.
    if (this.status === "open") await db.query(sql`ROLLBACK AND NO CHAIN`);
  }
}
