import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { type Column, NULL } from "../../model/column";
import type { Expected, Written } from "../../model/dialect";
import { type Statement, writeSql } from "../../model/statement";
import type { Table } from "../../model/table";
import { matchIncoming } from "../shared/incoming";
import { type KeyEncoding, writeReturningKeys } from "../shared/returning";
import { amongTuples } from "../shared/tuples";
import { CombiningConnection } from "./combining-connection";
import { discountWarnings, incomingCount, notingConflicts } from "./conflicts";
import { driverSettings } from "./driver-settings";

/** The returned rows are the application's, so they pass through its character set and its `typeCast`. */
const IN_HEX: KeyEncoding = {
  encode: (key) => `HEX(${key})`,
  decode: (digits) => Buffer.from(String(digits), "hex").toString(),
};

const UNKNOWN_KEYS = "MySQL does not tell which keys it wrote. Supply the primary keys as plain values";

/** MySQL has no RETURNING, so the written keys are worked out from the statement and checked against its count. */
export async function writeOnMysql(db: Connection, statement: Statement, expected: Expected): Promise<Written> {
  if (statement.kind === "update") return updateKeys(db, statement);
  const { table, conflict } = statement;
  const overwrites = Boolean(conflict?.overwrite.length);
  if (generatesOneKey(statement)) return writeOneGenerated(db, statement);
  // TypeORM adds RETURNING only where the server has it.
  const named = statement.returning ? [] : namedRows(statement);
  const candidates = "query" in statement.incoming! ? await incomingKeys(db, statement) : named;
  const existing = new Set(expected.keys().map((key) => table.keyText(key)));
  if (conflict && !overwrites) {
    // A second try means that the plain read was stale. By then the rows exist, so locking them locks no gap.
    for (const key of await keysWhere(db, table, candidates, expected.retried)) existing.add(table.keyText(key));
  }

  if (overwrites || !statement.returning) {
    const reset = sql`SET @versioning_met = SPACE(0), @versioning_id = LAST_INSERT_ID(), @versioning_0 = LAST_INSERT_ID(0)`;
    // A clone may write to a DataSource without the plugin.
    await (db instanceof CombiningConnection ? db.open(reset) : db.query(reset));
  }
  const { statement: noting, warnings } = overwrites ? notingConflicts(statement) : { statement, warnings: 0 };
  const written: Written = statement.returning
    ? await writeReturningKeys(db, noting, IN_HEX)
    : { result: await db.query(writeSql(noting)), keys: [] };
  if (statement.returning && !overwrites) return written;

  // In binary, so that it is never read a second time for its character set: reading it changes LAST_INSERT_ID().
  const [after] = await db.rows<Aftermath>(sql`
    SELECT CAST(CONVERT(@versioning_met USING utf8mb4) AS BINARY) AS met, CAST(LAST_INSERT_ID() AS CHAR) AS first,
      CAST(@@auto_increment_increment AS CHAR) AS step, CAST(@@innodb_autoinc_lock_mode AS CHAR) AS mode,
      VERSION() AS server,
      LAST_INSERT_ID(IF(LAST_INSERT_ID(), LAST_INSERT_ID(), @versioning_id)) AS restored`);
  if (after.met === null) throw unrecordable(table, "it overwrites too many rows at once. Split it");
  if (!after.server.includes("MariaDB")) discountWarnings(written.result, warnings);
  const met = JSON.parse(`[${after.met.toString().slice(1)}]`) as State[];
  const unexpectedRows = met.filter((key) => !expected.has(key) && !isJustGenerated(statement, after, key));
  if (statement.returning || unexpectedRows.length > 0) return { ...written, unexpectedRows };

  const inserted = overwrites ? incomingCount(written.result) - met.length : written.result.affected!;
  const found = await keysWhere(db, table, chain(candidates, generatedRows(statement, after, inserted)));
  const keys = found.filter((key) => !existing.has(table.keyText(key)));
  const rekeys = conflict?.overwrite.some((column) => table.primary.includes(column));
  if (keys.length === inserted || (rekeys && keys.length > inserted)) return { ...written, keys };
  if (conflict && !expected.retried) return { ...written, unexpectedRows: keys };
  throw unrecordable(table, UNKNOWN_KEYS);
}

/** Whether an insert is of one row, whose key is a number that the server generates and the driver reports exactly. */
function generatesOneKey({ table, incoming, conflict, returning }: Statement): boolean {
  const [column, ...others] = table.primary;
  if (returning || conflict || others.length > 0 || !column.isIncrement) return false;
  if (!incoming || "query" in incoming || incoming.count !== 1) return false;
  const isExact = driverSettings(dataSourceOf(table.metadata).options).bigNumbers !== "number";
  return isExact && incoming.value(0, column)?.sql === NULL;
}

async function writeOneGenerated(db: Connection, statement: Statement): Promise<Written> {
  const [column] = statement.table.primary;
  const result = await db.query(writeSql(statement));
  const { insertId } = result.raw as { insertId: number | string };
  if (Number(insertId) === 0) throw unrecordable(statement.table, UNKNOWN_KEYS);
  return { result, keys: [{ [column.name]: column.codec.fromDriver(insertId) }] };
}

