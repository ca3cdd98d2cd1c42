import { grouped } from "../../base/grouped";
import { sql } from "../../base/sql/sql";
import type { TableInspector } from "../../model/table-inspector";
import { referrersOf, type ReferringColumn } from "../shared/referrers";
import { checkEngines } from "./engines";
import { missingPrivileges } from "./privileges";

export const mysqlInspector: TableInspector = {
  async hasUpdateTriggers(db, { metadata }) {
    const rows = await db.rows(sql`
      SELECT 1 FROM information_schema.TRIGGERS
      WHERE EVENT_OBJECT_SCHEMA = ${metadata.database ? sql`${metadata.database}` : sql`DATABASE()`}
        AND EVENT_OBJECT_TABLE = ${metadata.tableName} AND EVENT_MANIPULATION = 'UPDATE' LIMIT 1`);
    return rows.length > 0;
  },

  // The server lists them only to a role that has the privilege TRIGGER.
  async triggerNames(db, { metadata }) {
    const rows = await db.rows<{ name: string }>(sql`
      SELECT TRIGGER_NAME AS name FROM information_schema.TRIGGERS
      WHERE EVENT_OBJECT_SCHEMA = ${metadata.database ? sql`${metadata.database}` : sql`DATABASE()`}
        AND EVENT_OBJECT_TABLE = ${metadata.tableName} ORDER BY name`);
    return rows.map(({ name }) => name);
  },

  missingPrivileges,
  checkEngines,

  async uniqueIndexes(db, { metadata, dialect }) {
    // A part that is an expression has no column.
    const rows = await db.rows<{ index_name: string; part: string }>(sql`
      SELECT INDEX_NAME AS index_name, COLUMN_NAME AS part FROM information_schema.STATISTICS
      WHERE TABLE_SCHEMA = ${metadata.database ? sql`${metadata.database}` : sql`DATABASE()`}
        AND TABLE_NAME = ${metadata.tableName} AND NON_UNIQUE = 0 AND INDEX_NAME <> 'PRIMARY' AND COLUMN_NAME IS NOT NULL`);
    return [...grouped(rows, (row) => row.index_name).values()].map((parts) => ({
      terms: parts.map(({ part }) => dialect.quote(part)).join(", "),
      condition: null,
    }));
  },

  // Only in the table's own database: without that condition the server opens every table that it has.
  async referrers(db, { metadata }) {
    const database = metadata.database ? sql`${metadata.database}` : sql`DATABASE()`;
    const rows = await db.rows<ReferringColumn>(sql`
      SELECT k.TABLE_SCHEMA AS child_schema, k.TABLE_NAME AS child_table, k.CONSTRAINT_NAME AS key_name,
        k.COLUMN_NAME AS child_column, k.REFERENCED_COLUMN_NAME AS parent_column,
        r.DELETE_RULE AS on_delete, r.UPDATE_RULE AS on_update
      FROM information_schema.KEY_COLUMN_USAGE k
      JOIN information_schema.REFERENTIAL_CONSTRAINTS r
        ON r.CONSTRAINT_NAME = k.CONSTRAINT_NAME AND r.TABLE_NAME = k.TABLE_NAME
      WHERE k.TABLE_SCHEMA = ${database} AND r.CONSTRAINT_SCHEMA = ${database}
        AND k.REFERENCED_TABLE_SCHEMA = ${database} AND k.REFERENCED_TABLE_NAME = ${metadata.tableName}
      ORDER BY k.ORDINAL_POSITION`);
    return referrersOf(rows);
  },
};
