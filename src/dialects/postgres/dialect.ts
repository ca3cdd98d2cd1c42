import type { DataSource } from "typeorm";
import type { State } from "../../../entities/state";
import type { VersionColumnTypes } from "../../../entities/version-schema";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Dialect, Head } from "../../model/dialect";
import type { Table } from "../../model/table";
import { adaptConnections } from "../shared/driver-connections";
import { headColumns } from "../shared/head-columns";
import { writeReturningKeys } from "../shared/returning";
import { columnList } from "../shared/tuples";
import { comparableTime } from "../shared/value-text";
import { among } from "./among";
import { CitusSightings } from "./citus/sightings";
import { shardedHeads, writeSelectingKeys } from "./citus/statements";
import { postgresCodec } from "./codec";
import { postgresEnvironment } from "./environment";
import { failureOf } from "./failures";
import { openPostgresFeed } from "./feed";
import { postgresInline } from "./inline";
import { lockClause } from "./locking";
import { type Client, mayBeMisread, useOwnParsers } from "./parsers";
import { createPartitioned } from "./partitions";
import { NOW } from "./recording";
import { postgresStateQueries } from "./state-queries";
import { postgresInspector } from "./table-inspector";
import { quote, state } from "./syntax";
import { postgresTransactions } from "./transactions";
import { CHANGESET } from "./triggers/settings";
import { postgresTriggers } from "./triggers/trigger-dialect";
import { postgresVersionAccess } from "./version-access";
import { readPastWithoutJit } from "./without-jit";

export const postgresColumnTypes: VersionColumnTypes = {
  id: { type: "bigint" },
  uuid: { type: "uuid" },
  json: { type: "jsonb" },
  text: { type: "text" },
  instant: { type: "timestamptz", precision: 3 },
  exact: (length) => ({ type: "varchar", length, collation: "C" }),
  partialIndexes: true,
};

const asText = (value: string): string => `${value}::text`;
/** JSON has ISO 8601 under every `DateStyle`. */
const instantText = (column: string): string => `(to_json(${column}) #>> '{}')`;

