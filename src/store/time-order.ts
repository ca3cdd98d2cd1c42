import { raw, type Sql, sql } from "../base/sql/sql";
import type { VersionTable } from "../model/version-access";

// Ids order the changesets of a table until older history is imported into it. A note says that this has happened.
// Its id is below all others, so it takes none that a later import may want, and nothing that walks the ids meets it.

export const TIME_ORDER_NOTE_ID = String(Number.MIN_SAFE_INTEGER);

/** The condition that only times tell which of two records' versions came first. */
export function isOrderedByTime(table: VersionTable): Sql {
  return sql`EXISTS (SELECT 1 FROM ${table.sql} time_order WHERE time_order.id = ${raw(TIME_ORDER_NOTE_ID)})`;
}
