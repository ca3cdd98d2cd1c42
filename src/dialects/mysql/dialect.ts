import type { DataSource } from "typeorm";
import { driverError } from "../../base/sql/driver-error";
import { NOTHING, raw, sql } from "../../base/sql/sql";
import type { Dialect, Failure } from "../../model/dialect";
import { amongTuples, columnList } from "../shared/tuples";
import { comparableTime } from "../shared/value-text";
import { mysqlCodec } from "./codec";
import { CombiningConnection } from "./combining-connection";
import { mayHaveLostText, protectOwnReads } from "./connections";
import { currentKeys } from "./current-keys";
import { driverSettings } from "./driver-settings";
import { checkDeclaredEngine, checkEngines } from "./engines";
import { openMysqlFeed } from "./feed";
import { fencedHeads, headsInSnapshot } from "./heads";
import { keepingInsertId } from "./insert-id";
import { linkList } from "./link-list";
import { sendInPieces } from "./long-values";
import { bindExactText, WithExactText } from "./own-text";
import { honorSafeUpdates, pastSafeUpdates } from "./safe-updates";
import { mayBeMisdated } from "./skipped-hour";
import { mysqlStateQueries } from "./state-queries";
import { mysqlInspector } from "./table-inspector";
import { asText, quote, state } from "./syntax";
import { mysqlTransactions } from "./transactions";
import { mysqlVersionAccess } from "./version-access";
import { writeOnMysql } from "./write";

const FAILURES: Record<string, Failure | undefined> = {
  ER_NO_SUCH_TABLE: "missingTable",
  ER_BAD_FIELD_ERROR: "missingColumn",
  ER_DBACCESS_DENIED_ERROR: "databasePrivilege",
  ER_LOCK_DEADLOCK: "deadlock",
  ER_TABLE_NOT_LOCKED: "tableNotLocked",
  ER_TABLE_NOT_LOCKED_FOR_WRITE: "tableNotLocked",
  ER_DUP_ENTRY: "unique",
  ER_NO_REFERENCED_ROW_2: "foreignKey",
  ER_ROW_IS_REFERENCED_2: "foreignKey",
  ER_BAD_NULL_ERROR: "notNull",
  ER_NO_DEFAULT_FOR_FIELD: "notNull",
};

/** By number, since the driver knows MariaDB's errors under the names of others. These lack the state 22 of data errors. */
const VALUE_ERRORS = [1265, 1366, 1411, 3819, 4025];

function refusesValue(error: unknown): boolean {
  const { errno = 0, sqlState = "" } = (driverError(error) ?? {}) as { errno?: number; sqlState?: string };
  return sqlState.startsWith("22") || VALUE_ERRORS.includes(errno);
}

function isNumberTaken(error: unknown): boolean {
  const { code, sql: text = "", sqlMessage = "" } = (driverError(error) ?? {}) as Record<string, string | undefined>;
  return code === "ER_DUP_ENTRY" && /_record'/.test(sqlMessage) && text.includes("(entity_type, entity_id, version, ");
}

