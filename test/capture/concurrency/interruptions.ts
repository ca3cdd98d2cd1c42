import type { DataSource, EntityManager, QueryRunner } from "typeorm";
import type { DatabaseKind } from "../../support/database-kinds";
import type { TestDatabase } from "../../support/databases";
import { ALL, LEDGER } from "./ledger";

const codeOf = (error: any): string => error?.driverError?.code ?? error?.code;

/** The database's own ways of telling one of two writers to try again. */
export const isRetryable = (error: unknown) =>
  ["40001", "40P01", "ER_LOCK_DEADLOCK", "ER_CHECKREAD"].includes(codeOf(error));
export const isLockTimeout = (error: unknown) =>
  ["55P03", "ER_LOCK_WAIT_TIMEOUT", "SQLITE_BUSY"].includes(codeOf(error));

const NO_WAITING: Record<DatabaseKind, string> = {
  sqlite: "PRAGMA busy_timeout = 0",
  postgres: "SET lock_timeout = 5",
  mariadb: "SET innodb_lock_wait_timeout = 0",
};

/** A second connection that fails where it would wait for a lock, so that tests need not guess how long to wait. */
export async function connectImpatiently(db: TestDatabase): Promise<DataSource> {
  const { dataSource } = await db.connect(LEDGER, ALL, { poolSize: 1 });
  await dataSource.query(NO_WAITING[db.kind]);
  return dataSource;
}

/** Options for a DataSource that is to be interrupted: better-sqlite3 needs no connection for a cached statement. */
export const UNCACHED = { statementCacheSize: 0 };

/** Runs `work` on one connection, with `interruption` before its statement number `step`. False if it had fewer. */
export async function interruptedAt(
  step: number,
  runner: QueryRunner,
  work: (manager: EntityManager) => Promise<unknown>,
  interruption: () => Promise<unknown>,
): Promise<boolean> {
  // Every statement starts by asking for the connection, while the plugin's own do not pass the runner's query().
  const connect = runner.connect.bind(runner);
  let statements = 0;
  const spy = jest.spyOn(runner, "connect").mockImplementation(async () => {
    if (++statements === step) await interruption();
    return connect();
  });
  try {
    await work(runner.manager);
    return statements >= step;
  } finally {
    spy.mockRestore();
    await runner.release();
  }
}
