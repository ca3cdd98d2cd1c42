import { raw, type Sql, sql } from "../../base/sql/sql";
import type { Lock } from "../../model/dialect";
import type { Table } from "../../model/table";
import { literal } from "./syntax";
import { setting } from "./triggers/settings";

// A statement of a pipeline tells the later ones which rows it has locked, by their places in a setting that ends with
// the transaction. A locked row stays at its place until the transaction itself writes it.

export const PLACE = "versioning_place";

export function lockClause(lock: Lock): string {
  return lock === "keys" ? " FOR UPDATE" : " FOR NO KEY UPDATE";
}

/** Locks the rows that match. If they are more than `most`, it answers `t` and leaves NULL for `lockedPlaces`. */
export function lockingQuery(
  { table, lock, most }: { table: Table; lock: Lock; most?: number },
  where: Sql,
  entry: number,
): Sql {
  const places = `ARRAY(SELECT ctid FROM ${table.sql.text} WHERE `;
  const name = raw(literal(settingOf(entry)));
  if (most === undefined)
    return sql`SELECT set_config(${name}, ${raw(places)}${where}${raw(lockClause(lock))})::text, true) = ''`;
  return sql`SELECT set_config(${name}, CASE WHEN cardinality(places) > ${raw(String(most))} THEN '' ELSE places::text END, true) = ''
    FROM (SELECT ${raw(places)}${where} LIMIT ${raw(String(most + 1))}${raw(lockClause(lock))}) AS places OFFSET 0) versioning_locked`;
}

/** SQL for the places of the rows that `lockingQuery` locked, as an array. As a subquery it is parsed only once. */
export function lockedPlaces(entry: number): string {
  return `(SELECT ${setting(settingOf(entry))}::tid[])::tid[]`;
}

function settingOf(entry: number): string {
  return `typeorm_versioned.locked_${entry}`;
}