interface Aftermath {
  met: Buffer | null;
  first: string;
  step: string;
  mode: string;
  server: string;
}

/** Conditions for the inserted rows that carry their primary key or, if no number is generated, another unique key. */
function namedRows(statement: Statement): Sql[] {
  const { table } = statement;
  const matches = table.uniqueKeys.map((key) => matchIncoming(amongTuples, statement, key));
  return ((!generatedColumn(table) && matches.find((match) => match.complete)) || matches[0]).conditions;
}

/** The keys that an INSERT … SELECT brings are read first, since the insert may change what its query finds. */
async function incomingKeys(db: Connection, statement: Statement): Promise<Iterable<Sql>> {
  const { table, incoming, prefix = raw("") } = statement;
  if (statement.returning || !incoming || !("query" in incoming)) return [];
  if (!table.primary.every(({ name }) => incoming.columns.includes(name))) return [];
  const names = join(incoming.columns.map((name) => table.column(name)!.sql));
  const rows = await db.rows<{ key: string }>(sql`${prefix}SELECT * FROM (
    WITH incoming(${names}) AS (${incoming.query}) SELECT ${raw(table.keySql)} AS \`key\` FROM incoming) incoming`);
  return amongKeys(table, rows);
}

/** Conditions for the rows that have these keys. There may be millions, so they wait as text, and `rows` is emptied. */
function amongKeys(table: Table, rows: { key: string }[]): Iterable<Sql> {
  const pages: string[] = [];
  while (rows.length > 0)
    pages.unshift(
      rows
        .splice(-PAGE_SIZE)
        .map(({ key }) => key)
        .join(),
    );
  return {
    *[Symbol.iterator]() {
      for (const page of pages) yield table.among(JSON.parse(`[${page}]`) as State[]);
    },
  };
}

function* chain<T>(...parts: Iterable<T>[]): Generator<T> {
  for (const part of parts) yield* part;
}

function generatedRows({ table, incoming }: Statement, after: Aftermath, inserted: number): Sql[] {
  const column = generatedColumn(table);
  if (!column || !incoming || after.first === "0") return [];
  const step = BigInt(after.step);
  let next = BigInt(after.first);
  if ("query" in incoming) {
    // In lock mode 2 the numbers of an INSERT … SELECT may interleave with those of other statements.
    const end = next + BigInt(inserted) * step;
    return [sql`${column.sql} >= ${next} AND ${after.mode === "2" ? ALL_ROWS : sql`${column.sql} < ${end}`}`];
  }
  const ids: Sql[][] = [];
  for (let row = 0; row < incoming.count; row++) {
    const given = Number(incoming.value(row, column)?.plain ?? 0);
    if (given === 0) {
      ids.push([sql`${next}`]);
      next += step;
    } else if (ids.length > 0 && Number.isSafeInteger(given) && given >= next) {
      next += ((BigInt(given) - next) / step + 1n) * step;
    }
  }
  return [...pagesOf(ids)].map((page) => amongTuples([column], page));
}

/** Whether the statement met a row that it had inserted itself. A list of rows reserves its numbers in one block. */
function isJustGenerated({ table, incoming }: Statement, after: Aftermath, key: State): boolean {
  const id = key[generatedColumn(table)?.name ?? ""];
  if (id === undefined || !incoming || "query" in incoming || after.first === "0") return false;
  const offset = BigInt(id as number | string) - BigInt(after.first);
  return offset >= 0n && offset < BigInt(incoming.count) * BigInt(after.step);
}

function generatedColumn(table: Table): Column | undefined {
  return table.columns.find((column) => column.isIncrement);
}

async function updateKeys(db: Connection, statement: Statement): Promise<Written> {
  const { table, prefix = raw(""), where = ALL_ROWS } = statement;
  const future = table.primary.map((column) => sql`${statement.assigned?.(column) ?? column.sql} AS ${column.sql}`);
  const rows = await db.rows<{ key: string }>(sql`${prefix}SELECT ${raw(table.keySql)} AS \`key\`
    FROM (SELECT ${join(future)} FROM ${table.sql} WHERE ${where} FOR UPDATE) future`);
  const count = rows.length;
  const conditions = amongKeys(table, rows);
  const result = await db.query(writeSql(statement));
  const keys = await keysWhere(db, table, conditions, true);
  if (keys.length === count) return { result, keys };
  throw unrecordable(table, "its new primary keys cannot be foreseen. Set them to plain values");
}

async function keysWhere(db: Connection, table: Table, conditions: Iterable<Sql>, lock = false): Promise<State[]> {
  const keys = new Map<string, State>();
  for (const condition of conditions) {
    const rows = await db.rows<{ key: string }>(
      sql`SELECT ${raw(table.keySql)} AS \`key\` FROM ${table.sql} WHERE ${condition}${raw(lock ? " FOR UPDATE" : "")}`,
    );
    // Each text is let go once it is parsed.
    for (rows.reverse(); rows.length > 0;) {
      const key = JSON.parse(rows.pop()!.key) as State;
      keys.set(table.keyText(key), key);
    }
  }
  return [...keys.values()];
}

function unrecordable(table: Table, reason: string): VersioningError {
  return new VersioningError("UNRECORDABLE_WRITE", `Cannot record this write to ${table.entityName}: ${reason}.`);
}
