import { pagesOf } from "../../base/sql/pages";
import { NO_ROWS, raw, sql } from "../../base/sql/sql";
import type { ActiveContext } from "../../base/version-context";
import { BASE_EVERY } from "../../../entities/version-schema";
import type { Catalog } from "../../model/catalog";
import type { Environment } from "../../model/environment";
import type { Recorded, RecordRequest, Retention } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import { hasLimits, kept, lowestByAge, lowestByCount } from "../../store/kept";
import { isSideOfMove } from "../../store/move-marks";
import { versionsOf } from "../../store/numbers";
import { CHANGED_ROW, NOTE_TYPE, storesOf } from "../../store/partial-changesets";
import { referredTo, referrersOf } from "../../store/references";
import { hasGeneratedKey, wasReused } from "../../store/reuses";
import { readByKeys } from "../../store/table-rows";
import { scriptedOptions } from "../runtime/check-trigger-options";
import { announceRemoved, announceVersions, type Announcer, forgetVersions } from "../session/announce";
import type { Session } from "../session/session";
import { hearsOfVersions, triggerContext } from "../session/trigger-coordinator";
import { pruneOnWrite } from "./expired";
import type { Obstacle } from "./obstacle";
import type { Operation } from "./operation";

// What goes before and after a statement in which the database makes the versions.

/** Whether a model needs no JavaScript between a write and its versions. */
export function isRecordedInSql(model: Model): boolean {
  return !obstacleToSql(model);
}

export function obstacleToSql(model: Model): Obstacle | undefined {
  if (model.classes) return "someClasses";
  return scriptedOptions(model).every((name) => name === "keep.onWrite") ? undefined : "scriptedOptions";
}

/** Whether the connection's role may send such a model's statements, which would otherwise fail with nothing to do. */
export function mayRecord(environment: Environment, model: Model): boolean {
  return !obstacleIn(environment, model);
}

export function obstacleIn(
  { hasTriggers, sendsPipelines, plainTables, versionTables }: Environment,
  model: Model,
): Obstacle | undefined {
  if (hasTriggers) return "installedTriggers";
  if (!sendsPipelines) return "noPipelines";
  if (!plainTables.has(model.table)) return "notPlain";
  return !prunesOnWrite(model) || versionTables.get(model.store)?.mayPrune ? undefined : "mayNotPrune";
}

export function seesAllLinks({ restricted }: Environment, { links }: Model): boolean {
  return links.every(({ junction }) => !restricted.has(junction));
}

export function recordRequest(session: Session, context: ActiveContext, changesetId: string): RecordRequest {
  const { runtime } = session;
  return {
    context: triggerContext(session, context),
    changesetId,
    returnsVersions: hearsOfVersions(runtime),
    retentionOf: (model) => (prunesOnWrite(model) ? retentionOf(runtime.catalog, model) : undefined),
  };
}

export async function announceRecorded(by: Announcer, model: Model, { versions, pruned }: Recorded): Promise<void> {
  if (versions?.length !== 0) await announceVersions(by, model.store, versions);
  if (pruned.length === 0) return;
  forgetVersions(by, new Set(pruned.map(({ id }) => id)));
  announceRemoved(by, "pruned", model.entityType, pruned);
}

/** Prunes the records that SQL has left to JavaScript. */
export async function pruneRest(operation: Operation, model: Model, entityIds: readonly string[]): Promise<void> {
  const { db } = operation;
  const { table, key, store, entityType } = model;
  for (const page of pagesOf(entityIds)) {
    forgetVersions(operation);
    const keys = page.map((id) => model.rowOfId(id));
    await readByKeys(db, table, keys, { by: key, columns: key, locking: table.dialect.lock("values") });
    await pruneOnWrite(operation, model, [...(await store.heads(db, entityType, page)).values()]);
  }
}

export function prunesOnWrite(model: Model): boolean {
  const { keep } = model.options;
  return Boolean(keep && keep.onWrite !== false && hasLimits(model));
}

const retentions = new WeakMap<Model, Retention>();

function retentionOf(catalog: Catalog, model: Model): Retention {
  if (retentions.has(model)) return retentions.get(model)!;
  const { store, options } = model;
  const id = raw("r.entity_id");
  const isGenerated = hasGeneratedKey(model);
  // Under a limit of age alone, a later reuse changes nothing for the versions that are past it.
  const last = (options.keep || {}).count ? undefined : lowestByAge(model, id);
  const next = sql`k.version > v.version AND k.version < v.version + ${raw(String(BASE_EVERY))}`;
  const isBase = sql`EXISTS (SELECT 1 ${versionsOf(model, id, next)} AND k.base_version = v.version LIMIT 1 OFFSET 0)`;
  const isBaseOrMove = sql`${isBase} OR ${isSideOfMove(store, "v")}`;
  const retention = {
    limit: sql`GREATEST(${lowestByCount(model, id)}, ${lowestByAge(model, id)})`,
    reused: isGenerated ? wasReused(model, id, last) : NO_ROWS,
    kept: kept(catalog, model, id, {}),
    // Patches rest on it, or it tells which record a part of the history is of.
    entangled: isGenerated
      ? sql`(${isBaseOrMove} OR v.event = 'delete' OR v.version > 1 AND v.event IN ('create', 'fork'))`
      : sql`(${isBaseOrMove})`,
    referredTo: referredTo(store, referrersOf(catalog, store), "v"),
    changedRow: CHANGED_ROW,
    notes: { entityType: NOTE_TYPE, stores: storesOf(catalog) },
  };
  retentions.set(model, retention);
  return retention;
}
