import { BASE_EVERY } from "../../../entities/version-schema";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE } from "../../base/sql/pages";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { readAll } from "../../base/sql/union";
import type { Model } from "../../model/model";
import { hasLimits, kept, lowestByAge, lowestByCount, type Numbers } from "../../store/kept";
import { MAX_VERSION, versionsOf } from "../../store/numbers";
import { changesetColumns, noteRemoval } from "../../store/partial-changesets";
import { referencesTo, removeVersions } from "../../store/remove";
import { hasGeneratedKey, numbersByRecord, type Span, wasReused } from "../../store/reuses";
import { versionOfTenant } from "../../store/tenant-scope";
import { type LockedVersion, lockFound, lockVersions } from "../../store/version-rows";
import type { Runtime } from "../runtime/runtime";
import { announceRemoved } from "../session/announce";
import type { Operation } from "./operation";
import { STALE_SNAPSHOT } from "./stale-links";

const FEW = 20;

/** The numbers of a record, both excluded, between which its versions may be past a limit. */
export interface VersionRange {
  entityId: string;
  after: number;
  before: number;
  /** The one record that they are of. Absent if they may be of several. */
  record?: Span | Numbers;
}

export interface Expired {
  id: string;
  entity_id: string;
  version: number;
}

/** Prunes the records that have just got these versions. A backlog goes a page with each write. */
export async function pruneOnWrite(
  operation: Operation,
  model: Model,
  written: readonly { entityId: string; version: number | null }[],
): Promise<void> {
  const { keep } = model.options;
  if (!keep || keep.onWrite === false || !hasLimits(model)) return;
  const { db, runtime } = operation;
  const harmless = keep.age ? 1 : keep.count!;
  const heads = new Map(
    written.filter((each) => each.version! > harmless).map((each) => [each.entityId, each.version!]),
  );
  const { count } = keep;
  // A count bounds the numbers by itself. For many records, a first look finds those that need the costly second one.
  const ranges =
    keep.age || heads.size > FEW
      ? await rangesOf(db, model, [...heads.keys()])
      : [...heads].map(([entityId, head]) => ({ entityId, after: 0, before: head - count! + 1 }));
  if (ranges.length === 0) return;
  const reads = ranges.map((range) => expiredIn(runtime, model, range, PAGE_SIZE));
  const trustsSnapshot = !operation.transaction.notes.has(STALE_SNAPSHOT);
  const [locked, unpatched] = await db.together(
    () => lockFound(db, model.store, reads, changesetColumns(runtime.catalog, model.store)),
    async () => model.options.storage !== "diff" && trustsSnapshot && !(await hasPatches(db, model, ranges)),
  );
  await removeLocked(operation, model, locked, { heads, unpatched });
}

/** Whether a version may be a patch on one in these ranges, from when the entity had diff storage. */
async function hasPatches(db: Connection, model: Model, ranges: readonly VersionRange[]): Promise<boolean> {
  const reads = ranges.map(({ entityId, before }) => {
    const numbers = sql`k.version > 0 AND k.version < ${Math.min(before + BASE_EVERY, MAX_VERSION)}`;
    return sql`SELECT 1 AS one ${versionsOf(model, sql`${entityId}`, numbers)} AND k.base_version IS NOT NULL LIMIT 1`;
  });
  return (await readAll(db, reads)).length > 0;
}

/** Found first, so that looking for expired versions need not pass all the others. */
export async function rangesOf(db: Connection, model: Model, entityIds: readonly string[]): Promise<VersionRange[]> {
  const reads = entityIds.map((entityId, index) => {
    const id = sql`${entityId}`;
    // Under a limit of age alone, a later reuse changes nothing for the versions that are past it.
    const last = (model.options.keep || {}).count ? undefined : lowestByAge(model, id);
    const reused = hasGeneratedKey(model) ? sql`CASE WHEN ${wasReused(model, id, last)} THEN 1 ELSE 0 END` : raw("0");
    return sql`SELECT ${raw(String(index))} AS place, ${reused} AS reused, ${lowestByCount(model, id)} AS by_count,
      ${lowestByAge(model, id)} AS by_age, (SELECT k.version ${versionsOf(model, id)} ORDER BY k.version LIMIT 1) AS oldest`;
  });
  const rows = await readAll<{
    place: number;
    reused: number;
    by_count: number;
    by_age: number;
    oldest: number | null;
  }>(db, reads);
  const { count = Infinity } = model.options.keep || {};
  const ranges: VersionRange[] = [];
  for (const { place, reused, by_count, by_age, oldest } of rows) {
    const [entityId, before] = [entityIds[Number(place)], Math.max(Number(by_count), Number(by_age))];
    if (oldest === null || oldest >= before) continue;
    if (Number(reused) === 0) {
      ranges.push({ entityId, after: 0, before, record: {} });
      continue;
    }
    // SQL would look for the ends of its record anew for each version.
    for (const numbers of await numbersByRecord(db, model, entityId)) {
      const [first, last] = [numbers[0], numbers.at(-1)!];
      if (first >= before || (numbers.length <= count && first >= Number(by_age))) continue;
      ranges.push({ entityId, after: first - 1, before: Math.min(before, last + 1), record: { first, last } });
    }
  }
  return ranges;
}

/** The query for the oldest `Expired` versions of a range. */
export function expiredIn(
  runtime: Runtime,
  model: Model,
  { entityId, after, before, record }: VersionRange,
  limit: number,
  tenant?: string,
): Sql {
  const { store, entityType } = model;
  return sql`SELECT ${raw(store.dialect.asText("v.id"))} AS id, v.entity_id, v.version
    FROM ${store.sql} v${store.access.byRecord}
    WHERE v.entity_type = ${entityType} AND v.entity_id = ${entityId} AND v.version > ${after} AND v.version < ${before}
      AND ${versionOfTenant(tenant)} AND NOT ${kept(runtime.catalog, model, sql`${entityId}`, record)}
    ORDER BY v.version LIMIT ${raw(String(limit))}`;
}

/** Removes expired versions of locked records, unless they were pinned or referred to meanwhile. Returns how many. */
export async function removeExpired(operation: Operation, model: Model, expired: readonly Expired[]): Promise<number> {
  const ids = expired.map(({ id }) => id);
  return removeLocked(operation, model, await lockVersions(operation.db, model.store, ids));
}

async function removeLocked(
  operation: Operation,
  model: Model,
  locked: readonly LockedVersion[],
  known?: Parameters<typeof removeVersions>[4],
): Promise<number> {
  const references = await referencesTo(operation.db, operation.runtime.catalog, model, locked);
  const leaving = locked.filter(({ id, pinned }) => !pinned && !references.has(id));
  await noteRemoval(operation.db, operation.runtime.catalog, model.store, leaving);
  await removeVersions(operation.db, operation.runtime.catalog, model, leaving, known);
  announceRemoved(operation, "pruned", model.entityType, leaving);
  return leaving.length;
}
