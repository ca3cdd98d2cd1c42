import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { raw, type Sql } from "../base/sql/sql";
import type { VersionStore } from "../model/version-store";

/** The columns that are needed to mark or remove a version, read after it was locked. */
export interface LockedVersion {
  id: string;
  entityId: string;
  /** 0 for a draft. */
  version: number;
  baseVersion: number | null;
  event: string;
  changesetId: string;
  inherited: boolean;
  pinned: boolean;
  trashed: boolean;
}

/** Locks versions, and returns those that still exist, by number. */
export async function lockVersions(
  db: Connection,
  store: VersionStore,
  ids: readonly string[],
): Promise<LockedVersion[]> {
  const columns = raw(
    `${store.dialect.asText("v.id")} AS id, v.entity_id, v.version, v.base_version, v.event, v.pinned, ` +
      `v.changeset_id, v.inherited, v.trashed_at IS NOT NULL AS trashed`,
  );
  const locked: LockedVersion[] = [];
  for (const page of pagesOf(new Set(ids))) {
    for (const row of await db.rows<Record<string, unknown>>(store.access.byId(page).lock(columns))) {
      locked.push({
        id: row.id as string,
        entityId: row.entity_id as string,
        version: Number(row.version),
        baseVersion: row.base_version === null ? null : Number(row.base_version),
        event: row.event as string,
        changesetId: row.changeset_id as string,
        inherited: Number(row.inherited) === 1,
        pinned: Number(row.pinned) === 1,
        trashed: Number(row.trashed) === 1,
      });
    }
  }
  return locked.sort((first, second) => first.version - second.version);
}

export async function updateVersions(
  db: Connection,
  store: VersionStore,
  versions: readonly { id: string }[],
  assignments: Sql,
): Promise<void> {
  for (const page of pagesOf(versions.map(({ id }) => id))) await db.query(store.access.byId(page).update(assignments));
}

/** None of them may be the base of a patch: `removeVersions()` takes care of those. */
export async function deleteVersions(
  db: Connection,
  store: VersionStore,
  versions: readonly { id: string }[],
): Promise<void> {
  for (const page of pagesOf(versions.map(({ id }) => id))) await db.query(store.access.byId(page).delete());
}
