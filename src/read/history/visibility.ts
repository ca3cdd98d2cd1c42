import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { driverError } from "../../base/sql/driver-error";
import { join, NO_ROWS, type Sql, sql } from "../../base/sql/sql";
import { explaining } from "../../base/typeorm/explaining";
import { narrow, narrowReads } from "../../base/typeorm/narrow";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import type { VersionStore } from "../../model/version-store";
import { isNoInternalNote } from "../../store/notes";
import { inSpan, positionOf } from "../../store/reuses";
import { changesetIdOf } from "./changesets";
import { isEntityTarget, recordAsGiven, type Subject } from "./record";
import { namedSubjectQuery, tableQuery, type VersionQuery } from "./version-query";
import { UUID } from "./when";

// The version table knows nothing of an entity's row security. So a role that it restricts is given history only where
// each version asked for is of a row that the role sees, or of a deleted one, and holds a state that the policies would
// show. Where the version table has policies of its own, those decide instead.

export interface Wanted {
  models: readonly Model[];
  /** A condition on the version `v`. Without it the call may read any version, too many to test them all. */
  versions?: Sql | ((model: Model) => Sql);
  /** The call compares history with the whole table, so no policy on the version table makes it right. */
  allRows?: boolean;
  mode?: "master" | "slave";
}

/** Throws if a call could show the role what row security hides. The server is asked each time. */
export async function checkVisible(scope: CallScope, { models, versions, allRows, mode }: Wanted): Promise<void> {
  const rowSecurity = scope.runtime.dialect.environment?.rowSecurity;
  if (!rowSecurity || models.length === 0) return;
  await reading(
    scope,
    async (db) => {
      for (const { model, policies, historyHasPolicies } of await rowSecurity.restrictedModels(db, models)) {
        if (historyHasPolicies && !allRows) continue;
        const condition = typeof versions === "function" ? versions(model) : versions;
        if (condition && (await rowSecurity.hiddenVersions(db, model, policies, condition, true)).length === 0)
          continue;
        throw new VersioningError("NOT_SUPPORTED", refusal(model, allRows));
      }
    },
    mode,
  );
}

/** Those of at most a page of versions that the role may be given, for a call that can leave the others out. */
export async function visibleAmong(
  scope: CallScope,
  model: Model,
  versions: readonly EntityVersion[],
): Promise<readonly EntityVersion[]> {
  const rowSecurity = scope.runtime.dialect.environment?.rowSecurity;
  if (!rowSecurity || versions.length === 0) return versions;
  return reading(scope, async (db) => {
    const [restricted] = await rowSecurity.restrictedModels(db, [model]);
    if (!restricted || restricted.historyHasPolicies) return versions;
    const hidden = new Set(await rowSecurity.hiddenVersions(db, model, restricted.policies, isAmong(versions)));
    return versions.filter(({ id }) => !hidden.has(id));
  });
}

/** Whether the role may be given every version that the version tables show it. */
export async function seesAllHistory(scope: CallScope): Promise<boolean> {
  const { dialect, catalog } = scope.runtime;
  const rowSecurity = dialect.environment?.rowSecurity;
  const restricted = rowSecurity ? await reading(scope, (db) => rowSecurity.restrictedModels(db, catalog.models)) : [];
  return restricted.every(({ historyHasPolicies }) => historyHasPolicies);
}

function isAmong(versions: readonly EntityVersion[]): Sql {
  return sql`v.id IN (${join(versions.map(({ id }) => sql`${id}`))})`;
}

function refusal({ entityName, metadata, store }: Model, allRows = false): string {
  const remedy = allRows ? "" : `, or give "${store.metadata.tablePath}" policies of its own`;
  return (
    `Cannot read this history of ${entityName}: it may hold rows that row security on ` +
    `"${metadata.tablePath}" hides from this role. Use a role that row security does not restrict${remedy}.`
  );
}

/** What a call about one record, or a whole entity, may read. */
export function wantedOf({ model, entityId, span }: Subject): Wanted {
  if (entityId === undefined) return { models: [model] };
  return {
    models: [model],
    versions: sql`v.entity_id = ${entityId} AND ${inSpan(span, positionOf(model.store, "v"))}`,
  };
}

/** What a call about one changeset may read: the whole history of its records, as `undo()` reports later changes. */
export function wantedOfChangeset({ runtime }: CallScope, call: string, given: unknown): Wanted {
  const id = changesetIdOf(call, given);
  const ofItsRecords = ({ store, entityType }: Model): Sql =>
    sql`v.entity_id IN (SELECT entity_id FROM ${store.sql} WHERE changeset_id = ${id} AND entity_type = ${entityType})`;
  return { models: runtime.catalog.models, versions: UUID.test(id) ? ofItsRecords : NO_ROWS };
}

/** For versions of one entity that a call has found by way of another record. */
export function wantedOfVersions(model: Model, found: readonly EntityVersion[]): Wanted {
  return { models: found.length > 0 ? [model] : [], versions: isAmong(found) };
}

/**
 * `checkVisible` for a builder: a condition that is true, or fails its query. A builder can be streamed or become a
 * subquery of any other, where only the server can refuse it, and where finding nothing would pass for an answer.
 */
export function onlyIfVisible(models: readonly Model[]): Sql | undefined {
  return models[0]?.table.dialect.environment?.rowSecurity.unrestricted(models, refusal);
}

/** Gives the failure of that condition its code. */
export function explainRefusal({ runtime }: CallScope, error: unknown): unknown {
  const said = driverError(error)?.message ?? "";
  const model = runtime.catalog.models.find((each) => said.includes(refusal(each)));
  return model ? new VersioningError("NOT_SUPPORTED", refusal(model), { cause: error }) : error;
}

interface GuardOptions {
  /** Whether it also gives the rows that the plugin keeps for itself. */
  withNotes?: boolean;
}

/** A builder over a whole version table, to be handed to the application. */
export function guardedTableQuery(
  scope: CallScope,
  store: VersionStore,
  alias: string,
  options?: GuardOptions,
): VersionQuery {
  const models = scope.runtime.catalog.models.filter((model) => model.store === store);
  return guarded(scope, tableQuery(scope, store, alias), models, options);
}

/** Likewise over the versions of one entity or record. */
export function guardedSubjectQuery(
  scope: CallScope,
  subject: unknown,
  alias: string,
  options?: GuardOptions,
): VersionQuery {
  const { runtime } = scope;
  const model = isEntityTarget(subject) ? runtime.catalog.modelOf(subject) : recordAsGiven(runtime, subject).model;
  return guarded(scope, namedSubjectQuery(scope, subject, alias), [model], options);
}

function guarded(
  scope: CallScope,
  allRows: VersionQuery,
  models: readonly Model[],
  options?: GuardOptions,
): VersionQuery {
  const query = options?.withNotes ? allRows : narrowReads(allRows, isNoInternalNote(allRows.escape(allRows.alias)));
  const condition = onlyIfVisible(models);
  return condition ? explaining(narrow(query, condition), (error) => explainRefusal(scope, error)) : query;
}
