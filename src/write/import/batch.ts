import { QueryFailedError } from "typeorm";
import { UNSTORABLE } from "../../base/annotations";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { type CallScope, reading, transact, type WriteScope } from "../../capture/entry/scope";
import { suitsColumns } from "../../model/given-key";
import type { Model } from "../../model/model";
import type { VersionStore } from "../../model/version-store";
import { referencesTo } from "../../store/remove";
import { readByKeys } from "../../store/table-rows";
import { noteArchivedChangesets } from "./archived-changesets";
import type { Incoming, Unplaced } from "./incoming";
import { writtenMeanwhile } from "./insert-rows";
import { badInput } from "./json-values";
import { knownRows } from "./known-rows";
import { place, type Placement } from "./placement";
import { slotsToWrite, TableWriter } from "./table-writer";
import { type NewRow, valuesOf } from "./values";

export interface BatchResult {
  imported: number;
  present: number;
  unplaced: Unplaced[];
}

/** By version table: the ids that rows got in place of those in their lines. */
export type NewIds = Map<VersionStore, Map<string, string>>;

const ATTEMPTS = 5;

/** Imports all of a batch or nothing, in a transaction of its own unless the caller has one. */
export async function importBatch(
  scope: CallScope,
  batch: readonly Incoming[],
  newIds: NewIds,
  dryRun: boolean,
): Promise<BatchResult> {
  if (dryRun) return (await reading(scope, (db) => run(scope, db, batch, newIds), "master")).result;
  const { dialect } = scope.runtime;
  for (let attempt = 1; ; attempt++) {
    try {
      const lock = await rowLocks(scope, batch);
      const { result, writers } = await transact(scope, async (work) => {
        await lock(work.db);
        return run(scope, work.db, batch, newIds, work);
      });
      for (const [store, writer] of writers) for (const [given, id] of writer.newIds) newIds.get(store)!.set(given, id);
      return result;
    } catch (error) {
      const isRace =
        (error instanceof VersioningError && error.code === "CONFLICT") ||
        ["deadlock", "unique", "numberTaken"].includes(dialect.failureOf(error) ?? "");
      // Some databases store such text, so it is looked for only after a refusal.
      const isRefused = !isRace && error instanceof QueryFailedError;
      const bad = isRefused && batch.find(({ state, previous }) => UNSTORABLE.test(JSON.stringify([state, previous])));
      if (bad) throw badInput(bad.place, "holds a NUL character or half of a surrogate pair, which cannot be stored");
      if (!isRace || attempt === ATTEMPTS || scope.manager.queryRunner?.isTransactionActive) throw error;
    }
  }
}

/**
 * Looks for the records' rows before the transaction begins. On MySQL, locking one that is not there would block its
 * neighbours, and a read before the locks would fix a snapshot that misses the versions written meanwhile.
 */
async function rowLocks(scope: CallScope, batch: readonly Incoming[]): Promise<(db: Connection) => Promise<void>> {
  const locks: ((db: Connection) => Promise<unknown>)[] = [];
  for (const [model, own] of grouped(batch, (each) => each.model)) {
    if (!model) continue;
    const { table, key: by } = model;
    const keys = [...new Set(own.map(({ entityId }) => entityId))].flatMap((entityId) => keyOf(model, entityId));
    const live = await reading(scope, (db) => readByKeys(db, table, keys, { by, columns: by }), "master");
    locks.push((db) => readByKeys(db, table, live, { by, columns: by, locking: table.dialect.lock("values") }));
  }
  return async (db) => {
    for (const lock of locks) await lock(db);
  };
}

/** None for a key from before its columns changed, or for a part of a draft that has none yet. */
function keyOf(model: Model, entityId: string): ReturnType<Model["rowOfId"]>[] {
  try {
    return [model.rowOfId(entityId)].filter(
      (row) => suitsColumns(model.key, row) && model.key.every((column) => column.fit(row[column.name]) !== undefined),
    );
  } catch {
    return [];
  }
}

/** Without `work`, it only plans. */
async function run(
  { runtime }: CallScope,
  db: Connection,
  batch: readonly Incoming[],
  newIds: NewIds,
  work?: WriteScope,
): Promise<{ result: BatchResult; writers: Map<VersionStore, TableWriter> }> {
  const result: BatchResult = { imported: 0, present: 0, unplaced: [] };
  const writers = new Map<VersionStore, TableWriter>();
  const written: NewRow[] = [];
  for (const [store, own] of grouped(batch, (each) => each.store)) {
    const groups = [...grouped(own, ({ entityType, entityId }) => JSON.stringify([entityType, entityId])).values()];
    const keys = groups.map((group) => ({
      ...group[0],
      since: group.reduce((a, b) => (a.createdAt < b.createdAt ? a : b)).createdAt,
    }));
    const known = await knownRows(db, store, keys);
    const placements = keys.map((key, at) => place(key, known[at], groups[at]));

    if (!newIds.has(store)) newIds.set(store, new Map());
    const writer = new TableWriter(db, store, newIds.get(store)!);
    const changing = placements.filter((each) => slotsToWrite(each).length > 0);
    const keepsIds = await writer.canKeepIds(changing);
    if (work) await checkHeads(db, store, changing);
    if (!keepsIds) {
      const moving = (each: Placement) => slotsToWrite(each).flatMap((slot) => slot.known ?? []);
      const referenced = await referencesTo(db, runtime.catalog, { store }, changing.flatMap(moving));
      for (const each of changing) if (moving(each).some(({ id }) => referenced.has(id))) leaveOut(each);
    }
    const values = await valuesOf(db, store, placements);
    if (work) await store.dialect.keepingInsertId(work.operation.db, () => writer.write(placements, values, keepsIds));

    writers.set(store, writer);
    for (const row of values.rows.values()) written.push(row);
    for (const { present, unplaced } of placements) {
      result.present += present.length;
      result.unplaced.push(...unplaced);
    }
  }
  if (work) await noteArchivedChangesets(work, written);
  return { result: { ...result, imported: written.length }, writers };
}

/** A transaction's snapshot may be older than its locks. */
async function checkHeads(db: Connection, store: VersionStore, placements: readonly Placement[]): Promise<void> {
  const numbered = placements.filter(({ slots }) => slots.some(({ added, version }) => added && version !== null));
  for (const [entityType, own] of grouped(numbered, ({ key }) => key.entityType)) {
    for (const page of pagesOf(own)) {
      const heads = await store.heads(
        db,
        entityType,
        page.map(({ key }) => key.entityId),
      );
      for (const { key, slots } of page) {
        const last = slots.findLast(({ known, version }) => known && version !== null)?.known;
        if (heads.get(key.entityId)?.id !== last?.id) throw writtenMeanwhile(entityType);
        if (last) await store.access.confirmHead?.(db, last.id);
      }
    }
  }
}

/** A version that a row of the application refers to must keep its id. */
function leaveOut(placement: Placement): void {
  for (const { added } of placement.slots)
    if (added) placement.unplaced.push({ place: added.place, reason: "referenced" });
  placement.slots = [];
  placement.replaced = [];
}
