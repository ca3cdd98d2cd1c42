import { dataSourceOf } from "../../base/typeorm/metadata";
import type { Connection } from "../../base/sql/connection";
import { NOTHING, sql } from "../../base/sql/sql";
import { NULL } from "../../model/column";
import type { Written } from "../../model/dialect";
import { rowCount, type Statement, writeSql } from "../../model/statement";
import type { Table } from "../../model/table";
import { writeReturningKeys } from "../shared/returning";
import type { Housekeeper } from "./housekeeping";
import { INSERT_ID, insertIdText } from "./insert-id";

/** Runs an insert, or an update that may change keys, and tells which rows it wrote. */
export async function write(keep: Housekeeper, db: Connection, statement: Statement): Promise<Written> {
  if (generatesOneKey(statement)) {
    // RETURNING would take three times as long as the insert.
    const result = await db.query(writeSql(statement));
    const [{ name, codec }] = statement.table.primary;
    const id: unknown = Number.isSafeInteger(result.raw) ? result.raw : await insertIdText(keep, db);
    return { result, keys: result.affected ? [{ [name]: codec.fromDriver(id) }] : [] };
  }
  // With the sqlite3 driver, TypeORM returns no rows for a statement that starts with its verb.
  const written = await writeReturningKeys(db, { ...statement, prefix: sql` ${statement.prefix ?? NOTHING}` });
  // For the application, so in the type that its settings give.
  Object.assign(written.result, { affected: written.keys.length });
  if (reportsInsertId(statement.table)) written.result.raw = await keep(db, INSERT_ID);
  return written;
}

/** With sql.js the result of a write is its rows, and TypeORM asks for the key afterwards. */
function reportsInsertId({ metadata }: Table): boolean {
  return dataSourceOf(metadata).options.type !== "sqljs";
}

/** Whether it inserts one row whose key is left to the database. That is its rowid, as TypeORM too takes it to be. */
function generatesOneKey(statement: Statement): boolean {
  const { table, incoming, conflict, prefix, returning } = statement;
  const [key, ...others] = table.primary;
  if (conflict || returning || prefix?.text || others.length > 0 || !key?.isIncrement) return false;
  return (
    rowCount(statement) === 1 && incoming !== undefined && "count" in incoming && incoming.value(0, key)?.sql === NULL
  );
}
