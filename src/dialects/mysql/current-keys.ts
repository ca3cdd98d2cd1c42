import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { raw, type Sql, sql } from "../../base/sql/sql";
import type { Table } from "../../model/table";

/** MariaDB cuts an aggregate at a length that applications set, with no more than a warning. MySQL reads a comment. */
const UNCUT = raw("/*M! SET STATEMENT group_concat_max_len = 1073741824 FOR */ ");

/**
 * The keys that `query` selects, at most a page and in no order. The subqueries of a SELECT read the snapshot, while
 * those of a SET read what is current, as those of a write do.
 */
export async function currentKeys(db: Connection, table: Table, query: Sql): Promise<State[]> {
  const key = raw(`HEX(CONVERT(${table.keySql} USING utf8mb4))`);
  await db.query(sql`${UNCUT}SET @versioning_keys = (SELECT JSON_ARRAYAGG(${key}) FROM (${query}) versioning_page)`);
  const [{ list }] = await db.rows<{ list: string | null }>(sql`SELECT CAST(@versioning_keys AS CHAR) AS list`);
  const keys = JSON.parse(list ?? "[]") as string[];
  return keys.map((hex) => JSON.parse(Buffer.from(hex, "hex").toString()) as State);
}
