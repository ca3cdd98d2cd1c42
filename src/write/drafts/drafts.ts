import type { ObjectLiteral } from "typeorm";
import type { Changes } from "../../../entities/changes";
import type { EntityVersion } from "../../../entities/entity-version";
import { type Annotations, checkAnnotations } from "../../base/annotations";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { sql } from "../../base/sql/sql";
import { type CallScope, reading, transact, type WriteScope } from "../../capture/entry/scope";
import { changesOf } from "../../model/hydrate";
import { localize } from "../../model/localize";
import { checkHasTenants, tenantOf } from "../../model/tenant";
import { lockRow, noRow } from "../../read/history/live-record";
import { modelOfVersion } from "../../read/history/loaded-versions";
import { findRecord, type ResolvedRecord } from "../../read/history/record";
import { visibleParts } from "../../read/history/related/drafted";
import { findVersion, needVersion, versionNotFound } from "../../read/history/selector";
import { modelOfEntity } from "../../read/history/unsaved";
import { andWhere, fetchVersions, subjectQuery, type VersionQuery } from "../../read/history/version-query";
import { deleteParts, insertParts } from "../../store/draft-parts";
import { deleteVersions, lockVersions } from "../../store/version-rows";
import { draftedChanges } from "./drafted-changes";
import { runListeners } from "./entity-listeners";
import { readInverseSides } from "./inverse-sides";
import { UnsavedGraph } from "./unsaved-graph";

// A draft is a row of the version table with no number. Its `previous` holds what the row had in the fields that it
// changes, so its changes and conflicts are known even after the history is pruned. See also store/draft-parts.ts.

/** The comment, label and metadata pass to the versions that publishing the draft makes. */
export interface DraftOptions extends Annotations {
  /** Whose `@BeforeInsert()` and `@BeforeUpdate()` methods run. Default: those of related records. `true` adds the drafted record's. */
  listeners?: boolean;
}

/** What a draft does to a record other than the drafted one. */
export interface RelatedChange {
  /** The relations that lead to it, such as `lines.remarks`. */
  relation: string;
  /** The related entity's name in history. */
  entityType: string;
  /** `null` for a new record whose key is yet to be generated. */
  entityId: string | null;
  /** What publishing does to the record. */
  action: "create" | "update" | "delete" | "softDelete";
  /** The old and the new value of each field that the draft changes. */
  changes: Changes;
}

/** An unsaved state of a record, with what `save()` would have written to others. */
export interface Draft<T = unknown> extends EntityVersion<T> {
  /** What it would do to related records. Always set; optional so that any version can be assigned to a draft. */
  readonly related?: RelatedChange[];
}

/** A draft as `draft()` returns it. */
export interface NewDraft<T = unknown> extends Draft<T> {
  /** The record's changed fields that are not versioned, which the draft does not hold. Always set, like `related`. */
  readonly omitted?: string[];
}

