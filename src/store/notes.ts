import { raw, type Sql, sql } from "../base/sql/sql";

// The plugin keeps notes for itself in a version table: see reuse-notes.ts and partial-changesets.ts.
// They are what is left of removed versions, and no part of any record's history. Nor are the parts of a draft, which
// draft-parts.ts reads with their draft.

const EVENTS = ["reuse", "moved", "partial", "draftPart"];

export function isInternalNote({ event }: { event: string }): boolean {
  return EVENTS.includes(event);
}

/** The condition that the row under the quoted `alias` is no such note. */
export function isNoInternalNote(alias: string): Sql {
  return sql`${raw(alias)}.event NOT IN (${raw(EVENTS.map((event) => `'${event}'`).join(", "))})`;
}
