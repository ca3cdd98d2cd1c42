import { VersioningError } from "../../base/errors";
import { timeOf } from "../../base/iso-time";
import type { Connection } from "../../base/sql/connection";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Runtime } from "../../capture/runtime/runtime";
import type { VersionStore } from "../../model/version-store";
import { isOrderedByTime } from "../../store/time-order";

/** A time as a Date or as ISO 8601 text, or the moment right after a changeset, given as its id or as `changesets()` lists it. */
export type When = Date | string | { id: string; entityTypes: string[] };

/** A checked `When`: a time, or a changeset's id. */
export type Point = Date | string;

export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

export function pointOf(call: string, when: unknown): Point {
  const time = timeOf(when);
  if (time) return new Date(time);
  const id = typeof when === "object" && when && "id" in when ? when.id : when;
  if (typeof id === "string" && UUID.test(id)) return id.toLowerCase();
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `${call}: a moment is a valid Date or its ISO text, a changeset, or a changeset's id such as a version's changesetId.`,
  );
}

/** The changeset that a selector of the form `{ changeset }` names; `undefined` for any other selector. */
export function changesetOf(selector: unknown): string | undefined {
  if (typeof selector !== "object" || selector?.constructor?.name !== "Object" || !("changeset" in selector)) {
    return undefined;
  }
  const { changeset } = selector;
  const id = typeof changeset === "object" && changeset && "id" in changeset ? changeset.id : changeset;
  if (typeof id === "string" && UUID.test(id) && Object.keys(selector).length === 1) return id.toLowerCase();
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `The selector { changeset } holds a changeset, or its id such as a version's changesetId, and nothing else.`,
  );
}

/** The condition that the version under `alias` had been made by then. Once false for a record, it stays so for its later ones. */
export function reached({ dialect, stores }: Runtime, store: VersionStore, point: Point, alias: string): Sql {
  const version = raw(alias);
  if (typeof point !== "string") return sql`${version}.created_at <= ${dialect.instant(point)}`;
  // `+ 0` keeps the planner from scanning the primary key in search of the changeset.
  const lastId = sql`(SELECT MAX(id + 0) FROM ${rowsOfChangeset(store, point)})`;
  const lastTime = sql`(SELECT MAX(created_at) FROM ${rowsOfChangeset(store, point)})`;
  const inOwnTable = reachedInTable(store, point, version, { id: lastId, time: lastTime });
  if (stores.length === 1) return inOwnTable;
  // Ids order the versions of one table. For a table that the changeset did not write to, there is only the time.
  const times = stores.map((each) => sql`SELECT MAX(created_at) AS ended FROM ${rowsOfChangeset(each, point)}`);
  const ended = sql`(SELECT MAX(ended) FROM (${join(times, " UNION ALL ")}) past_times)`;
  return sql`COALESCE(${inOwnTable}, ${version}.created_at <= ${ended})`;
}

/**
 * `reached` in a table where the changeset's last version has this id and time. Where ids are out of order, the
 * changeset's own records are placed by their numbers, and others to the millisecond.
 */
export function reachedInTable(
  store: VersionStore,
  changesetId: string,
  version: Sql,
  end: { id: Sql; time: Sql },
): Sql {
  const { idsOutOfOrder } = store.access;
  // The versions that an import has added or moved have ids that tell nothing of their times.
  const byId = sql`CASE WHEN ${isOrderedByTime(store)} AND ${version}.created_at <> ${end.time}
    THEN ${version}.created_at < ${end.time} ELSE ${version}.id <= ${end.id} END`;
  if (!idsOutOfOrder) return byId;
  const last = sql`(SELECT MAX(version) FROM ${store.sql} past_own WHERE changeset_id = ${changesetId}
    AND entity_type = ${version}.entity_type AND entity_id = ${version}.entity_id)`;
  return sql`CASE WHEN NOT ${idsOutOfOrder} THEN ${byId}
    WHEN ${version}.created_at = ${end.time} THEN COALESCE(${version}.version <= ${last}, TRUE)
    ELSE ${version}.created_at < ${end.time} END`;
}

/**
 * The condition that the changeset of the row under `alias` made versions after `point`. A transaction holds its rows'
 * locks until it ends, so every later version of such a row is after `point` too.
 */
export function goesOn(runtime: Runtime, point: Point, alias: string): Sql {
  const tests = runtime.stores.map((store) => {
    const own = raw(`${alias}.changeset_id`);
    const later = sql`FROM ${store.sql} past_rest
      WHERE past_rest.version > 0 AND NOT past_rest.inherited AND NOT (${reached(runtime, store, point, "past_rest")})`;
    return store.access.isSharded
      ? sql`${own} IN (SELECT DISTINCT past_rest.changeset_id ${later})`
      : sql`EXISTS (SELECT 1 ${later} AND past_rest.changeset_id = ${own})`;
  });
  return sql`(${join(tests, " OR ")})`;
}

/** Refuses a changeset of which history holds nothing. */
export async function checkPoint(db: Connection, runtime: Runtime, point: Point): Promise<void> {
  if (typeof point === "string" && !(await holdsChangeset(db, runtime, point))) throw noSuchChangeset(point);
}

export async function holdsChangeset(db: Connection, { stores }: Runtime, id: string): Promise<boolean> {
  for (const store of stores) {
    if ((await db.rows(sql`SELECT 1 FROM ${rowsOfChangeset(store, id)} LIMIT 1`)).length > 0) return true;
  }
  return false;
}

export function noSuchChangeset(id: string): VersioningError {
  return new VersioningError(
    "VERSION_NOT_FOUND",
    `History holds no changeset ${id}; its versions may have been pruned. changesets() lists those that it holds.`,
  );
}

function rowsOfChangeset(store: VersionStore, id: string): Sql {
  return sql`${store.sql} WHERE changeset_id = ${id} AND NOT inherited`;
}
