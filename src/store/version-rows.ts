import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, type Sql } from "../base/sql/sql";
import { readAll, READS_PER_QUERY, unionOf } from "../base/sql/union";
import type { VersionStore } from "../model/version-store";
import { isSideOfMove } from "./move-marks";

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
  isSideOfMove: boolean;
}

type Row = Record<string, unknown>;

/** Locks versions, and returns those that still exist, by number. A tenant's connection gives only its own. */
export async function lockVersions(
  db: Connection,
  store: VersionStore,
  ids: readonly string[],
): Promise<LockedVersion[]> {
  const columns = db.tenant === undefined ? lockedColumns(store) : join([lockedColumns(store), raw("v.tenant_key")]);
  const rows = await lockRows(db, store, ids, columns);
  return rows
    .filter((row) => row.tenant_key === db.tenant)
    .map(lockedVersion)
    .sort(byNumber);
}

/** The same for the versions whose `id` some queries select. Each comes with its `row`, which has the columns `more`. */
export async function lockFound(
  db: Connection,
  store: VersionStore,
  queries: readonly Sql[],
  more: readonly Sql[],
): Promise<(LockedVersion & { row: Row })[]> {
  const { access } = store;
  const columns = join([lockedColumns(store), ...more]);
  const pages: Row[][] = [];
  if (access.lockFound) {
    for (const page of pagesOf(queries, READS_PER_QUERY))
      pages.push(await db.rows(access.lockFound(unionOf(page), columns)));
  } else {
    const ids = (await readAll<{ id: string }>(db, queries)).map(({ id }) => id);
    pages.push(await lockRows(db, store, ids, columns));
  }
  return pages
    .flat()
    .map((row) => ({ ...lockedVersion(row), row }))
    .sort(byNumber);
}

async function lockRows(db: Connection, store: VersionStore, ids: readonly string[], columns: Sql): Promise<Row[]> {
  const pages: Row[][] = [];
  for (const page of pagesOf(new Set(ids))) pages.push(await db.rows(store.access.byId(page).lock(columns)));
  return pages.flat();
}

function lockedColumns({ dialect }: VersionStore): Sql {
  return raw(
    `${dialect.asText("v.id")} AS id, v.entity_id, v.version, v.base_version, v.event, v.pinned, ` +
      `v.changeset_id, v.inherited, v.trashed_at IS NOT NULL AS trashed, ` +
      `${isSideOfMove({ dialect }, "v").text} AS is_move`,
  );
}

function lockedVersion(row: Row): LockedVersion {
  return {
    id: row.id as string,
    entityId: row.entity_id as string,
    version: Number(row.version),
    baseVersion: row.base_version === null ? null : Number(row.base_version),
    event: row.event as string,
    changesetId: row.changeset_id as string,
    inherited: Number(row.inherited) === 1,
    pinned: Number(row.pinned) === 1,
    trashed: Number(row.trashed) === 1,
    isSideOfMove: Number(row.is_move) === 1,
  };
}

function byNumber(first: LockedVersion, second: LockedVersion): number {
  return first.version - second.version;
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
  for (const page of pagesOf(versions.map(({ id }) => id))) await db.defer(store.access.byId(page).delete());
}
