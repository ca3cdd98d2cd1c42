import { grouped } from "../../base/grouped";
import { checkChoice, invalidOption } from "../../base/options-check";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import { join, raw, sql } from "../../base/sql/sql";
import { readAll, READS_PER_QUERY, unionOf } from "../../base/sql/union";
import { type CallScope, reading, transact } from "../../capture/entry/scope";
import { type Expired, expiredIn, rangesOf, removeExpired, type VersionRange } from "../../capture/record/expired";
import type { Model } from "../../model/model";
import { lockRecords } from "../../read/history/live-record";
import { abandonedParts } from "../../store/draft-parts";
import { hasLimits } from "../../store/kept";
import { idSql } from "../../store/reuses";
import { handoverAmong } from "../../store/tenant-scope";
import { deleteVersions } from "../../store/version-rows";
import { batchesOf, type BatchOptions, checkBatchOptions, type KeyPager, recordIds } from "../batches";
import { Archive } from "./archive";

/** The options of `prune()`. */
export interface PruneOptions extends BatchOptions {
  /** Counts what would go, and removes nothing. */
  dryRun?: boolean;
  /** The path of a file to which versions are added, and flushed, before they go. `import()` brings them back. */
  archive?: string;
}

/** Removes the versions that `keep` does not keep, of whole models or of one record each. */
export async function prune(
  scope: CallScope,
  subjects: readonly { model: Model; entityId?: string }[],
  options: PruneOptions = {},
): Promise<{ pruned: number }> {
  checkBatchOptions("prune()", options, ["dryRun", "archive"]);
  checkChoice("prune()", "dryRun", options.dryRun, [true, false]);
  const { archive: path, dryRun } = options;
  if (path !== undefined && (typeof path !== "string" || !path))
    throw invalidOption("prune()", `"archive" must be a path`);
  const archive = path === undefined || dryRun ? undefined : await Archive.open(path);
  return pruneSubjects(scope, subjects, options, archive).finally(() => archive?.close());
}

async function pruneSubjects(
  scope: CallScope,
  subjects: readonly { model: Model; entityId?: string }[],
  options: PruneOptions,
  archive: Archive | undefined,
): Promise<{ pruned: number }> {
  let pruned = 0;
  for (const { model, entityId } of subjects.filter((subject) => hasLimits(subject.model))) {
    // Pruning loads no record, so their sizes do not matter.
    const records = entityId === undefined ? { ...recordIds(model), sizes: undefined } : oneRecord(entityId);
    for await (const entityIds of batchesOf(scope, model, options, records)) {
      const ranges = await reading(scope, (db) => rangesOf(db, model, entityIds), "master");
      for (const page of pagesOf(ranges, READS_PER_QUERY))
        pruned += await pruneRanges(scope, model, page, options, archive);
    }
  }
  return { pruned };
}

/** `prune` for all entities. It also takes what a release that knows no parts of drafts has left of them. */
export async function pruneAll(scope: CallScope, options: PruneOptions = {}): Promise<{ pruned: number }> {
  const { catalog, stores } = scope.runtime;
  const all = catalog.models.map((model) => ({ model }));
  const result = await prune(scope, all, options);
  for (const store of options.dryRun || scope.tenant !== undefined ? [] : stores) {
    const parts = await reading(scope, (db) => abandonedParts(db, catalog, store), "master");
    if (parts.length > 0) await transact(scope, ({ db }) => deleteVersions(db, store, parts));
  }
  return result;
}

/** Takes a batch of versions at a time, each in a transaction of its own. */
async function pruneRanges(
  scope: CallScope,
  model: Model,
  ranges: VersionRange[],
  { batchSize = PAGE_SIZE, dryRun, signal, archive: path }: PruneOptions,
  archive: Archive | undefined,
): Promise<number> {
  const nextBatch = (db: Connection, among: VersionRange[]): Promise<Expired[]> => {
    const reads = among.map((range) => expiredIn(scope.runtime, model, range, batchSize, scope.tenant));
    return db.rows<Expired>(sql`${unionOf(reads)} LIMIT ${raw(String(batchSize))}`);
  };
  const removable = async (db: Connection, found: Expired[]): Promise<Expired[]> =>
    path === undefined || scope.tenant === undefined ? found : withoutHandovers(db, model, found);
  const expired = { next: () => reading(scope, (db) => nextBatch(db, ranges), "master") };
  let pruned = 0;
  for await (const found of batchesOf(scope, model, { signal }, expired)) {
    const foundByKey = grouped(found, ({ entity_id }) => entity_id);
    const lastFoundIn = ({ entityId, after, before }: VersionRange): number | undefined =>
      foundByKey.get(entityId)?.findLast(({ version }) => version > after && version < before)?.version;
    const owners = ranges.filter((range) => lastFoundIn(range) !== undefined);
    if (dryRun) pruned += (await reading(scope, (db) => removable(db, found), "master")).length;
    else {
      pruned += await transact(scope, async (work) => {
        await lockRecords(work, model, [...foundByKey.keys()]);
        // Read again: until the lock, erasing a later version could make one of these the latest.
        const leaving = await removable(work.db, await nextBatch(work.db, owners));
        await archive?.add(
          work,
          model.store,
          leaving.map(({ id }) => id),
        );
        return removeExpired(work.operation, model, leaving);
      });
    }
    if (found.length < batchSize) break;
    for (const range of owners) range.after = Number(lastFoundIn(range));
  }
  return pruned;
}

/** A tenant's archive may not hold what a handover replaced, so that version could not come back whole. */
async function withoutHandovers(db: Connection, model: Model, found: Expired[]): Promise<Expired[]> {
  const { store } = model;
  const reads = [...pagesOf(found)].map(
    (page) => sql`SELECT ${raw(store.dialect.asText("v.id"))} AS id FROM ${store.sql} v
      WHERE v.id IN (${join(page.map(({ id }) => idSql(id)))}) AND ${handoverAmong([model])}`,
  );
  const handovers = new Set((await readAll<{ id: string }>(db, reads)).map(({ id }) => id));
  return found.filter(({ id }) => !handovers.has(String(id)));
}

function oneRecord(entityId: string): KeyPager<string> {
  return { next: (_scope, last) => Promise.resolve(last === undefined ? [entityId] : []) };
}