export function postgresDialect(dataSource: DataSource): Dialect {
  adaptConnections<Client>(dataSource, (client) => {
    useOwnParsers(client);
    readPastWithoutJit(client);
  });
  const citus = new CitusSightings();
  return {
    numbersParameters: true,
    sharesConnection: false,
    errorAbortsTransaction: true,
    locksGaps: false,
    reportsUnexpectedRows: true,
    conflictsOnAnyKey: false,
    clearsWithCascade: true,
    returnsInOrder: true,
    now: raw(NOW),
    onNumberTaken: raw(" ON CONFLICT DO NOTHING"),
    byPrimaryKey: "",
    currentRead: "",
    supplyingGenerated: raw(" OVERRIDING SYSTEM VALUE"),
    defaultRow: raw("DEFAULT VALUES"),

    states: postgresStateQueries,
    misreading: { suspects: (version) => mayBeMisread(dataSource, version), instantText },
    inspector: postgresInspector,
    triggers: postgresTriggers,
    inline: postgresInline,
    environment: citus.watching(postgresEnvironment),
    createPartitioned,

    quote,
    state,
    // Citus 13.1 mistakes the type of a varchar that is selected as text from several shards, and fails.
    asText: (value) => (citus.isInstalled ? `${value}::varchar` : asText(value)),
    codec: (column) => postgresCodec(dataSource, column),
    instant: (date) => sql`${`${comparableTime(date)}Z`}::timestamptz`,
    latest: (first, second) => sql`greatest(${first}, ${second})`,
    ago: (milliseconds) => raw(`(statement_timestamp() - interval '1 millisecond' * ${milliseconds})`),
    versionAccess: (table) => postgresVersionAccess(table, citus),
    openFeed: openPostgresFeed,
    // Given `=`, PostgreSQL would drop the actor from the order that names the index.
    actorIs: (id) => sql`v.actor_id IN (${id}, ${id})`,
    among,
    amongMany: (columns, rows) => sql`(${columnList(columns)}) IN (
      SELECT ${join(columns.map(({ codec }) => raw(codec.extract("versioning_key"))))}
      FROM jsonb_array_elements(${JSON.stringify(rows)}::jsonb) versioning_key)`,
    lock: lockClause,
    transactions: postgresTransactions,
    driverResult: ({ records, affected }, { kind }) => ({
      command: kind.toUpperCase(),
      rows: records,
      rowCount: affected,
    }),

    async stage(db, name, { template, rows = template, key }) {
      await db.query(sql`CREATE TEMPORARY TABLE ${name} ON COMMIT DROP AS ${rows}`);
      await db.query(sql`CREATE INDEX ON ${name} (${columnList(key)})`);
      await db.query(sql`ANALYZE ${name} (${columnList(key)})`);
    },
    unstage: (db, name) => db.query(sql`DROP TABLE ${name}`),

    async write(db, statement, expected) {
      const written = await (citus.managesTables ? writeSelectingKeys : writeReturningKeys)(db, statement);
      if (!statement.conflict?.overwrite.length) return written;
      const unexpected = written.keys.filter((key) => !expected.has(key));
      const { table, conflict } = statement;
      const unexpectedRows = await rowsAmong(db, table, unexpected, raw("xmax <> 0"));
      if (unexpectedRows.length === 0 || !table.primary.some((column) => conflict.overwrite.includes(column))) {
        return { ...written, unexpectedRows };
      }
      // A locked row that was given another key looks unexpected, but no row has its old key any more. Keys are compared
      // as text: under citext, or with another scale, the new key may equal the old.
      const held = expected.keys();
      const remaining = new Set((await rowsAmong(db, table, held, ALL_ROWS)).map((key) => table.keyText(key)));
      const vacated = held.filter((key) => !remaining.has(table.keyText(key))).length;
      return vacated === unexpectedRows.length ? written : { ...written, unexpectedRows };
    },

    heads(db, store, entityType, entityIds) {
      const columns = sql`${headColumns(asText, quote, instantText)}, v.changeset_id = ${raw(CHANGESET)} AS triggered`;
      if (citus.sharded.has(store)) return shardedHeads(db, store.sql, columns, entityType, entityIds);
      return db.rows<Head>(sql`
        SELECT head.* FROM unnest(${entityIds}::text[]) AS wanted(id), LATERAL (
          SELECT ${columns} FROM ${store.sql} v
          WHERE v.entity_type = ${entityType} AND v.entity_id = wanted.id AND v.version IS NOT NULL
          ORDER BY v.version DESC LIMIT 1
        ) head`);
    },

    keepingInsertId: (_db, work) => work(),

    clear(_db, table, cascade, record) {
      const tables = new Set([table]);
      if (cascade) for (const { referrers } of tables) referrers.forEach(({ child }) => tables.add(child));
      return record(
        [...tables],
        (db) => db.query(sql`TRUNCATE TABLE ${table.sql}${raw(cascade ? " CASCADE" : "")}`),
        sql`LOCK TABLE ${join([...tables].map((each) => each.sql))}`,
      );
    },

    async advanceGenerator(db, table, column) {
      let keys = sql`SELECT max(${column.sql}) AS top FROM ${table.sql}`;
      // Citus would send the whole statement to the table's worker, which has a sequence of its own.
      if (citus.isInstalled) {
        const [{ top }] = await db.rows<{ top: string | null }>(sql`SELECT top::text FROM (${keys}) keys`);
        keys = sql`SELECT ${top}::bigint AS top`;
      }
      await db.query(sql`
        SELECT setval(generator, top) FROM (${keys}) keys,
          pg_get_serial_sequence(${table.sql.text}, ${column.name}) AS generator
        WHERE top > coalesce(pg_sequence_last_value(generator::regclass), 0)`);
    },

    missingColumn: (message) => /^column "?(.+?)"?(?: of relation ".+")? does not exist$/.exec(message)?.[1],
    failureOf,
  };
}

/** `xmax` tells which rows an upsert updated. It is asked apart: a partitioned table has none in RETURNING. */
async function rowsAmong(db: Connection, table: Table, keys: State[], condition: Sql): Promise<State[]> {
  const found: State[] = [];
  for (const page of pagesOf(keys)) {
    const rows = await db.rows<{ key: string }>(
      sql`SELECT ${raw(table.keySql)} AS key FROM ${table.sql} WHERE ${table.among(page)} AND ${condition}`,
    );
    found.push(...rows.map((row) => JSON.parse(row.key) as State));
  }
  return found;
}
