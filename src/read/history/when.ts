import { types } from "node:util";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Runtime } from "../../capture/runtime/runtime";
import type { VersionStore } from "../../model/version-store";

/** A time, or the moment right after a changeset, given as its id or as `changesets()` lists it. */
export type When = Date | string | { id: string; entityTypes: string[] };

/** A checked `When`: a time, or a changeset's id. */
export type Point = Date | string;

export const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;

export function pointOf(call: string, when: unknown): Point {
  if (types.isDate(when) && Number.isFinite(when.getTime())) return new Date(when);
  const id = typeof when === "object" && when && "id" in when ? when.id : when;
  if (typeof id === "string" && UUID.test(id)) return id.toLowerCase();
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `${call}: a moment is a valid Date, a changeset, or a changeset's id such as a version's changesetId.`,
  );
}

/** The condition that the version under `alias` had been made by then. Along a record's versions it turns false once. */
export function reached({ dialect, stores }: Runtime, store: VersionStore, point: Point, alias: string): Sql {
  const version = raw(alias);
  if (typeof point !== "string") return sql`${version}.created_at <= ${dialect.instant(point)}`;
  // The sum keeps a planner from walking down the primary key in search of the changeset.
  const lastId = sql`(SELECT MAX(id + 0) FROM ${rowsOfChangeset(store, point)})`;
  if (stores.length === 1) return sql`${version}.id <= ${lastId}`;
  // Ids order the versions of one table. For a table that the changeset did not write to, there is only the time.
  const times = stores.map((each) => sql`SELECT MAX(created_at) AS ended FROM ${rowsOfChangeset(each, point)}`);
  const ended = sql`(SELECT MAX(ended) FROM (${join(times, " UNION ALL ")}) past_times)`;
  return sql`COALESCE(${version}.id <= ${lastId}, ${version}.created_at <= ${ended})`;
}

/** Refuses a changeset of which history holds nothing. */
export async function checkPoint(db: Connection, { stores }: Runtime, point: Point): Promise<void> {
  if (typeof point !== "string") return;
  for (const store of stores) {
    if ((await db.rows(sql`SELECT 1 FROM ${rowsOfChangeset(store, point)} LIMIT 1`)).length > 0) return;
  }
  throw noSuchChangeset(point);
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
