import type { Connection } from "../../base/sql/connection";
import { raw, sql } from "../../base/sql/sql";
import type { Housekeeper } from "./housekeeping";

export const INSERT_ID = raw("SELECT last_insert_rowid() AS id");
const READ = raw("SELECT CAST(last_insert_rowid() AS TEXT) AS id");
const CREATE = raw("CREATE TEMPORARY TABLE IF NOT EXISTS versioning_last_insert (slot UNIQUE)");

export function insertIdText(keep: Housekeeper, db: Connection): Promise<string> {
  return keep(db, READ) as Promise<string>;
}

/** TypeORM reads last_insert_rowid() even after an upsert that inserted nothing, and only an insert can set it. */
export async function keepingInsertId<T>(
  keep: Housekeeper,
  db: Connection,
  work: (id: string) => Promise<T>,
): Promise<T> {
  const id = await insertIdText(keep, db);
  const result = await work(id);
  await keep(db, CREATE);
  await keep(db, sql`REPLACE INTO versioning_last_insert (rowid, slot) VALUES (${id}, 1)`);
  return result;
}
