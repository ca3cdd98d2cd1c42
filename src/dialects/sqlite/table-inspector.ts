import type { Connection } from "../../base/sql/connection";
import { sql } from "../../base/sql/sql";
import type { Table } from "../../model/table";
import type { TableInspector, UniqueIndex } from "../../model/table-inspector";
import { referrersOf, type ReferringColumn } from "../shared/referrers";

export const sqliteInspector: TableInspector = {
  hasUpdateTriggers: async (db, table) =>
    (await definitions(db, table, "trigger")).some((each) => /\bUPDATE\b/i.test(each.sql)),

  triggerNames: async (db, table) => (await definitions(db, table, "trigger")).map(({ name }) => name).sort(),

  async uniqueIndexes(db, table) {
    // The index of a UNIQUE constraint has no statement of its own.
    const constraints = await db.rows<UniqueIndex>(sql`
      SELECT group_concat('"' || c.name || '"') AS terms, NULL AS condition
      FROM pragma_index_list(${table.metadata.tableName}) i, pragma_index_info(i.name) c
      WHERE i.origin = 'u' GROUP BY i.name`);
    const created = (await definitions(db, table, "index")).flatMap(({ sql: text }) => {
      const [, terms, condition] = /^CREATE\s+UNIQUE\b[^(]*\((.*?)(?:\)\s*WHERE\b(.*))?$/is.exec(text) ?? [];
      // The line break ends a comment that the statement may end with.
      return terms ? [{ terms, condition: condition ? `${condition}\n` : null }] : [];
    });
    return [...constraints, ...created];
  },

  async referrers(db, { metadata }) {
    // A key that names no columns refers to the primary key.
    const rows = await db.rows<ReferringColumn>(sql`
      SELECT NULL AS child_schema, t.name AS child_table, CAST(k.id AS TEXT) AS key_name, k."from" AS child_column,
        coalesce(k."to", (SELECT name FROM pragma_table_info(k."table") WHERE pk = k.seq + 1)) AS parent_column,
        k.on_delete, k.on_update
      FROM sqlite_master t, pragma_foreign_key_list(t.name) k
      WHERE t.type = 'table' AND k."table" = ${metadata.tableName} COLLATE NOCASE ORDER BY k.seq`);
    return referrersOf(rows);
  },
};

/** The statements that made a table's indexes or triggers, but for the plugin's. */
function definitions(
  db: Connection,
  { metadata }: Table,
  type: "index" | "trigger",
): Promise<{ name: string; sql: string }[]> {
  return db.rows(sql`
    SELECT name, sql FROM sqlite_master
    WHERE type = ${type} AND tbl_name = ${metadata.tableName} COLLATE NOCASE AND sql IS NOT NULL
      AND name NOT GLOB 'versioning_*'`);
}
