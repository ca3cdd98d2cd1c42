import { raw, type Sql, sql } from "../../base/sql/sql";
import type { TableInspector, UniqueIndex } from "../../model/table-inspector";
import { referrersOf, type ReferringColumn } from "../shared/referrers";
import { missingPrivileges } from "./privileges";

export const postgresInspector: TableInspector = {
  async hasUpdateTriggers(db, table) {
    // The bit 16 of a trigger's type stands for UPDATE. A partition may have triggers of its own.
    const rows = await db.rows(sql`
      SELECT 1 FROM pg_catalog.pg_trigger, to_regclass(${table.sql.text}) AS own
      WHERE (tgrelid = own OR tgrelid IN (SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = own))
        AND NOT tgisinternal AND tgtype & 16 <> 0 AND tgname !~ '^versioning_' LIMIT 1`);
    return rows.length > 0;
  },

  async triggerNames(db, table) {
    const rows = await db.rows<{ name: string }>(sql`
      SELECT DISTINCT tgname::text AS name FROM pg_catalog.pg_trigger, to_regclass(${table.sql.text}) AS own
      WHERE (tgrelid = own OR tgrelid IN (SELECT inhrelid FROM pg_catalog.pg_inherits WHERE inhparent = own))
        AND NOT tgisinternal AND tgname !~ '^versioning_' ORDER BY name`);
    return rows.map(({ name }) => name);
  },

  missingPrivileges,

  uniqueIndexes: (db, table) =>
    db.rows<UniqueIndex>(sql`
      SELECT pg_get_expr(indpred, indrelid) AS condition,
        (SELECT string_agg(pg_get_indexdef(indexrelid, place, true), ', ')
          FROM generate_series(1, indnkeyatts) AS place WHERE indisunique) AS terms
      FROM pg_catalog.pg_index
      WHERE indrelid = to_regclass(${table.sql.text}) AND (indisunique OR indisexclusion) AND NOT indisprimary`),

  async referrers(db, table) {
    const rule = (code: string): Sql =>
      raw(`CASE ${code} WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' END`);
    // A partition repeats the keys of its table, under a parent.
    const rows = await db.rows<ReferringColumn>(sql`
      SELECT n.nspname::text AS child_schema, t.relname::text AS child_table, k.conname::text AS key_name,
        CASE WHEN pg_table_is_visible(t.oid) THEN t.relname::text ELSE n.nspname || '.' || t.relname END AS child_name,
        c.attname::text AS child_column, p.attname::text AS parent_column,
        ${rule("k.confdeltype")} AS on_delete, ${rule("k.confupdtype")} AS on_update,
        has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(t.oid, c.attnum, 'SELECT') AS is_readable
      FROM pg_catalog.pg_constraint k
      CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY AS versioning_part (child, parent, place)
      JOIN pg_catalog.pg_class t ON t.oid = k.conrelid
      JOIN pg_catalog.pg_namespace n ON n.oid = t.relnamespace
      JOIN pg_catalog.pg_attribute c ON c.attrelid = k.conrelid AND c.attnum = versioning_part.child
      JOIN pg_catalog.pg_attribute p ON p.attrelid = k.confrelid AND p.attnum = versioning_part.parent
      WHERE k.contype = 'f' AND k.confrelid = to_regclass(${table.sql.text}) AND k.conparentid = 0
      ORDER BY versioning_part.place`);
    return referrersOf(rows);
  },
};
