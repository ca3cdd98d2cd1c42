import { join, raw, sql } from "../../../base/sql/sql";
import { stemOf } from "../../../model/shape";
import type { TriggerDialect } from "../../../model/trigger-dialect";
import { appendOnlyScript } from "./append-only";
import { FIRES } from "./entry";
import { triggerScript } from "./script";
import { AS_REPLICA, CHANGESET, CONTEXT, contextJson } from "./settings";

export const postgresTriggers: TriggerDialect = {
  namesTransactions: true,
  // Triggers are not enabled ALWAYS: a subscription's first copy and a restore bring their history with them.
  suspension: {
    setting: "session_replication_role = replica",
    pattern: /(^|;)\s*SET\s+(\w+\s+)?session_replication_role\s*(=|TO)\s*['"]?replica/i,
  },
  shared: { triggers: [], create: [], drop: [] },
  script: triggerScript,
  appendOnly: appendOnlyScript,
  installLock: "SELECT pg_advisory_xact_lock(hashtext('typeorm_versioned'))",

  async installed(db, tables) {
    const rows = await db.rows<{
      place: number;
      name: string;
      fingerprint: string | null;
      routine: string;
      suspended: number;
    }>(sql`
      SELECT place::int, tgname AS name, tgfoid::regprocedure::text AS routine,
        (tgenabled = 'O' AND ${raw(AS_REPLICA)})::int AS suspended,
        CASE WHEN ${raw(FIRES)} THEN split_part(encode(tgargs, 'escape'), chr(92), 1) END AS fingerprint
      FROM unnest(${tables.map((table) => table.sql.text)}::text[]) WITH ORDINALITY AS tables(name, place)
      JOIN pg_catalog.pg_trigger ON tgrelid = to_regclass(tables.name) AND tgname ~ '^versioning_(rows|links|guard)_'`);
    return rows.map(({ place, name, fingerprint, routine, suspended }) => ({
      table: tables[Number(place) - 1],
      name,
      fingerprint,
      suspended: Number(suspended) === 1,
      drop: `DROP FUNCTION IF EXISTS ${routine} CASCADE`,
    }));
  },

  async recordsElsewhere(db, { table, store }) {
    if (store.metadata.schema) return false;
    // A function's settings hold its search path as a list of names, quoted where they must be.
    const rows = await db.rows(sql`
      SELECT 1 FROM pg_catalog.pg_trigger JOIN pg_catalog.pg_proc routine ON routine.oid = tgfoid,
        unnest(proconfig) setting, pg_catalog.pg_class store
      WHERE tgrelid = to_regclass(${table.sql.text}) AND tgname = 'versioning_rows_insert'
        AND starts_with(setting, 'search_path=') AND store.oid = to_regclass(${store.sql.text})
        AND store.oid IS DISTINCT FROM (
          SELECT found.oid FROM regexp_matches(setting, '(?:"[^"]*")+|[^=, ]+', 'g') WITH ORDINALITY AS schemas(name, place)
          JOIN pg_catalog.pg_namespace n ON quote_ident(nspname) = name[1]
          JOIN pg_catalog.pg_class found ON found.relnamespace = n.oid AND found.relname = store.relname
          ORDER BY place LIMIT 1)`);
    return rows.length > 0;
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