export async function draft(scope: CallScope, entity: unknown, options: DraftOptions = {}): Promise<NewDraft> {
  checkOptionNames("draft()", options, ["comment", "metadata", "label", "listeners"]);
  checkChoice("draft()", "listeners", options.listeners, [true, false]);
  checkAnnotations("draft()", options);
  const model = modelOfEntity(scope.runtime, "draft()", entity);
  const record = await findRecord(scope, entity, { mode: "master" });
  const { entityId } = record;
  const given = entity as ObjectLiteral;
  return transact(scope, async (work) => {
    const { db, operation, runtime } = work;
    const { context, actor } = operation;
    // The locks make it wait for a redact() or purge() of a record, whose values it would otherwise store again.
    const live = await lockRow(work, model.table, model.rowOfId(entityId), model.key);
    if (!live) throw noRow(record, "draft");
    operation.guard?.checkStates(model, [live]);
    const graph = new UnsavedGraph(work);
    await graph.read(runtime.catalog.metadataOf(given.constructor).findInheritanceMetadata(given), given, live);
    await readInverseSides(graph);
    if (options.listeners !== false) await runListeners(graph, graph.records.slice(options.listeners ? 0 : 1));
    const action = `draft ${model.describe(entityId)}`;
    const { state, previous, parts, omitted } = await draftedChanges(db, graph.records, action);
    for (const {
      model: { table },
    } of parts)
      if (table.model) checkHasTenants(work.tenant, table, "draft");
    const { changesetId } = operation.transaction;
    const tenantKey = tenantOf(model, live);
    const row = {
      entityType: model.entityType,
      entityId,
      version: null,
      event: "draft" as const,
      state,
      previous: { ...previous, ...(await insertParts(db, parts, { changesetId, tenantKey }, context)) },
      changesetId,
      tenantKey,
      actor,
      comment: options.comment ?? context.comment,
      metadata: options.metadata ? { ...context.metadata, ...options.metadata } : context.metadata,
      label: options.label ?? context.label,
      sourceId: (await findVersion(work, record, "latest"))?.id,
    };
    await model.store.insert(db, [row], context);
    const own = andWhere(draftQuery(work, record), sql`v.changeset_id = ${changesetId}`);
    const [stored] = await fetchVersions(work, own.orderBy("v.id", "DESC").limit(1));
    return withList(await withRelated(work, stored), "omitted", omitted);
  });
}

export async function drafts(scope: CallScope, record: ResolvedRecord): Promise<Draft[]> {
  const listed: Draft[] = [];
  for (const each of await fetchVersions(scope, draftQuery(scope, record).orderBy("v.id"))) {
    listed.push(await withRelated(scope, each));
  }
  return listed;
}

export async function discard(scope: CallScope, given: EntityVersion): Promise<void> {
  const record = recordOfDraft(scope, "discard()", given);
  await transact(scope, async (work) => deleteDraft(work, record, await lockDraft(work, record, given)));
}

export function recordOfDraft({ runtime }: CallScope, call: string, given: EntityVersion): ResolvedRecord {
  const model = modelOfVersion(runtime, given);
  if (given.event === "draft") return { model, entityId: given.entityId };
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `${call} needs a draft, and this is a "${given.event}" version of ${model.describe(given.entityId)}. ` +
      `Use revert() or erase() for a version.`,
  );
}

/** Returns the draft as it is stored. */
export async function lockDraft(
  work: WriteScope,
  record: ResolvedRecord,
  given: EntityVersion,
): Promise<EntityVersion> {
  const stored = await needVersion(work, record, given);
  if ((await lockVersions(work.db, record.model.store, [stored.id])).length > 0) return stored;
  throw versionNotFound(record, given);
}

export async function deleteDraft(
  { db, runtime }: WriteScope,
  record: ResolvedRecord,
  stored: EntityVersion,
): Promise<void> {
  await deleteParts(db, runtime.catalog, stored);
  await deleteVersions(db, record.model.store, [stored]);
}

function draftQuery(scope: CallScope, record: ResolvedRecord): VersionQuery {
  return subjectQuery(scope, record).where("v.version IS NULL AND v.event = 'draft'");
}

async function withRelated(scope: CallScope, stored: EntityVersion): Promise<Draft> {
  const related: RelatedChange[] = [];
  for (const { model, entityId = null, relation, action, state, previous } of await visibleParts(scope, stored)) {
    const [after, before] = await reading(scope, (db) => localize(db, model.table, [state, previous ?? {}]), "master");
    const changes = changesOf(model, after, previous && before, action === "delete" || action === "softDelete");
    related.push({ relation, entityType: model.entityType, entityId, action, changes });
  }
  return withList(stored, "related", related);
}

/** An empty list stays out of the draft's JSON, which is then that of any other version. */
function withList<T extends object, K extends string, V>(version: T, name: K, value: V[]): T & Record<K, V[]> {
  return Object.defineProperty(version, name, { value, enumerable: value.length > 0 }) as T & Record<K, V[]>;
}
