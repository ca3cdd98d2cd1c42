import { PAGE_SIZE } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Recorded, Retention } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import type { VersionStore } from "../../model/version-store";
import { type Step, stepOf } from "./pipeline";
import { literal } from "./syntax";
import { setting } from "./triggers/settings";

// Pruning on write in SQL: what `pruneOnWrite()` does, for the versions whose removal takes no more than deleting them.

/** The ids of the records that the statement before has given versions. */
export const UNPRUNED = "typeorm_versioned.unpruned";
/** The ids of the versions that the statement before has locked. */
const EXPIRED = "typeorm_versioned.expired";

const kept = new WeakMap<Retention, Step[]>();

/** The steps that follow a recording statement. The second sees the references that were made while the first waited. */
export function pruningSteps(model: Model, retention: Retention | undefined): Step[] {
  if (!retention) return [];
  if (!kept.has(retention)) {
    const { tableName } = model.metadata;
    kept.set(retention, [
      stepOf(lockExpired(model, retention), `expired ${tableName}`),
      stepOf(deleteExpired(model, retention), `prune ${tableName}`),
    ]);
  }
  return kept.get(retention)!;
}

/** From the answers to `pruningSteps`. */
export function prunedIn([left, gone]: readonly (string | null)[][]): Pick<Recorded, "pruned" | "unpruned"> {
  return {
    unpruned: left?.[0] ? (JSON.parse(left[0]) as string[]) : [],
    pruned: gone?.[0] ? (JSON.parse(gone[0]) as Recorded["pruned"]) : [],
  };
}

function lockExpired({ store, entityType }: Model, { limit, reused, kept, entangled }: Retention): Sql {
  return sql`WITH versioning_ranges AS MATERIALIZED (
      SELECT entity_id, below, ${reused} AS reused FROM (
        SELECT entity_id, ${limit} AS below FROM unnest((SELECT ${raw(setting(UNPRUNED))}::text[])) r(entity_id) OFFSET 0
      ) r WHERE below > 1
    ), versioning_expired AS MATERIALIZED (
      SELECT r.entity_id, e.ids, r.reused OR e.entangled AS left_over FROM versioning_ranges r, LATERAL (
        SELECT array_agg(id) AS ids, bool_or(entangled) AS entangled FROM (
          SELECT v.id, ${entangled} AS entangled FROM ${store.sql} v
          WHERE NOT r.reused AND v.entity_type = ${entityType} AND v.entity_id = r.entity_id
            AND v.version > 0 AND v.version < r.below AND NOT ${kept}
          ORDER BY v.version LIMIT ${raw(String(PAGE_SIZE))} FOR UPDATE OF v) locked) e
    ) SELECT set_config(${raw(literal(EXPIRED))},
        ARRAY(SELECT unnest(ids) FROM versioning_expired WHERE NOT left_over)::text, true) IS NULL,
      set_config(${raw(literal(UNPRUNED))}, '', true),
      (SELECT json_agg(entity_id) FROM versioning_expired WHERE left_over)`;
}

function deleteExpired({ store }: Model, { referredTo, changedRow, notes }: Retention): Sql {
  const type = raw(literal(notes.entityType));
  // A range, and ordered, so that no plan looks for the first few rows by scanning the table.
  const changesIn = ({ sql: table }: VersionStore): Sql => sql`(SELECT count(*) FROM (
    SELECT FROM ${table} v WHERE v.changeset_id BETWEEN c.id AND c.id AND ${changedRow}
    ORDER BY v.changeset_id LIMIT c.leaving + 1) changes)`;
  const hasNoNote = ({ sql: table }: VersionStore): Sql =>
    sql`NOT EXISTS (SELECT FROM ${table} WHERE entity_type = ${type} AND entity_id = c.id::text OFFSET 0)`;
  const dropNotes = (
    { sql: table }: VersionStore,
    place: number,
  ): Sql => sql`versioning_needless_${raw(String(place))} AS (
    DELETE FROM ${table} WHERE entity_type = ${type}
      AND entity_id = ANY(ARRAY(SELECT id::text FROM versioning_changesets WHERE NOT has_more)))`;
  // All parts of the statement still see the versions that it deletes.
  return sql`WITH versioning_gone AS (
      DELETE FROM ${store.sql} v WHERE v.id = ANY((SELECT ${raw(setting(EXPIRED))}::bigint[])::bigint[]) AND NOT ${referredTo}
      RETURNING v.id, v.entity_id, v.version, v.changeset_id, v.created_at, ${changedRow} AS changed_row
    ), versioning_changesets AS MATERIALIZED (
      SELECT id, created_at, ${join(notes.stores.map(changesIn), " + ")} > leaving AS has_more FROM (
        SELECT changeset_id AS id, min(created_at) AS created_at, count(*) AS leaving
        FROM versioning_gone WHERE changed_row GROUP BY changeset_id) c
    ), ${join(notes.stores.map(dropNotes))}, versioning_noted AS (
      INSERT INTO ${store.sql} (entity_type, entity_id, event, state, changeset_id, created_at)
      SELECT ${type}, c.id::text, 'partial', '{}', gen_random_uuid(), c.created_at FROM versioning_changesets c
      WHERE has_more AND ${join(notes.stores.map(hasNoNote), " AND ")}
    ) SELECT json_agg(json_build_object('id', id::text, 'entityId', entity_id, 'version', version) ORDER BY version)
    FROM versioning_gone`;
}
