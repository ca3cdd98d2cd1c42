import { checkChoice } from "../../base/options-check";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import { NOTHING, raw, sql } from "../../base/sql/sql";
import { READS_PER_QUERY, unionOf } from "../../base/sql/union";
import { type CallScope, reading, transact } from "../../capture/entry/scope";
import { type Expired, expiredIn, rangesOf, removeExpired, type VersionRange } from "../../capture/record/expired";
import type { Model } from "../../model/model";
import { lockRecords } from "../../read/history/live-record";
import { hasLimits } from "../../store/kept";
import { type BatchOptions, checkBatchOptions } from "../batches";

export interface PruneOptions extends BatchOptions {
  /** Counts what would go, and removes nothing. */
  dryRun?: boolean;
}

/** Removes the versions that `keep` does not keep, of whole models or of one record each. */
export async function prune(
  scope: CallScope,
  subjects: readonly { model: Model; entityId?: string }[],
  options: PruneOptions = {},
): Promise<{ pruned: number }> {
  checkBatchOptions("prune()", options, ["dryRun"]);
  checkChoice("prune()", "dryRun", options.dryRun, [true, false]);
  let pruned = 0;
  for (const { model, entityId } of subjects.filter((subject) => hasLimits(subject.model))) {
    const { onProgress, signal } = options;
    const total = entityId === undefined && onProgress ? await countRecords(scope, model) : 1;
    let done = 0;
    for await (const entityIds of entityId === undefined ? recordBatches(scope, model, options) : [[entityId]]) {
      signal?.throwIfAborted();
      const ranges = await reading(scope, (db) => rangesOf(db, model, entityIds), "master");
      for (const page of pagesOf(ranges, READS_PER_QUERY)) pruned += await pruneRanges(scope, model, page, options);
      done += entityIds.length;
      await onProgress?.({ entityType: model.entityType, done, total: Math.max(done, total) });
    }
  }
  return { pruned };
}

/** Takes a batch of versions at a time, each in a transaction of its own. */
async function pruneRanges(
  scope: CallScope,
  model: Model,
  ranges: VersionRange[],
  { batchSize = PAGE_SIZE, dryRun, signal }: PruneOptions,
): Promise<number> {
  const nextBatch = (db: Connection, among: VersionRange[]): Promise<Expired[]> => {
    const reads = among.map((range) => expiredIn(scope.runtime, model, range, batchSize));
    return db.rows<Expired>(sql`${unionOf(reads)} LIMIT ${raw(String(batchSize))}`);
  };
  for (let pruned = 0; ;) {
    const found = await reading(scope, (db) => nextBatch(db, ranges), "master");
    const reached = new Map(found.map(({ entity_id, version }) => [entity_id, Number(version)]));
    const owners = ranges.filter(({ entityId }) => reached.has(entityId));
    if (dryRun || found.length === 0) pruned += found.length;
    else {
      pruned += await transact(scope, async (work) => {
        await lockRecords(work, model, [...reached.keys()]);
        // Read again: until the lock, erasing a later version could make one of these the latest.
        return removeExpired(work.operation, model, await nextBatch(work.db, owners));
      });
    }
    if (found.length < batchSize) return pruned;
    for (const range of owners) range.after = reached.get(range.entityId)!;
    signal?.throwIfAborted();
  }
}

/** The keys of the records that have a history, deleted ones too. */
async function* recordBatches(
  scope: CallScope,
  { store, entityType }: Model,
  { batchSize = PAGE_SIZE }: BatchOptions,
): AsyncGenerator<string[]> {
  for (let after = NOTHING; ;) {
    const query = sql`SELECT DISTINCT entity_id FROM ${store.sql} WHERE entity_type = ${entityType}${after}
      ORDER BY entity_id LIMIT ${raw(String(batchSize))}`;
    const rows = await reading(scope, (db) => db.rows<{ entity_id: string }>(query), "master");
    if (rows.length === 0) return;
    yield rows.map((row) => row.entity_id);
    after = sql` AND entity_id > ${rows.at(-1)!.entity_id}`;
  }
}

async function countRecords(scope: CallScope, { store, entityType }: Model): Promise<number> {
  const query = sql`SELECT COUNT(DISTINCT entity_id) AS total FROM ${store.sql} WHERE entity_type = ${entityType}`;
  const [{ total }] = await reading(scope, (db) => db.rows<{ total: number | string }>(query), "master");
  return Number(total);
}
