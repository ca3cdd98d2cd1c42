import { join, raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import type { ResolvedRecord } from "./record";

/**
 * A query for each record's `entity_id` and, as `version`, the number of its last version that meets `isReached`, or 0.
 * That condition, on the version under the alias it is given, must not turn true again once it was false.
 *
 * Times and ids never decrease along a record's versions, so a binary search of its numbers serves both. That takes 17
 * lookups among 100,000 versions, and no index on the time, which every write would pay for.
 */
export function lastNumbers(model: Model, entityIds: readonly string[], isReached: (alias: string) => Sql): Sql {
  const { store, entityType } = model;
  if (store.access.isSharded) {
    // Each shard reads all versions of its records instead, and leaves out those that have none.
    return sql`SELECT entity_id, MAX(version) AS version FROM ${store.sql} past_probe
      WHERE entity_type = ${entityType} AND entity_id IN (${join(entityIds.map((id) => sql`${id}`))}) AND version > 0
        AND ${isReached("past_probe")} GROUP BY entity_id`;
  }
  const [before, after] = store.dialect.asText("\0").split("\0").map(raw);
  const starts = entityIds.map(
    (id) => sql`SELECT ${before}${id}${after} AS entity_id,
      (SELECT MAX(version) FROM ${store.sql} WHERE entity_type = ${entityType} AND entity_id = ${id}) + 1 AS span`,
  );
  const probe = (comparison: string): Sql => sql`(
    SELECT ${isReached("past_probe")} FROM ${store.sql} past_probe
    WHERE past_probe.entity_type = ${entityType} AND past_probe.entity_id = past_search.entity_id
      AND past_probe.version ${raw(comparison)} past_search.low + (past_search.span >> 1)
    ORDER BY past_probe.version LIMIT 1)`;
  // The second probe is for the gaps that pruning leaves. It would do alone, but MySQL answers it by a scan.
  return sql`WITH RECURSIVE past_search (entity_id, low, span) AS (
      SELECT entity_id, span - span, span FROM (${join(starts, " UNION ALL ")}) past_start
      UNION ALL
      SELECT entity_id, low + CASE WHEN COALESCE(${probe("=")}, ${probe(">")}) THEN span >> 1 ELSE 0 END,
        span - (span >> 1)
      FROM past_search WHERE span > 1
    ) SELECT entity_id, low AS version FROM past_search WHERE span = 1`;
}

/** The number of a record's last version from before `date` or, with `<=`, from that instant. 0 if there is none. */
export async function lastNumber(
  scope: CallScope,
  { model, entityId }: ResolvedRecord,
  comparison: "<" | "<=",
  date: Date,
): Promise<number> {
  const instant = model.store.dialect.instant(date);
  const query = lastNumbers(model, [entityId], (alias) => sql`${raw(alias)}.created_at ${raw(comparison)} ${instant}`);
  const [row] = await reading(scope, (db) => db.rows<{ version: number | string }>(query));
  return Number(row?.version ?? 0);
}
