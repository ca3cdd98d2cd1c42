import type { Driver, QueryRunner, Table } from "typeorm";
import { AbstractSqliteQueryRunner } from "typeorm/driver/sqlite-abstract/AbstractSqliteQueryRunner";
import { BaseQueryRunner } from "typeorm/query-runner/BaseQueryRunner";
import { withCallerStack } from "../src/base/caller-stack";
import { dataSourceOf } from "../src/base/typeorm/metadata";
import { currentContext } from "../src/base/version-context";
import {
  ACCESS,
  accessOf,
  findSession,
  precedesHistory,
  query,
  SEND,
  statementsByParameters,
} from "../src/capture/entry/access";
import { bypasses } from "../src/capture/entry/bypass";
import { captureClear } from "../src/capture/record/capture-clear";
import { findRuntime } from "../src/capture/runtime/runtime";
import { mendTriggers } from "../src/capture/session/trigger-migrations";
import { dropHistoryOfDatabase } from "../src/write/migrations/version-table";
import { hideFieldIndexes } from "./field-indexes";

const BASES: unknown[] = [BaseQueryRunner.prototype, AbstractSqliteQueryRunner.prototype];

/** Wraps the methods of the class of a driver's query runners, which costs nothing for each runner. */
export function interceptRunners(driver: Driver): void {
  let prototype = Object.getPrototypeOf(driver.createQueryRunner("master"));
  // TypeORM's own class, should the application have extended it.
  while (!BASES.includes(Object.getPrototypeOf(prototype))) prototype = Object.getPrototypeOf(prototype);
  if (prototype[SEND]) return;
  const { query: send, clearTable, clearDatabase, loadTables, beforeMigration, afterMigration } = prototype;
  prototype[SEND] = send;

  prototype.query = function (text: string, parameters?: unknown[], structured?: boolean): Promise<unknown> {
    if (!this[ACCESS]) {
      const runtime = findRuntime(dataSourceOf(this));
      const built = parameters !== undefined && statementsByParameters.has(parameters);
      if (!runtime || (!built && bypasses(runtime, this, text, structured))) {
        return send.call(this, text, parameters, structured);
      }
    }
    return query(accessOf(this), text, parameters, structured);
  };
  prototype.clearTable = async function (path: string, options?: { cascade?: boolean }): Promise<void> {
    const runtime = findRuntime(dataSourceOf(this));
    const table = runtime?.records(currentContext()) && runtime.catalog.tableAt(path);
    if (!table || (await precedesHistory(accessOf(this).session))) return clearTable.call(this, path, options);
    // Only TypeORM 1 knows the second argument.
    const cascade = Boolean(options?.cascade) && clearTable.length > 1;
    const plainly = (): Promise<void> => clearTable.call(this, path, options);
    // TypeORM refuses this.
    if (cascade && !table.dialect.clearsWithCascade) return plainly();
    const { session, lock } = accessOf(this);
    try {
      await captureClear(session, lock, table, cascade, plainly);
    } catch (error) {
      throw withCallerStack(error);
    }
  };
  prototype.clearDatabase = async function (database?: string): Promise<void> {
    await clearDatabase.call(this, database);
    if (database && findRuntime(dataSourceOf(this))) await dropHistoryOfDatabase(this, database);
  };
  prototype.loadTables = async function (names?: string[]): Promise<Table[]> {
    const runtime = findRuntime(dataSourceOf(this));
    const load = (): Promise<Table[]> => loadTables.call(this, names);
    if (!runtime) return load();
    const tables = await (runtime.dialect.sharesConnection ? uninterrupted(this, load) : load());
    tables.forEach(hideFieldIndexes);
    return tables;
  };
  prototype.beforeMigration = function (): Promise<void> {
    if (findRuntime(dataSourceOf(this))) accessOf(this).session.migrating = true;
    return beforeMigration.call(this);
  };
  prototype.afterMigration = async function (): Promise<void> {
    const session = findSession(this);
    if (session) {
      session.migrating = false;
      await session.take(session.root, () => mendTriggers(session));
    }
    return afterMigration.call(this);
  };
}

/** For reads of which some go straight to the driver. They would overtake those that wait, and see a different schema. */
function uninterrupted<T>(runner: QueryRunner, read: () => Promise<T>): Promise<T> {
  const { session, lock } = accessOf(runner);
  return session.take(lock, (own) => own.runInside(read));
}
