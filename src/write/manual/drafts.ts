import type { ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { type Annotations, checkAnnotations } from "../../base/annotations";
import type { Loss } from "../../base/data-loss";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { sql } from "../../base/sql/sql";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { masked } from "../../capture/record/policy";
import { toRow } from "../../model/dehydrate";
import { type Field, partOf } from "../../model/field";
import { fieldValue } from "../../model/hydrate";
import { localize } from "../../model/localize";
import type { Model } from "../../model/model";
import { loadRecord, lockRow, noRow } from "../../read/history/live-record";
import { changedKeys, modelOfVersion } from "../../read/history/loaded-versions";
import { findRecord, keyTaken, recordOfVersion, type ResolvedRecord } from "../../read/history/record";
import { findVersion, needVersion, versionNotFound } from "../../read/history/selector";
import { changedFields, modelOfEntity } from "../../read/history/unsaved";
import { andWhere, fetchVersions, subjectQuery, type VersionQuery } from "../../read/history/version-query";
import { differing } from "../../store/patches";
import { checkNotRedactedSince } from "../../store/redacted-since";
import { readStates } from "../../store/table-rows";
import { deleteVersions, lockVersions } from "../../store/version-rows";
import { checkFit } from "../rows/check-fit";
import { checkLosses } from "../rows/consequences";
import { putRow } from "../rows/put-row";
import { restoredState } from "../rows/restored-state";
import { checkSameTargets } from "../rows/reused-keys";

// A draft is a row of the version table with no number. Its `previous` holds what the row had in the fields that it
// changes, so its changes and conflicts are known even after the history is pruned.

/** These pass to the version that publishing the draft makes. */
export type DraftOptions = Annotations;

export interface PublishOptions {
  /** Apply the draft over conflicting changes, and give up what history cannot bring back. */
  force?: boolean;
  /** In place of the draft's own. */
  comment?: string;
}

/** A field that a draft changes and that has been given another value since. */
export interface DraftConflict {
  field: string;
  /** Its value when the draft was made. */
  base: unknown;
  live: unknown;
  draft: unknown;
}

export interface PublishResult<T = unknown> {
  /** `false` if conflicts kept the draft from being applied. */
  ok: boolean;
  /** The record as it is now. */
  entity: T;
  conflicts: DraftConflict[];
  /** What `force` gives up, or would. Absent if there is none. */
  losses?: Loss[];
}

export async function draft(scope: CallScope, entity: unknown, options: DraftOptions = {}): Promise<EntityVersion> {
  checkOptionNames("draft()", options, ["comment", "metadata", "label"]);
  checkAnnotations("draft()", options);
  const model = modelOfEntity(scope.runtime, "draft()", entity);
  const record = await findRecord(scope, entity, { mode: "master" });
  const { entityId } = record;
  const given = toRow(model.table, model.fields, entity as ObjectLiteral);
  return transact(scope, async (work) => {
    const { db, operation } = work;
    const { context, actor } = operation;
    // The lock makes it wait for a redact() or purge() of the record, whose values it would otherwise store again.
    const [live] = (await readStates(db, model, [entityId], model.table.dialect.lock("values"))).values();
    if (!live) throw noRow(record, "draft");
    const changed = await changedFields(db, model, live, { ...live, ...given });
    checkRestorable(record, changed);
    const { changesetId } = operation.transaction;
    const row = {
      entityType: model.entityType,
      entityId,
      version: null,
      event: "draft" as const,
      state: masked(model, { ...live, ...partOf(given, changed) }),
      previous: masked(model, partOf(live, changed)),
      changesetId,
      actor,
      comment: options.comment ?? context.comment,
      metadata: options.metadata ? { ...context.metadata, ...options.metadata } : context.metadata,
      label: options.label ?? context.label,
      sourceId: (await findVersion(work, record, "latest"))?.id,
    };
    await model.store.insert(db, [row], context);
    const own = andWhere(draftQuery(work, record), sql`v.changeset_id = ${changesetId}`);
    return (await fetchVersions(work, own.orderBy("v.id", "DESC").limit(1)))[0];
  });
}

export function drafts(scope: CallScope, record: ResolvedRecord): Promise<EntityVersion[]> {
  return fetchVersions(scope, draftQuery(scope, record).orderBy("v.id"));
}

export async function discard(scope: CallScope, given: EntityVersion): Promise<void> {
  const record = recordOf(scope, "discard()", given);
  await transact(scope, async (work) => deleteVersions(work.db, record.model.store, [await lock(work, record, given)]));
}

/** Writes the fields that a draft changes, and leaves the others as they are now. */
export async function publish(
  scope: CallScope,
  given: EntityVersion,
  options: PublishOptions = {},
): Promise<PublishResult<ObjectLiteral>> {
  checkOptionNames("publish()", options, ["force", "comment"]);
  checkChoice("publish()", "force", options.force, [true, false]);
  checkAnnotations("publish()", options);
  const record = recordOf(scope, "publish()", given);
  const { model, entityId } = record;
  const { table, store } = model;
  return transact(scope, async (work) => {
    const live = await lockRow(work, table, model.rowOfId(entityId), model.key);
    const stored = await lock(work, record, given);
    if (!live) throw noRow(record, "publish a draft of");
    const action = `publish a draft of ${model.describe(entityId)}`;
    if ((await recordOfVersion(work, stored)).superseded) throw keyTaken(record, action);
    await checkNotRedactedSince(work.db, model, [stored]);
    const fields = fieldsChangedBy(record, stored);
    const conflicts = await conflictsOf(work, model, stored, fields, masked(model, model.stateOf(live)));
    const ok = conflicts.length === 0 || options.force === true;
    const wanted = restoredState(model, stored, fields);
    // With conflicts the losses are returned, since the `force` that settles those accepts these too.
    const { losses } = await checkLosses(work, [{ table, live, wanted }], { action, force: !ok || options.force });
    if (ok) {
      const { comment, metadata, label } = stored;
      work.operation.intend(model, entityId, { comment: options.comment ?? comment, metadata, label });
      const values = differing(wanted, live);
      const remedy = (): string => "make a new draft";
      checkFit(model, { version: stored, row: wanted, live, action, remedy });
      await checkSameTargets(work.db, [{ model, version: stored, values }], action, remedy);
      await putRow(work, table, live, wanted, action, remedy);
      await deleteVersions(work.db, store, [stored]);
    }
    return { ok, conflicts, ...(losses.length > 0 && { losses }), entity: (await loadRecord(work, record))! };
  });
}

function draftQuery(scope: CallScope, record: ResolvedRecord): VersionQuery {
  return subjectQuery(scope, record).where("v.version IS NULL AND v.event = 'draft'");
}

function recordOf({ runtime }: CallScope, call: string, given: EntityVersion): ResolvedRecord {
  const model = modelOfVersion(runtime, given);
  if (given.event === "draft") return { model, entityId: given.entityId };
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `${call} needs a draft, and this is a "${given.event}" version of ${model.describe(given.entityId)}. ` +
      `Use revert() or erase() for a version.`,
  );
}

