import { driverError } from "../../../base/sql/driver-error";
import { join, raw, sql } from "../../../base/sql/sql";
import { stemOf } from "../../../model/shape";
import type { TriggerDialect } from "../../../model/trigger-dialect";
import { quote } from "../syntax";
import { CONTEXT_TABLE, CREATE_CONTEXT_TABLE } from "./context-table";
import { triggerScript } from "./script";

const CONTEXT = raw(CONTEXT_TABLE);

export const sqliteTriggers: TriggerDialect = {
  namesTransactions: false,
  shared: { triggers: [], create: [CREATE_CONTEXT_TABLE], drop: [`DROP TABLE IF EXISTS ${CONTEXT_TABLE}`] },
  script: triggerScript,

  async sharedInUse(db) {
    const query = sql`SELECT 1 FROM sqlite_master WHERE type = 'trigger' AND instr(sql, ${CONTEXT_TABLE})`;
    return (await db.rows(query)).length > 0;
  },

  outOfReach: ({ table, store }) =>
    [table, store].some(({ metadata }) => metadata.tablePath !== metadata.tableName)
      ? "a trigger cannot reach into an attached database"
      : undefined,

  async installed(db, tables) {
    const rows = await db.rows<{ name: string; place: string; start: string }>(sql`
      SELECT name, lower(tbl_name) AS place, substr(sql, 1, 160) AS start FROM sqlite_master
      WHERE type = 'trigger' AND (name GLOB 'versioning_*_rows_*' OR name GLOB 'versioning_*_links_*')`);
    if (rows.length === 0) return [];
    const byPlace = new Map(
      tables.flatMap((table) => [
        [table.metadata.tableName.replace(/[A-Z]/g, (letter) => letter.toLowerCase()), table] as const,
        [`${stemOf(table)}_held`, table] as const,
      ]),
    );
    return rows.flatMap(({ name, place, start }) => {
      const table = byPlace.get(place);
      const fingerprint = /\/\* (\w+) \*\//.exec(start)?.[1] ?? null;
      const drop = place.endsWith("_held") && name.endsWith("_record") ? `TABLE IF EXISTS ${quote(place)}` : undefined;
      return table ? { table, name, fingerprint, drop: `DROP ${drop ?? `TRIGGER IF EXISTS ${quote(name)}`}` } : [];
    });
  },

  async columnsOf(db, { metadata }) {
    const rows = await db.rows<{ name: string }>(sql`SELECT name FROM pragma_table_xinfo(${metadata.tableName})`);
    return rows.map(({ name }) => name);
  },

  async sendContext(db, { actor, comment, metadata, label, paused, own, oneOperation }, changesetId, stores) {
    const marks = stores.map((store) => sql`${stemOf(store)}, (SELECT coalesce(max(id), 0) FROM ${store.sql})`);
    const values = [actor?.type, actor?.id, comment, metadata && JSON.stringify(metadata), label, Number(paused)];
    await db.query(sql`
      REPLACE INTO ${CONTEXT} (actor_type, actor_id, comment, metadata, label, paused, own, changeset_id, since)
      VALUES (${join(values.map((value) => sql`${value ?? null}`))}, ${JSON.stringify(own)}, ${changesetId},
        ${oneOperation ? sql`json_object(${join(marks)})` : raw("NULL")})`);
    return changesetId;
  },

  withdraw: (db) => db.query(sql`DELETE FROM ${CONTEXT}`),

  obstacle(error) {
    const name = /error in trigger (versioning_\w+)/.exec(driverError(error)?.message ?? "")?.[1];
    return name && `DROP TRIGGER ${name}`;
  },
};
