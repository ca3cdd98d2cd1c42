import type { EntityVersion } from "../../entities/entity-version";
import type { State, StoredValue } from "../../entities/state";
import { BASE_EVERY } from "../../entities/version-schema";
import { VersioningError } from "../base/errors";
import type { Connection } from "../base/sql/connection";
import { raw, sql } from "../base/sql/sql";
import { readAll } from "../base/sql/union";
import type { Head } from "../model/dialect";
import type { VersionStore } from "../model/version-store";

// With diff storage, a version holds the keys that differ from one earlier full state of its record, its base.
// So any state is rebuilt from two rows, and only removing a base affects other versions.

export interface VersionKey {
  entityType: string;
  entityId: string;
  version: number;
}

export function sameStored(first: StoredValue | undefined, second: StoredValue | undefined): boolean {
  return first === second || (typeof first === "object" && JSON.stringify(first) === JSON.stringify(second));
}

/** The entries of `state` that `other` lacks or holds differently. */
export function differing(state: State, other: State): State {
  const entries: State = {};
  for (const key in state) if (!sameStored(state[key], other[key])) entries[key] = state[key];
  return entries;
}

export function sameState(first: State, second: State): boolean {
  const keys = Object.keys(first);
  return keys.length === Object.keys(second).length && keys.every((key) => sameStored(first[key], second[key]));
}

/** How to store `state` as version `version`: as a patch on `base` where that is worth it, otherwise whole. */
export function patchOn(
  base: { version: number; state: State } | undefined,
  version: number,
  state: State,
): { state: State; baseVersion: number | null } {
  if (base && version - base.version < BASE_EVERY && Object.keys(base.state).every((key) => key in state)) {
    const patch = differing(state, base.state);
    if (JSON.stringify(patch).length * 2 <= JSON.stringify(state).length) {
      return { state: patch, baseVersion: base.version };
    }
  }
  return { state, baseVersion: null };
}

interface StoredRow {
  id: string;
  base: number | null;
  state: State;
}

/** The `state` columns of versions as they are stored, in the order of `keys`. `current` is for locked records. */
export async function storedStates(
  db: Connection,
  store: VersionStore,
  keys: readonly VersionKey[],
  current = false,
): Promise<State[]> {
  return (await storedRows(db, store, keys, current)).map((row, index) => {
    if (!row) throw new BaseGone(keys[index]);
    return row.state;
  });
}

/** Gives loaded versions that are stored as patches their complete states. */
export async function completePatches(
  db: Connection,
  store: VersionStore,
  patches: readonly EntityVersion[],
): Promise<void> {
  const keys = patches.map(({ entityType, entityId, baseVersion }) => ({
    entityType,
    entityId,
    version: baseVersion!,
  }));
  const bases = await storedRows(db, store, keys, false);
  const orphans = new Map<EntityVersion, VersionKey>();
  patches.forEach((version, index) => {
    const base = bases[index];
    // Since the patch was loaded, its base may have been removed, and the number given to a later version.
    const isBase = base && base.base === null && !(version.id && BigInt(base.id) > BigInt(version.id));
    if (isBase) version.state = { ...base.state, ...version.state };
    else orphans.set(version, keys[index]);
  });

  const states = await rejoined(db, store, [...orphans.keys()]);
  for (const [version, key] of orphans) {
    const state = states.get(version.id);
    if (!state) throw new BaseGone(key);
    version.state = state;
  }
}

/** The error for a patch whose base is missing. Reading again helps if the two were being removed. */
export class BaseGone extends VersioningError {
  constructor({ version, entityType, entityId }: VersionKey) {
    super(
      "VERSION_NOT_FOUND",
      `Version ${version} of ${entityType} ${entityId}, on which later ones are stored as patches, is gone. If it ` +
        `was being pruned, try again; remove versions only with erase() or prune().`,
    );
  }
}

async function storedRows(
  db: Connection,
  { sql: table, dialect }: VersionStore,
  keys: readonly VersionKey[],
  current: boolean,
): Promise<(StoredRow | undefined)[]> {
  const nameOf = (key: VersionKey): string => JSON.stringify([key.entityType, key.entityId, key.version]);
  const distinct = [...new Map(keys.map((key) => [nameOf(key), key])).values()];
  const columns = raw(`${dialect.asText("id")} AS id, base_version AS base, ${dialect.asText("state")} AS state`);
  // The lock keeps a base from being removed while a patch on it is written.
  const locking = raw(current ? dialect.lock("values") : "");
  // One lookup each: a list of tuples may be answered by a scan, which on MySQL would lock what it passes.
  const reads = distinct.map(
    (key, index) => sql`SELECT ${raw(String(index))} AS place, ${columns} FROM ${table}
      WHERE entity_type = ${key.entityType} AND entity_id = ${key.entityId} AND version = ${key.version}${locking}`,
  );
  const rows = new Map<string, StoredRow>();
  for (const row of await readAll<{ place: number; id: string; base: number | null; state: string }>(db, reads)) {
    rows.set(nameOf(distinct[Number(row.place)]), { ...row, state: JSON.parse(row.state) as State });
  }
  return keys.map((key) => rows.get(nameOf(key)));
}

/** Complete states by id, each read in one statement with its base. */
async function rejoined(
  db: Connection,
  { sql: table, dialect }: VersionStore,
  versions: readonly EntityVersion[],
): Promise<Map<string, State>> {
  const [id, patch, base] = ["v.id", "v.state", "b.state"].map((column) => raw(dialect.asText(column)));
  const reads = versions
    .filter((version) => version.id)
    .map(
      (version) => sql`SELECT ${id} AS id, ${patch} AS patch, ${base} AS base FROM ${table} v JOIN ${table} b
        ON b.entity_type = v.entity_type AND b.entity_id = v.entity_id AND b.version = COALESCE(v.base_version, v.version)
        WHERE v.id = ${version.id}`,
    );
  const rows = await readAll<{ id: string; patch: string; base: string }>(db, reads);
  return new Map(
    rows.map((row) => [row.id, { ...(JSON.parse(row.base) as State), ...(JSON.parse(row.patch) as State) }]),
  );
}

/** The complete states of the heads of locked records. */
export async function headStates(
  db: Connection,
  store: VersionStore,
  entityType: string,
  heads: readonly Head[],
): Promise<State[]> {
  const keys = heads.flatMap(({ entityId, version, baseVersion }) =>
    [baseVersion ?? version, version].map((each) => ({ entityType, entityId, version: each })),
  );
  const states = await storedStates(db, store, keys, true);
  return heads.map((_, index) => ({ ...states[2 * index], ...states[2 * index + 1] }));
}
