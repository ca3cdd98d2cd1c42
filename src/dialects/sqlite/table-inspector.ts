import type { Connection } from "../../base/sql/connection";
import { sql } from "../../base/sql/sql";
import type { Table } from "../../model/table";
import type { TableInspector } from "../../model/table-inspector";

export const sqliteInspector: TableInspector = {
  hasUpdateTriggers: async (db, table) =>
    (await definitions(db, table, "trigger")).some((text) => /\bUPDATE\b/i.test(text)),

  partialIndexConditions: async (db, table) =>
    (await definitions(db, table, "index")).flatMap(
      // The line break ends a comment that the statement may end with.
      (text) => /^CREATE\s+UNIQUE\b.*?\)\s*WHERE\b(.*)$/is.exec(text)?.[1].concat("\n") ?? [],
    ),
};

/** The statements that made a table's indexes or triggers, but for the plugin's. */
async function definitions(db: Connection, { metadata }: Table, type: "index" | "trigger"): Promise<string[]> {
  const rows = await db.rows<{ sql: string }>(sql`
    SELECT sql FROM sqlite_master
    WHERE type = ${type} AND tbl_name = ${metadata.tableName} COLLATE NOCASE AND sql IS NOT NULL
      AND name NOT GLOB 'versioning_*'`);
  return rows.map((row) => row.sql);
}
