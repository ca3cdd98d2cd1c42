import type { EntityVersion } from "../../../entities/entity-version";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { join, type Sql, sql } from "../../base/sql/sql";
import { readClock } from "./driver-settings";
import { wallClock } from "../shared/value-text";

// The version table holds UTC, which the driver reads as a time of the process's zone. A time that this zone
// skips when its clocks go forward arrives as a later one, from which nothing tells it apart.

const INSTANTS = ["createdAt", "trashedAt"] as const;
const LONGEST_SKIP = 2 * 3_600_000;

/** Whether a loaded version has an instant that may be later than the stored one. */
export function mayBeMisdated(version: EntityVersion): boolean {
  return version.id !== undefined && INSTANTS.some((property) => followsSkip(version[property]));
}

/** Reads the instants of such versions again, as text. */
export async function redate(db: Connection, table: Sql, versions: readonly EntityVersion[]): Promise<void> {
  for (const page of pagesOf(versions)) {
    const rows = await db.rows<Record<"id" | (typeof INSTANTS)[number], string | null>>(sql`
      SELECT CAST(id AS CHAR) AS id, CAST(created_at AS CHAR) AS createdAt, CAST(trashed_at AS CHAR) AS trashedAt
      FROM ${table} WHERE id IN (${join(page.map(({ id }) => sql`${id}`))})`);
    const byId = new Map(rows.map((row) => [row.id, row]));
    for (const version of page) {
      for (const property of INSTANTS) {
        const text = byId.get(version.id)?.[property];
        if (text && version[property]) version[property] = readClock(text, 0);
      }
    }
  }
}

function followsSkip(instant: Date | null | undefined): boolean {
  if (!instant) return false;
  const local = readClock(wallClock(instant, 0), undefined);
  return new Date(local.getTime() - LONGEST_SKIP).getTimezoneOffset() > local.getTimezoneOffset();
}
