import type { Connection } from "../base/sql/connection";
import { raw, type Sql, sql } from "../base/sql/sql";
import type { VersionStore } from "../model/version-store";
import { idSql } from "./reuses";
import { apart } from "./shards";

// Ids order the changesets of a table until older history is imported into it. A note says that this has happened.
// Its id is below all others, so it takes none that a later import may want, and nothing that walks the ids meets it.

export const TIME_ORDER_NOTE_ID = String(Number.MIN_SAFE_INTEGER);

/** The condition that only times tell which of two records' versions came first. */
export function isOrderedByTime(table: VersionStore): Sql {
  return sql`EXISTS (SELECT 1 FROM ${table.sql} time_order WHERE time_order.id = ${raw(TIME_ORDER_NOTE_ID)}${apart(table)})`;
}

export async function hasTimeOrder(db: Connection, table: VersionStore): Promise<boolean> {
  return (await db.rows(sql`SELECT 1 AS one FROM ${table.sql} WHERE id = ${raw(TIME_ORDER_NOTE_ID)}`)).length > 0;
}

// A list of a table's versions, newest first, goes on from a *place*: a version's id or, in a table that is ordered by
// time, a number that has its time above the 64 bits of its id.

/** A place as text. */
export const PLACE_PATTERN = "\\d{1,35}";
/** Makes the times since the year 1000 positive. */
const TIME_OFFSET = 2n ** 45n;

export function placeOf({ id, createdAt }: { id: string; createdAt: Date }, byTime: boolean): bigint {
  return BigInt(id) + (byTime ? (BigInt(createdAt.getTime()) + TIME_OFFSET) << 64n : 0n);
}

export function hasTime(place: bigint): boolean {
  return place >> 64n > 0n;
}

/** The condition that the version `v` is older than a place. */
export function isBelow({ dialect }: VersionStore, place: bigint): Sql {
  const byId = sql`v.id < ${idSql(String(BigInt.asUintN(64, place)))}`;
  if (!hasTime(place)) return byId;
  const time = dialect.instant(new Date(Number((place >> 64n) - TIME_OFFSET)));
  return sql`(v.created_at <= ${time} AND (v.created_at < ${time} OR ${byId}))`;
}

/** Selects the time of the version `v` as text that `timeIn()` reads. */
export function timeColumn({ dialect }: VersionStore): Sql {
  return raw(`${dialect.misreading?.instantText("v.created_at") ?? dialect.asText("v.created_at")} AS created`);
}

export function timeIn({ created }: { created: string }): Date {
  return new Date(created.includes("T") ? created : `${created.replace(" ", "T")}Z`);
}
