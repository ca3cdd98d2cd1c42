import type { EntityVersion } from "../../../../entities/entity-version";
import { pagesOf } from "../../../base/sql/pages";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../../base/sql/sql";
import { type CallScope, reading } from "../../../capture/entry/scope";
import type { Model } from "../../../model/model";
import { kept } from "../../../store/kept";
import { hasGeneratedKey, idSql, wasReused } from "../../../store/reuses";
import { gathered } from "../../../store/shards";
import { loadByIds } from "../stream";
import { visibleAmong } from "../visibility";

/** A record, at the time of a version of any other. */
export interface RecordThen {
  entityId: string;
  at: EntityVersion;
}

/** What history has of such a record. */
export interface Found {
  /** Its version of that time or, if that is gone or was never made, its first one. Absent if it is hidden. */
  version?: EntityVersion;
  /** Whether `version` came after that time. */
  isLater: boolean;
}

type Row = { place: number | string; reached: string | null; first: string | null };

/**
 * What each record was right after the changeset of `at`. Unlike `Moment`, it asks about many moments in one query, and
 * settles for the nearest version. Records without history are left out.
 */
export async function versionsThen<R extends RecordThen>(
  scope: CallScope,
  model: Model,
  records: readonly R[],
): Promise<Map<R, Found>> {
  const found = new Map<R, Found>();
  for (const page of pagesOf(records)) {
    const rows = await reading(scope, (db) => db.rows<Row>(lookUp(scope, model, page)));
    const ids = [...new Set(rows.flatMap((row) => row.reached ?? row.first ?? []))];
    const loaded = ids.length > 0 ? await loadByIds(scope, model.store, ids) : [];
    const byId = new Map((await visibleAmong(scope, model, loaded)).map((version) => [version.id, version]));
    for (const { place, reached, first } of rows) {
      found.set(page[Number(place)], { version: byId.get(reached ?? first ?? ""), isLater: reached === null });
    }
  }
  return found;
}

function lookUp({ runtime: { catalog, dialect } }: CallScope, model: Model, records: readonly RecordThen[]): Sql {
  const { store, entityType } = model;
  const [before, after] = dialect.asText("\0").split("\0").map(raw);
  const sought = records.map(({ entityId, at }, place) => {
    // Ids order the versions of one millisecond, within one table. An inherited copy has the place of its original.
    const isSameTable = (catalog.modelOfType(at.entityType)?.store ?? store) === store;
    const id = isSameTable ? idSql((at.inherited && at.sourceId) || at.id) : raw("-1");
    return sql`SELECT ${raw(String(place))} AS place, ${before}${entityId}${after} AS entity_id, ${id} AS id,
      ${dialect.instant(at.createdAt)} AS created_at, ${before}${at.changesetId}${after} AS changeset_id`;
  });
  const isListed = sql`v.version > 0 AND NOT v.inherited AND v.trashed_at IS NULL
    AND ${kept(catalog, model, raw("v.entity_id"))}`;
  const isWanted = sql`v.entity_type = ${entityType}
    AND v.entity_id IN (${join(records.map(({ entityId }) => sql`${entityId}`))})`;
  // Shards cannot look into `sought` for each row, so there the condition comes before it.
  const ofRecord = (condition: Sql): Sql => sql`
    FROM ${gathered(store, sql`${isWanted} AND ${condition}`)} v${store.access.byRecord}
    WHERE v.entity_type = ${entityType} AND v.entity_id = sought.entity_id
      AND ${store.access.isSharded ? ALL_ROWS : condition}`;
  const id = raw(dialect.asText("v.id"));
  const isReached = sql`v.created_at < sought.created_at
    OR v.created_at = sought.created_at AND (v.id <= sought.id OR sought.id = -1)
    OR ${raw(dialect.asText("v.changeset_id"))} = sought.changeset_id`;
  const isSameRecord = hasGeneratedKey(model)
    ? sql`NOT ${wasReused(model, raw("v.entity_id"), raw("v.version"))}`
    : ALL_ROWS;
  return sql`SELECT sought.place, (SELECT ${id} ${ofRecord(isListed)} AND (${isReached}) ORDER BY v.version DESC LIMIT 1) AS reached,
      (SELECT ${id} ${ofRecord(sql`${isListed} AND ${isSameRecord}`)} ORDER BY v.version LIMIT 1) AS ${raw(dialect.quote("first"))}
    FROM (${join(sought, " UNION ALL ")}) sought WHERE EXISTS (SELECT 1 ${ofRecord(raw("v.version > 0"))})`;
}
