import { sql } from "../../base/sql/sql";
import type { TableInspector } from "../../model/table-inspector";

export const postgresInspector: TableInspector = {
  async hasUpdateTriggers(db, table) {
    // The bit 16 of a trigger's type stands for UPDATE. A partition may have triggers of its own.
    const rows = await db.rows(sql`
      SELECT 1 FROM pg_catalog.pg_trigger, to_regclass(${table.sql.text}) AS own
      WHERE (tgrelid = own OR tgrelid IN (SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = own))
        AND NOT tgisinternal AND tgtype & 16 <> 0 AND tgname !~ '^versioning_' LIMIT 1`);
    return rows.length > 0;
  },

  async partialIndexConditions(db, table) {
    const rows = await db.rows<{ versioning_condition: string }>(sql`
      SELECT pg_get_expr(indpred, indrelid) AS versioning_condition FROM pg_catalog.pg_index
      WHERE indrelid = to_regclass(${table.sql.text}) AND (indisunique OR indisexclusion) AND indpred IS NOT NULL`);
    return rows.map((row) => row.versioning_condition);
  },
};
