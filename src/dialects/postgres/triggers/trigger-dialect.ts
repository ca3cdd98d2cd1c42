import { join, raw, sql } from "../../../base/sql/sql";
import { stemOf } from "../../../model/shape";
import type { TriggerDialect } from "../../../model/trigger-dialect";
import { appendOnlyScript } from "./append-only";
import { FIRES } from "./entry";
import { triggerScript } from "./script";
import { CHANGESET, CONTEXT, contextJson } from "./settings";

export const postgresTriggers: TriggerDialect = {
  namesTransactions: true,
  shared: { triggers: [], create: [], drop: [] },
  script: triggerScript,
  appendOnly: appendOnlyScript,
  installLock: "SELECT pg_advisory_xact_lock(hashtext('typeorm_versioned'))",

  async installed(db, tables) {
    const rows = await db.rows<{ place: number; name: string; fingerprint: string | null; routine: string }>(sql`
      SELECT place::int, tgname AS name, tgfoid::regprocedure::text AS routine,
        CASE WHEN ${raw(FIRES)} THEN split_part(encode(tgargs, 'escape'), chr(92), 1) END AS fingerprint
      FROM unnest(${tables.map((table) => table.sql.text)}::text[]) WITH ORDINALITY AS tables(name, place)
      JOIN pg_catalog.pg_trigger ON tgrelid = to_regclass(tables.name) AND tgname ~ '^versioning_(rows|links|guard)_'`);
    return rows.map(({ place, name, fingerprint, routine }) => ({
      table: tables[Number(place) - 1],
      name,
      fingerprint,
      drop: `DROP FUNCTION IF EXISTS ${routine} CASCADE`,
    }));
  },

  async columnsOf(db, table) {
    const rows = await db.rows<{ name: string }>(sql`
      SELECT attname AS name FROM pg_catalog.pg_attribute
      WHERE attrelid = to_regclass(${table.sql.text}) AND attnum > 0 AND NOT attisdropped`);
    return rows.map(({ name }) => name);
  },

  async sendContext(db, context, _changesetId, stores) {
    // Every version of the operation will have a higher id than this.
    const marks = stores.map(
      (store) => sql`${stemOf(store)}::text, nextval(pg_get_serial_sequence(${store.sql.text}, 'id'))`,
    );
    const since = context.oneOperation ? sql`jsonb_build_object(${join(marks)})` : raw("NULL");
    const [{ id }] = await db.rows<{ id: string }>(sql`
      SELECT ${raw(CHANGESET)}::text AS id,
        set_config(${CONTEXT}, (${contextJson(context)}::jsonb || jsonb_build_object('since', ${since}))::text, true) IS NULL
          AS versioning_context`);
    return id;
  },

  withdraw: (db) => db.query(sql`SELECT set_config(${CONTEXT}, '', true) AS versioning_context`),
};
