import type { EntityVersion } from "../../../entities/entity-version";
import type { Connection } from "../../base/sql/connection";
import { ALL_ROWS, join, raw, Sql, sql } from "../../base/sql/sql";
import { type CallScope, explained } from "../../capture/entry/scope";
import type { Runtime } from "../../capture/runtime/runtime";
import type { Model } from "../../model/model";
import { versionSize } from "../../store/sizes";
import { lastNumbers } from "../history/version-at";
import { andWhere, tableQuery } from "../history/version-query";
import { goesOn, type Point, reached } from "../history/when";

/** Some records of an entity: their ids, or a query that gives them. */
export type Records = readonly string[] | Sql;

/** Where history is cut off. With `whole`, a transaction that was under way at `point` is left out. */
export interface Cut {
  point: Point;
  whole: boolean;
}

/** Up to this many records, each one's version is searched for; beyond, all their versions are read. */
const SEARCHED = 20;

/** The condition that the row under `alias` is a version of one of `records` from that record's own lifetime. */
export function ownVersions(model: Model, records: Records | undefined, alias: string): Sql {
  const version = raw(alias);
  const list = records instanceof Sql ? records : records && join(records.map((id) => sql`${id}`));
  return sql`${version}.entity_type = ${model.entityType} AND ${version}.version > 0 AND NOT ${version}.inherited
    AND ${list ? sql`${version}.entity_id IN (${list})` : ALL_ROWS}`;
}

/** A query for the `id` of each record's last version that meets a condition on `past_each`. That may be a deletion. */
function lastVersionIds(model: Model, records: Records | undefined, condition = ALL_ROWS): Sql {
  const { store } = model;
  return sql`SELECT ${store.access.idAtEnd("MAX", "past_each")} AS id FROM ${store.sql} past_each
    WHERE ${ownVersions(model, records, "past_each")} AND ${condition}
    GROUP BY past_each.entity_id`;
}

/** The size of the last version up to `point`, or of all, of each of at most a page of records that has one. */
export async function lastVersionSizes(
  db: Connection,
  runtime: Runtime,
  model: Model,
  entityIds: readonly string[],
  point?: Point,
): Promise<Map<string, number>> {
  const { store } = model;
  const ids = lastVersionIds(model, entityIds, point ? reached(runtime, store, point, "past_each") : ALL_ROWS);
  const rows = await db.rows<{ entity_id: string; size: number }>(sql`
    SELECT v.entity_id, ${versionSize(store)} AS size
    FROM (${ids}) past_last ${raw(runtime.dialect.states.orderedJoin)} ${store.sql} v ON v.id = past_last.id`);
  return new Map(rows.map(({ entity_id, size }) => [entity_id, Number(size)]));
}

/** A query for the changesets of `records` that had begun at `point` and not ended. It looks into each one once. */
function underWay(runtime: Runtime, model: Model, point: Point, records?: Records): Sql {
  return sql`SELECT past_begun.changeset_id FROM (
      SELECT DISTINCT past_part.changeset_id FROM ${model.store.sql} past_part
      WHERE ${ownVersions(model, records, "past_part")} AND ${reached(runtime, model.store, point, "past_part")}
    ) past_begun WHERE ${goesOn(runtime, point, "past_begun")}`;
}

/** The last version of each of at most a page of records that has one. */
export async function loadLastVersions(
  scope: CallScope,
  model: Model,
  entityIds: readonly string[],
): Promise<Map<string, EntityVersion>> {
  if (entityIds.length === 0) return new Map();
  const ids = lastVersionIds(model, entityIds);
  const query = andWhere(tableQuery(scope, model.store), sql`v.id IN (SELECT id FROM (${ids}) past_last)`);
  const versions = await explained(scope, query.getMany());
  return new Map(versions.map((version) => [version.entityId, version]));
}

/** A FROM clause that gives, as `past_version`, each record's last version before history is cut off. */
export function lastVersions(runtime: Runtime, model: Model, { point, whole }: Cut, records?: Records): Sql {
  const { orderedJoin, once } = runtime.dialect.states;
  const joined = sql`${raw(orderedJoin)} ${model.store.sql} past_version`;
  if (!records || records instanceof Sql || records.length > SEARCHED) {
    const ended = whole ? sql`past_each.changeset_id NOT IN (${underWay(runtime, model, point, records)})` : ALL_ROWS;
    const ids = lastVersionIds(model, records, sql`${reached(runtime, model.store, point, "past_each")} AND ${ended}`);
    // Otherwise each worker of a parallel plan would group all versions for itself.
    return sql`(${once(ids)}) past_last ${joined} ON past_version.id = past_last.id`;
  }
  const numbers = lastNumbers(model, records, (alias) => {
    const made = reached(runtime, model.store, point, alias);
    return whole ? sql`(${made} AND NOT ${goesOn(runtime, point, alias)})` : made;
  });
  return sql`(${numbers}) past_last
    ${joined} ON past_version.entity_type = ${model.entityType}
      AND past_version.entity_id = past_last.entity_id AND past_version.version = past_last.version
      AND NOT past_version.inherited`;
}
