import type { DataSource, EntityManager } from "typeorm";
import { VersioningError } from "../../base/errors";
import { invalidOption } from "../../base/options-check";
import { type Connection, connectionThrough } from "../../base/sql/connection";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { type CallScope, transact } from "../../capture/entry/scope";
import { findRuntime, type Runtime } from "../../capture/runtime/runtime";
import { runCallbacks } from "../../capture/session/session";
import type { Callback } from "../../capture/session/transaction";
import { databaseFor } from "../../dialects/dialect-for";
import { Catalog } from "../../model/catalog";
import { writeSql } from "../../model/statement";
import type { Writer } from "../rows/write-rows";

/** An open transaction that takes copies. */
export interface TargetTransaction {
  writer: Writer;
  manager: EntityManager;
  /** These callbacks, and those of `afterRollback`, wait for the outermost transaction. */
  afterCommit(callback: Callback): void;
  afterRollback(callback: Callback): void;
}

/** A DataSource, with the plugin or without, that copies go to. */
export interface Destination {
  dataSource: DataSource;
  catalog: Catalog;
  /** The tenant that a call is confined to there. */
  tenant?: string;
  transact<T>(work: (transaction: TargetTransaction) => Promise<T>, options: { comment?: string }): Promise<T>;
}

export function destinationOf(scope: CallScope, into: DataSource | EntityManager | undefined): Destination {
  if (into === undefined) return versioned(scope);
  if (typeof (into as Partial<DataSource> | null)?.createQueryBuilder !== "function") {
    throw invalidOption("clone()", `"into" must be a DataSource or an EntityManager`);
  }
  const [dataSource, manager] = "manager" in into ? [into, into.manager] : [dataSourceOf(into), into];
  if (!dataSource.isInitialized) throw invalidOption("clone()", `the DataSource of "into" is not initialized`);
  if (dataSource === scope.runtime.dataSource && into === dataSource) return versioned(scope);
  const runtime = findRuntime(dataSource);
  const tenant = runtime?.options.tenant === undefined ? undefined : scope.tenant;
  return runtime ? versioned({ runtime, manager, tenant }) : plain(scope.runtime, dataSource, manager);
}

function versioned(scope: CallScope): Destination {
  const { dataSource, catalog } = scope.runtime;
  return {
    dataSource,
    catalog,
    tenant: scope.tenant,
    transact: (work, options) =>
      transact(
        scope,
        ({ operation, manager }) =>
          work({
            writer: operation,
            manager,
            afterCommit: (callback) => operation.transaction.afterCommit(callback),
            afterRollback: (callback) => operation.transaction.afterRollback(callback),
          }),
        options,
      ),
  };
}

function plain(source: Runtime, dataSource: DataSource, outer: EntityManager): Destination {
  if (outer.queryRunner?.isTransactionActive) {
    throw new VersioningError(
      "NOT_SET_UP",
      `Cannot clone into an open transaction of a DataSource without the plugin, whose end it would not hear of. ` +
        `Give the DataSource itself as "into", or set that up with withVersioning().`,
    );
  }
  const dialect = databaseFor(dataSource.options).dialect(dataSource);
  const catalog = new Catalog(dataSource, dialect, { optionsOf: () => undefined, storeOf: () => undefined as never });

  const writerOn = ({ queryRunner }: EntityManager): Writer => {
    const query: Connection["query"] = (statement) =>
      queryRunner!.query(...statement.render(dialect.numbersParameters), true);
    const db = connectionThrough(query);
    const nothingExpected = { has: () => false, keys: () => [], retried: false };
    return {
      db,
      runtime: { catalog },
      run: (statement) => query(writeSql(statement)),
      insert: async (statement) => (await dialect.write(db, statement, nothingExpected)).keys,
    };
  };
  return {
    dataSource,
    catalog,
    async transact(work) {
      const [committed, rolledBack]: Callback[][] = [[], []];
      const afterCommit = (callback: Callback): void => void committed.push(callback);
      const afterRollback = (callback: Callback): void => void rolledBack.push(callback);
      const result = await outer
        .transaction((manager) => work({ writer: writerOn(manager), manager, afterCommit, afterRollback }))
        .catch(async (error: unknown) => {
          await runCallbacks(source, rolledBack);
          throw error;
        });
      await runCallbacks(source, committed);
      return result;
    },
  };
}
