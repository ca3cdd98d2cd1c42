import type { DataSource } from "typeorm";
import type { VersionColumnTypes } from "../../../entities/version-schema";
import { join, NOTHING, raw, sql } from "../../base/sql/sql";
import type { Dialect, Failure, Head } from "../../model/dialect";
import { headColumns } from "../shared/head-columns";
import { amongTuples, columnList } from "../shared/tuples";
import { comparableTime } from "../shared/value-text";
import { withBoundIntegers } from "./bound-integers";
import { sqliteCodec } from "./codec";
import { complaintOf, sendEvenly } from "./driver";
import { openSqliteFeed } from "./feed";
import { isLibsql, withLoneValueListed } from "./libsql";
import { linkList } from "./link-list";
import { sqliteStateQueries } from "./state-queries";
import { housekeeperOf } from "./housekeeping";
import { keepingInsertId } from "./insert-id";
import { sqliteSetRecorder } from "./set-recorder";
import { sqliteInspector } from "./table-inspector";
import { NOW, quote, state } from "./syntax";
import { sqliteTransactions } from "./transactions";
import { sqliteTriggers } from "./triggers/trigger-dialect";
import { sqliteVersionAccess } from "./version-access";
import { write } from "./write";

export const sqliteColumnTypes: VersionColumnTypes = {
  id: { type: "integer" },
  uuid: { type: "varchar", length: 36 },
  json: { type: "simple-json" },
  text: { type: "text" },
  instant: { type: "datetime" },
  exact: (length) => ({ type: "varchar", length }),
  partialIndexes: true,
};

const FAILURES: [RegExp, Failure][] = [
  [/no such column: (r|link|OLD|NEW)\.|no such table: main\.versioning_/, "outdatedTriggers"],
  [/This history has a later format/, "laterFormat"],
  [/no such table/, "missingTable"],
  [/no such column|has no column named/, "missingColumn"],
  [/UNIQUE constraint failed/, "unique"],
  [/FOREIGN KEY constraint failed/, "foreignKey"],
  [/NOT NULL constraint failed/, "notNull"],
  [/CHECK constraint failed|datatype mismatch|cannot store \w+ value|malformed JSON/, "invalidValue"],
];

const asText = (value: string): string => `CAST(${value} AS TEXT)`;

export function sqliteDialect(dataSource: DataSource): Dialect {
  const keep = housekeeperOf((dataSource.driver as { databaseConnection?: object }).databaseConnection);
  return {
    numbersParameters: false,
    sharesConnection: true,
    errorAbortsTransaction: false,
    locksGaps: false,
    reportsUnexpectedRows: false,
    conflictsOnAnyKey: false,
    clearsWithCascade: false,
    returnsInOrder: false,
    now: raw(NOW),
    onNumberTaken: NOTHING,
    byPrimaryKey: "",
    currentRead: "",
    supplyingGenerated: NOTHING,
    defaultRow: raw("DEFAULT VALUES"),

    states: sqliteStateQueries,
    inspector: sqliteInspector,
    triggers: sqliteTriggers,
    setRecorder: sqliteSetRecorder(keep),
    reusable: withBoundIntegers,

    quote,
    state,
    asText,
    foldTableName: (name) => name.toLowerCase().replace(/^main\./, ""),
    codec: (column) => sqliteCodec(dataSource, column),
    instant: (date) => sql`${comparableTime(date)}`,
    latest: (first, second) => sql`max(${first}, ${second})`,
    ago: (milliseconds) => raw(`strftime('%Y-%m-%d %H:%M:%f', 'now', '-${(milliseconds / 1000).toFixed(3)} seconds')`),
    versionAccess: sqliteVersionAccess,
    openFeed: openSqliteFeed,
    actorIs: (id) => sql`v.actor_id = ${id}`,
    among(columns, tuples) {
      if (columns.length === 1 || tuples.length === 1) return amongTuples(columns, tuples);
      // Only the subquery form uses an index.
      const rows = tuples.map((tuple) => sql`(${join(tuple)})`);
      return sql`(${columnList(columns)}) IN (SELECT * FROM (VALUES ${join(rows)}))`;
    },
    linkList,
    lock: () => "",
    deliver: isLibsql(dataSource) ? (statement, send) => sendEvenly(withLoneValueListed(statement), send) : sendEvenly,
    transactions: sqliteTransactions,

    async stage(db, name, { template, rows = template, key }) {
      await db.query(sql`CREATE TEMPORARY TABLE ${name} AS ${rows}`);
      await db.query(sql`CREATE INDEX ${name}_key ON ${name} (${columnList(key)})`);
    },
    unstage: (db, name) => db.query(sql`DROP TABLE IF EXISTS ${name}`),

    write: (db, statement) => write(keep, db, statement),

    heads: (db, { sql: versionTable }, entityType, entityIds) =>
      db.rows<Head>(sql`
        SELECT ${headColumns(asText, quote)} FROM json_each(${JSON.stringify(entityIds)}) wanted
        CROSS JOIN ${versionTable} v ON v.id = (
          SELECT id FROM ${versionTable}
          WHERE entity_type = ${entityType} AND entity_id = wanted.value AND version IS NOT NULL
          ORDER BY version DESC LIMIT 1
        )`),

    keepingInsertId: (db, work) => keepingInsertId(keep, db, work),
    clear: (_db, table, _cascade, record) => record([table], (db) => db.query(sql`DELETE FROM ${table.sql}`)),
    advanceGenerator: () => Promise.resolve(),

    missingColumn: (message) =>
      /(?:no such column:|has no column named) "?(.+?)"?(?: - should this be .*)?$/.exec(message)?.[1],
    failureOf(error) {
      const message = complaintOf(error);
      return FAILURES.find(([pattern]) => pattern.test(message))?.[1];
    },
  };
}
