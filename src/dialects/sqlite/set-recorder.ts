import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { ALL_ROWS, raw, sql } from "../../base/sql/sql";
import type { Model } from "../../model/model";
import type { RecordedWrite, SetRecorder, VersionStamp } from "../../model/set-recorder";
import { rowCount, type Statement, writeSql } from "../../model/statement";
import type { Table } from "../../model/table";
import { stateTooLarge } from "../../model/version-store";
import { complaintOf } from "./driver";
import type { Housekeeper } from "./housekeeping";
import { keepingInsertId } from "./insert-id";
import { setSqlOf } from "./set-sql";

const SCHEMA_VERSION = raw("PRAGMA schema_version");

export function sqliteSetRecorder(keep: Housekeeper): SetRecorder {
  return {
    schemaVersion: async (db) => Number(await keep(db, SCHEMA_VERSION)),
    plainTables,
    takes(statement) {
      const { kind, prefix, returning, order, limit, conflict } = statement;
      // With the sqlite3 driver, TypeORM counts the rows only of a statement that starts with its verb.
      if (prefix?.text || returning || order || limit) return false;
      return kind === "update" || (kind === "insert" && !conflict && rowCount(statement) === 1);
    },
    recordNew,
    write: (db, statement, stamp) => (statement.kind === "insert" ? insert : update)(keep, db, statement, stamp),
  };
}

/** Real tables with a rowid, whose constraints remove or skip no row, and which have no triggers but the plugin's. */
async function plainTables(db: Connection, tables: readonly Table[]): Promise<Set<Table>> {
  const rows = await db.rows<{ name: string; sql: string }>(sql`
    SELECT name, sql FROM sqlite_master WHERE type = 'table' AND lower(name) NOT IN (
      SELECT lower(tbl_name) FROM sqlite_master WHERE type = 'trigger' AND name NOT GLOB 'versioning_*'
      UNION SELECT lower(tbl_name) FROM sqlite_temp_master WHERE type = 'trigger')`);
  const plain = rows.filter((row) => !/^CREATE\s+VIRTUAL\b|rowid|\bCONFLICT\b/i.test(row.sql));
  const names = new Set(plain.map(({ name }) => name));
  return new Set(tables.filter(({ metadata }) => names.has(metadata.tablePath)));
}

async function insert(
  keep: Housekeeper,
  db: Connection,
  statement: Statement,
  stamp: VersionStamp,
): Promise<RecordedWrite> {
  const { table } = statement;
  const result = await db.query(writeSql(statement));
  const unrecorded = await keepingInsertId(keep, db, async (rowid) => {
    try {
      await db.query(setSqlOf(table.model!).recordInserted(rowid, stamp));
      return [];
    } catch (error) {
      if (!isRefused(error)) throw error;
    }
    const rows = await db.rows<{ key: string }>(
      sql`SELECT ${raw(table.keySql)} AS key FROM ${table.sql} WHERE _rowid_ = ${rowid}`,
    );
    return rows.map(({ key }) => JSON.parse(key) as State);
  });
  return { result, unrecorded };
}

async function update(
  keep: Housekeeper,
  db: Connection,
  statement: Statement,
  stamp: VersionStamp,
): Promise<RecordedWrite | undefined> {
  const { table, where = ALL_ROWS } = statement;
  const own = setSqlOf(table.model!);
  await keep(db, own.createCopies);
  const copied = await db.query(own.copy(where));
  const result = await db.query(writeSql({ ...statement, where: own.isCopied }));
  if (result.affected) {
    try {
      await keepingInsertId(keep, db, () => db.query(own.recordUpdated(stamp)));
    } catch (error) {
      throw isRefused(error) ? stateTooLarge(table.entityName) : error;
    }
  }
  await keep(db, own.clearCopies);
  return result.affected === 0 && copied.affected !== 0 ? undefined : { result, unrecorded: [] };
}

async function recordNew(db: Connection, model: Model, keys: readonly number[], stamp: VersionStamp): Promise<void> {
  try {
    await db.query(setSqlOf(model).recordNew(keys, stamp));
  } catch (error) {
    if (!isRefused(error)) throw error;
    // This throws if a later format was the reason.
    await model.store.heads(db, model.entityType, keys.map(String));
    throw stateTooLarge(model.entityName);
  }
}

function isRefused(error: unknown): boolean {
  return /NOT NULL constraint failed: .*\.(entity_id|state|created_at)$/.test(complaintOf(error));
}