/** Returns the draft as it is stored. */
async function lock(work: WriteScope, record: ResolvedRecord, given: EntityVersion): Promise<EntityVersion> {
  const stored = await needVersion(work, record, given);
  if ((await lockVersions(work.db, record.model.store, [stored.id])).length > 0) return stored;
  throw versionNotFound(record, given);
}

function checkRestorable({ model, entityId }: ResolvedRecord, changed: readonly Field[]): void {
  const { onStore = {}, onRestore = {} } = model.options;
  const [masks, unmasks] = [onStore, onRestore].map((hooks) => model.pick(Object.keys(hooks), "hooks"));
  const lost = changed.find((field) => masks.includes(field) && !unmasks.includes(field));
  if (!lost) return;
  throw new VersioningError(
    "NOT_SUPPORTED",
    `Cannot draft ${model.describe(entityId)}: "onStore" masks ${lost.path}, so its new value could not be ` +
      `published. Save that field directly, or give it an "onRestore" hook.`,
  );
}

function fieldsChangedBy({ model, entityId }: ResolvedRecord, draft: EntityVersion): Field[] {
  const keys = changedKeys(draft);
  const strange = keys.filter((key) => !model.keys.includes(key));
  if (strange.length === 0) return model.fields.filter((field) => field.keys.some((key) => keys.includes(key)));
  throw new VersioningError(
    "SCHEMA_MISMATCH",
    `Cannot publish a draft of ${model.describe(entityId)}: it changes ${strange.join(", ")}, which is no longer ` +
      `versioned. If that was renamed, declare it; otherwise save the draft's toEntity() yourself.`,
  );
}

async function conflictsOf(
  { db }: WriteScope,
  model: Model,
  { state, previous }: EntityVersion,
  fields: readonly Field[],
  live: EntityVersion["state"],
): Promise<DraftConflict[]> {
  const base = { ...state, ...previous };
  const [moved, apart] = [await changedFields(db, model, base, live), await changedFields(db, model, state, live)];
  const sides = await localize(db, model.table, [base, live, state]);
  return fields
    .filter((field) => moved.includes(field) && apart.includes(field))
    .map((field) => {
      const values = sides.map((side) => fieldValue(field, side));
      return { field: field.path, base: values[0], live: values[1], draft: values[2] };
    });
}
