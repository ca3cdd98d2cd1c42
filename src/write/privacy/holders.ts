import { ALL_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import { lockRecords } from "../../read/history/live-record";
import { MAX_VERSION } from "../../store/numbers";
import { storedStates } from "../../store/patches";
import { derivedVersions } from "../../store/references";
import { rewriteVersions } from "../../store/rewrite";
import { versionOfTenant } from "../../store/tenant-scope";
import { type Lifetime, rowsOfKey, within } from "../retention/lifetimes";

/** The versions `v` to redact: `record` is the condition for all rows of a key, and `among` picks some of those. */
export interface Holders {
  entityId: string;
  record: Sql;
  among: Sql;
}

/**
 * With diff storage, a version that is not redacted may be a patch on one that is. It then gets its own copy of the
 * base's values. A redacted patch on a base that is not redacted is stored as a full state.
 */
export async function separatePatches(
  { db }: WriteScope,
  { store, entityType }: Lifetime,
  { entityId, record, among }: Holders,
  keys: string[],
): Promise<void> {
  const [losing, keeping] = [sql`${record} AND ${among}`, sql`${record} AND NOT (${among})`];
  const basesOf = async function* (patches: Sql, bases: Sql) {
    const rows = await db.rows<{ version: number }>(sql`
      SELECT v.version FROM ${store.sql} v WHERE ${bases}
        AND v.version IN (SELECT v.base_version FROM ${store.sql} v WHERE ${patches}${raw(store.dialect.currentRead)})`);
    for (const { version } of rows) {
      const [base] = await storedStates(db, store, [{ entityType, entityId, version }], true);
      yield { base, patchesOnBase: sql`${patches} AND v.base_version = ${version}` };
    }
  };
  for await (const { base, patchesOnBase } of basesOf(keeping, losing)) {
    const taken = Object.fromEntries(Object.entries(base).filter(([key]) => keys.includes(key)));
    await rewriteVersions(db, store, patchesOnBase, ({ state, previous }) => ({
      state: { ...taken, ...state },
      previous,
    }));
  }
  for await (const { base, patchesOnBase } of basesOf(losing, keeping)) {
    await rewriteVersions(db, store, patchesOnBase, ({ state, previous }) => ({
      state: { ...base, ...state },
      previous,
    }));
    await db.query(sql`UPDATE ${store.sql} AS v SET base_version = NULL WHERE ${patchesOnBase}`);
  }
}

/** A lifetime's own rows, and the copies of them in its branches and in theirs. */
export async function* holdersOf(work: WriteScope, lifetime: Lifetime): AsyncGenerator<Holders> {
  const { db } = work;
  const { store, entityType, entityId, model } = lifetime;
  const current = raw(store.dialect.currentRead);
  const { first, last } = await numbersOf(work, lifetime);
  // A copy keeps its number, so in any branch the record's versions are those up to a number.
  const lastCopied = new Map([[entityId, last]]);
  for (const [id, upTo] of lastCopied) {
    const record = rowsOfKey({ entityType, entityId: id });
    const isOwn = id === entityId;
    const among = isOwn ? within(lifetime) : sql`v.inherited AND v.version >= ${first} AND v.version <= ${upTo}`;
    const seen = work.tenant === undefined ? among : sql`${among} AND COALESCE(${versionOfTenant(work.tenant)}, FALSE)`;
    yield { entityId: id, record, among: seen };
    const branches = await db.rows<{ branch: string }>(sql`
      SELECT copied.entity_id AS branch FROM ${store.sql} v JOIN ${derivedVersions(store, entityType)} copied ON copied.source_id = v.id
      WHERE ${record} AND ${isOwn ? among : ALL_ROWS}
        AND copied.entity_type = ${entityType} AND (copied.inherited OR copied.event = 'branch')${current}`);
    for (const branch of new Set(branches.map((row) => row.branch))) {
      if (lastCopied.has(branch)) continue;
      // Waits for a branch that is being taken from this one.
      if (model) await lockRecords(work, model, [branch]);
      const [own] = await db.rows<{ version: number }>(sql`
        SELECT v.version FROM ${store.sql} v WHERE ${rowsOfKey({ entityType, entityId: branch })}
          AND v.version > 0 AND NOT v.inherited
        ORDER BY v.version LIMIT 1${current}`);
      lastCopied.set(branch, Math.min(upTo, own ? own.version - 1 : upTo));
    }
  }
}

/** The numbers that a lifetime's versions can have: those between the lifetimes before and after it. */
async function numbersOf({ db }: WriteScope, lifetime: Lifetime): Promise<{ first: number; last: number }> {
  const { store, from, until } = lifetime;
  const numberAmong = async (aggregate: string, other: Pick<Lifetime, "from" | "until">): Promise<number | null> => {
    const [{ found }] = await db.rows<{ found: number | null }>(sql`
      SELECT ${raw(aggregate)}(v.version) AS found FROM ${store.sql} v WHERE ${rowsOfKey(lifetime)} AND ${within({ store, ...other })}`);
    return found === null ? null : Number(found);
  };
  const before = from ? await numberAmong("MAX", { until: from }) : null;
  const after = until ? await numberAmong("MIN", { from: until }) : null;
  return { first: (before ?? 0) + 1, last: after === null ? MAX_VERSION : after - 1 };
}
