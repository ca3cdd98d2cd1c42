import { sql } from "../../base/sql/sql";
import type { TableInspector } from "../../model/table-inspector";

export const mysqlInspector: TableInspector = {
  async hasUpdateTriggers(db, { metadata }) {
    const rows = await db.rows(sql`
      SELECT 1 FROM information_schema.TRIGGERS
      WHERE EVENT_OBJECT_SCHEMA = ${metadata.database ? sql`${metadata.database}` : sql`DATABASE()`}
        AND EVENT_OBJECT_TABLE = ${metadata.tableName} AND EVENT_MANIPULATION = 'UPDATE' LIMIT 1`);
    return rows.length > 0;
  },

  // It has no such indexes.
  partialIndexConditions: () => Promise.resolve([]),
};
