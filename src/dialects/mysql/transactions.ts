import { type DataSource, QueryFailedError } from "typeorm";
import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { raw, type Sql, sql } from "../../base/sql/sql";
import type {
  BeginRequest,
  OwnTransaction,
  SnapshotState,
  TransactionDialect,
  TransactionOutcome,
  TransactionStatus,
  WatchedConnection,
} from "../../model/transaction-dialect";
import { controlsAmong } from "../shared/transaction-sql";
import type { CombiningConnection } from "./combining-connection";
import { START } from "./compound";
import { ServerStatus, statementsOf, statusOf } from "./server-status";

const CLIENT_MULTI_RESULTS = 0x20000;
// MySQL reads the first comment and MariaDB the second. The LIMIT overrides `sql_select_limit`.
const IS_SERIALIZABLE =
  "SELECT 1 FROM DUAL WHERE /*!80000 @@transaction_isolation */ /*M! @@tx_isolation */ = 'SERIALIZABLE' LIMIT 1";

const watched = new WeakMap<object, WatchedMysql>();
/** Where each has last begun an operation. */
const inUse = new WeakMap<Connection, WatchedMysql>();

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
  if (!inUse.get(db.whole ?? db)?.tablesLocked) return false;
  try {
    await db.query(sql`SELECT 1 FROM ${anyTable} versioning_unlocked LIMIT 0`);
    return false;
  } catch (error) {
    if (driverError(error)?.code === "ER_TABLE_NOT_LOCKED") return true;
    throw error;
  }
}

/** Whether that is the isolation level of the session in which `db` runs an operation. */
export function isSerializable(db: Connection): Promise<boolean> {
  return inUse.get(db.whole ?? db)!.isSerializable();
}

function watch(connection: object): WatchedMysql {
  if (!watched.has(connection)) watched.set(connection, new WatchedMysql(connection));
  return watched.get(connection)!;
}

class WatchedMysql implements WatchedConnection {
  /** The drivers count a statement's time from when they send it, so none is dropped. */
  readonly mayTimeOut = false;
  readonly #server: ServerStatus;
  readonly #runsCompounds: boolean;

  constructor(private readonly connection: any) {
    this.#server = new ServerStatus(connection);
    const greeting = connection._handshakePacket ?? connection._protocol?._handshakeInitializationPacket;
    const takesSeveralResults = Boolean(connection.config?.clientFlags & CLIENT_MULTI_RESULTS);
    this.#runsCompounds = takesSeveralResults && /MariaDB/.test(greeting?.serverVersion ?? "");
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

  get tablesLocked(): boolean {
    return this.#server.tablesLocked;
  }

  /** Asks once, and again after a statement that may have changed it. */
  async isSerializable(): Promise<boolean> {
    this.#server.isSerializable ??= await new Promise<boolean>((resolve, reject) => {
      this.connection.query(IS_SERIALIZABLE, (error: Error | null, rows: unknown[]) =>
        error ? reject(new QueryFailedError(IS_SERIALIZABLE, [], error)) : resolve(rows.length > 0),
      );
    });
    return this.#server.isSerializable;
  }

  get snapshot(): SnapshotState {
    return this.#server.snapshot.state;
  }

  async begin(given: Connection, request: BeginRequest): Promise<OwnTransaction> {
    const db = given as CombiningConnection;
    const { tablesLocked } = this.#server;
    inUse.set(db, this);

    const outer = db.combines;
    const combines = this.#runsCompounds && !tablesLocked && !request.audible;
    if (!combines) await db.sendDeferred();
    db.combines = combines;
    const restore = (): void => void (db.combines = outer);
    try {
      const own = await (request.inTransaction ? savepoint(db, request.savepoint) : this.#transaction(db));
      return { commit: () => own.commit().finally(restore), abort: (error) => own.abort(error).finally(restore) };
    } catch (error) {
      restore();
      throw error;
    }
  }

  async #transaction(db: CombiningConnection): Promise<OwnTransaction> {
    // START TRANSACTION would release table locks. Switching autocommit back on commits.
    const { tablesLocked, snapshot } = this.#server;
    const opening = raw(tablesLocked ? "SET autocommit = 0" : START);
    const autocommit = (): Promise<unknown> => db.query(sql`SET autocommit = 1`);
    const end = async (statement: Sql): Promise<void> => {
      await db.close(statement);
      // With completion_type = CHAIN, that has begun another.
      if (this.status === "open") await db.query(sql`ROLLBACK AND NO CHAIN`);
    };
    const abort = (): Promise<unknown> => {
      db.discard(opening);
      return tablesLocked ? db.query(sql`ROLLBACK AND NO CHAIN`).finally(autocommit) : end(sql`ROLLBACK`);
    };
    try {
      await db.open(opening);
    } catch (error) {
      // After a timeout it may yet begin.
      await abort().catch(() => undefined);
      throw error;
    }
    if (db.combines) snapshot.state = "none";
    return { commit: tablesLocked ? autocommit : () => end(sql`COMMIT`), abort };
  }
}

/** The next savepoint of this name replaces it, which saves a round trip to release it. */
async function savepoint(db: CombiningConnection, name: Sql): Promise<OwnTransaction> {
  const opening = sql`SAVEPOINT ${name}`;
  await db.open(opening);
  return {
    commit: () => db.close(),
    abort: async () => db.discard(opening) || db.query(sql`ROLLBACK TO SAVEPOINT ${name}`),
  };
}
