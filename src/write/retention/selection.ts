import { VersioningError } from "../../base/errors";
import { raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { ResolvedRecord } from "../../read/history/record";
import { needVersion, versionNotFound, type VersionSelector } from "../../read/history/selector";
import { inSpan, positionOf } from "../../store/reuses";
import { type LockedVersion, lockVersions } from "../../store/version-rows";

/** One version of a record, several, or all that are stored. */
export type VersionSelection = VersionSelector | readonly VersionSelector[] | "all";

/**
 * Locks the versions that selectors name. A number or a label also finds a trashed version. A time, `"first"` or
 * `"latest"` does so only with `withTrashed`, and otherwise names the version that `get()` gives.
 */
export async function lockSelected(
  work: WriteScope,
  record: ResolvedRecord,
  which: VersionSelection,
  withTrashed = false,
): Promise<LockedVersion[]> {
  if (which === "all") return lockWhere(work, record, sql`version > 0`);
  const selected = new Map<string, VersionSelector>();
  for (const selector of [which].flat()) {
    const named = typeof selector === "number" || (typeof selector === "object" && "label" in Object(selector));
    const { id, version } = await needVersion(work, record, selector, withTrashed || named);
    if (version === null) {
      throw new VersioningError(
        "INVALID_ARGUMENT",
        `This is a draft of ${record.model.describe(record.entityId)}, not a version. Use publish() or discard().`,
      );
    }
    selected.set(id, selector);
  }
  const locked = await lockVersions(work.db, record.model.store, [...selected.keys()]);
  for (const { id } of locked) selected.delete(id);
  for (const selector of selected.values()) throw versionNotFound(record, selector);
  return locked;
}

/** Locks those of a record's rows in the version table that meet a condition. */
export async function lockWhere(
  { db }: WriteScope,
  { model, entityId, span }: ResolvedRecord,
  condition: Sql,
): Promise<LockedVersion[]> {
  const { store, entityType } = model;
  const { dialect } = store;
  const rows = await db.rows<{ id: string }>(sql`
    SELECT ${raw(dialect.asText("id"))} AS id FROM ${store.sql} v${store.access.byRecord}
    WHERE entity_type = ${entityType} AND entity_id = ${entityId} AND ${inSpan(span, positionOf(store, "v"))}
      AND ${condition}${raw(dialect.currentRead)}`);
  const ids = rows.map(({ id }) => id);
  return lockVersions(db, store, ids);
}