export function mysqlDialect(dataSource: DataSource): Dialect {
  protectOwnReads(dataSource);
  bindExactText(dataSource);
  const hasTypeCast = driverSettings(dataSource.options).typeCast !== undefined;
  return {
    numbersParameters: false,
    sharesConnection: false,
    errorAbortsTransaction: false,
    locksGaps: true,
    reportsUnexpectedRows: true,
    conflictsOnAnyKey: true,
    clearsWithCascade: false,
    returnsInOrder: false,
    now: raw("UTC_TIMESTAMP(3)"),
    onNumberTaken: NOTHING,
    byPrimaryKey: " FORCE INDEX (PRIMARY)",
    currentRead: " FOR UPDATE",
    supplyingGenerated: NOTHING,
    defaultRow: raw("() VALUES ()"),

    states: mysqlStateQueries,
    inspector: mysqlInspector,
    misreading: {
      suspects: (version) => hasTypeCast || mayBeMisdated(version) || mayHaveLostText(dataSource, version),
      instantText: (column) => `CONCAT(REPLACE(${asText(column)}, ' ', 'T'), 'Z')`,
    },

    quote,
    state,
    asText,
    codec: (column) => mysqlCodec(dataSource, column),
    instant: (date) => sql`CAST(${comparableTime(date)} AS DATETIME(3))`,
    latest: (first, second) => sql`GREATEST(${first}, CAST(${second} AS DATETIME(3)))`,
    ago: (milliseconds) => raw(`(UTC_TIMESTAMP(3) - INTERVAL ${milliseconds}000 MICROSECOND)`),
    versionAccess: mysqlVersionAccess,
    openFeed: openMysqlFeed,
    actorIs: (id) => sql`v.actor_id = ${id}`,
    among: amongTuples,
    currentKeys,
    evaluating: (where) => sql`IF((${where}), 1, 2)`,
    linkList,
    lock: () => " FOR UPDATE",
    checkTable: checkDeclaredEngine,
    async admit(db, runner, statement) {
      await checkEngines(db, statement.table);
      await honorSafeUpdates(db, runner, statement);
    },
    deliver: (statement, send) =>
      pastSafeUpdates(statement, (whole) => sendInPieces(whole, (piece) => send(new WithExactText(piece)))),
    combining: (query) => new CombiningConnection(query),
    transactions: mysqlTransactions(dataSource),

    // Servers with sql_require_primary_key refuse even a temporary table that has none.
    // The default engine for those may be MEMORY, which takes no long text and soon fills up.
    async stage(db, name, { template, rows, key }) {
      await db.query(
        sql`CREATE TEMPORARY TABLE ${name} (PRIMARY KEY (${columnList(key)})) ENGINE = InnoDB ${template}`,
      );
      // MySQL allows no FOR UPDATE in the query that creates a table.
      if (rows) await db.query(sql`INSERT INTO ${name} ${rows}`);
    },
    unstage: (db, name) => db.query(sql`DROP TEMPORARY TABLE IF EXISTS ${name}`),

    write: writeOnMysql,
    heads: fencedHeads,
    headsInSnapshot,
    keepingInsertId,

    // TRUNCATE commits by itself, so no version could be written with it. These two statements have its effect.
    async clear(db, table, _cascade, record) {
      const { database, tableName } = dataSource.driver.parseTableName(table.metadata);
      const referrers = await db.rows(sql`
        SELECT 1 FROM information_schema.REFERENTIAL_CONSTRAINTS
        WHERE UNIQUE_CONSTRAINT_SCHEMA = ${database} AND REFERENCED_TABLE_NAME = ${tableName}
          AND TABLE_NAME <> REFERENCED_TABLE_NAME AND @@foreign_key_checks`);
      // The server refuses this one, with the error that the caller knows.
      if (referrers.length > 0) await db.query(sql`TRUNCATE TABLE ${table.sql}`);
      await checkEngines(db, table);
      await record([table], async (inside) => {
        await inside.query(sql`SET @versioning_checks = @@foreign_key_checks, foreign_key_checks = 0`);
        await inside
          .query(sql`DELETE FROM ${table.sql}`)
          .finally(() => inside.query(sql`SET foreign_key_checks = @versioning_checks`));
      });
      await db.query(sql`ALTER TABLE ${table.sql} AUTO_INCREMENT = 1`);
    },

    advanceGenerator: () => Promise.resolve(),
    missingColumn: (message) => /^Unknown column '(.+)' in '/.exec(message)?.[1],
    failureOf: (error) =>
      isNumberTaken(error)
        ? "numberTaken"
        : (FAILURES[driverError(error)?.code ?? ""] ?? (refusesValue(error) ? "invalidValue" : undefined)),
  };
}
