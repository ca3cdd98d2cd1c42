import { types } from "node:util";
import { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { timeOf } from "../../base/iso-time";
import { NO_ROWS, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import { automaticEvents } from "../../model/shape";
import { MAX_VERSION } from "../../store/numbers";
import { Moment } from "./moment";
import { recordOfVersion, type ResolvedRecord } from "./record";
import { lastNumber } from "./version-at";
import { andWhere, fetchVersions, listedQuery, subjectQuery, type VersionQuery } from "./version-query";
import { checkVisible, wantedOf } from "./visibility";
import { changesetOf, holdsChangeset } from "./when";

/**
 * A version number, a time as a Date or as ISO 8601 text (the version in force then), a version itself, a label, a changeset (the version in force
 * right after it, whether it changed this record or not), or an end of the history.
 */
export type VersionSelector =
  | number
  | Date
  | `${number}-${number}-${number}${string}`
  | EntityVersion
  | { label: string }
  | { changeset: string | { id: string; entityTypes: string[] } }
  | "first"
  | "latest";

/** A selector, or a `string` that is checked when the call runs. A misspelled literal is still a type error. */
export type SelectorOrText<Text extends string> = VersionSelector | (string extends Text ? Text : never);

export function isSelector(value: unknown): value is VersionSelector {
  if (typeof value !== "object" || value === null)
    return typeof value === "number" || value === "first" || value === "latest" || timeOf(value) !== undefined;
  const isNamed = value.constructor?.name === "Object" && ["label", "changeset"].includes(Object.keys(value).join());
  return types.isDate(value) || value instanceof EntityVersion || isNamed;
}

/** A version given as itself is found even if it is trashed or a draft; other selectors find only listed ones. */
export async function findVersion(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  withTrashed = false,
): Promise<EntityVersion | null> {
  return firstOf(scope, await selecting(scope, record, selector, withTrashed));
}

export async function needVersion(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  withTrashed = false,
): Promise<EntityVersion> {
  const version = await findVersion(scope, record, selector, withTrashed);
  if (version) return version;
  throw versionNotFound(record, selector);
}

export function versionNotFound(record: ResolvedRecord, selector: VersionSelector): VersioningError {
  const { model, entityId, span } = record;
  const hint = span?.from ? ` An earlier record had its key: [${model.entityName}, key, { version }] names that.` : "";
  return new VersioningError(
    "VERSION_NOT_FOUND",
    `${model.describe(entityId)} has no ${describe(selector)}. history() lists those that it has.${hint}`,
  );
}

/** The listed version before or after this one. */
export async function neighbour(
  scope: CallScope,
  version: EntityVersion,
  side: "previous" | "next",
): Promise<EntityVersion | null> {
  const record = await recordOfVersion(scope, version);
  await checkVisible(scope, wantedOf(record));
  if (version.version === null) return null;
  const query = listedQuery(scope, record, false, side === "next" ? version.version : 0);
  if (side === "next") query.orderBy("v.version", "ASC");
  else andWhere(query, sql`v.version < ${version.version}`).orderBy("v.version", "DESC");
  return firstOf(scope, query);
}

async function firstOf(scope: CallScope, query: VersionQuery): Promise<EntityVersion | null> {
  return (await fetchVersions(scope, query.limit(1)))[0] ?? null;
}

async function selecting(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  withTrashed: boolean,
): Promise<VersionQuery> {
  const { model, entityId } = record;
  if (selector instanceof EntityVersion) {
    if (selector.entityType === model.entityType && selector.entityId === entityId) {
      return andWhere(subjectQuery(scope, { model, entityId }), sql`v.id = ${selector.id}`);
    }
    throw new VersioningError(
      "FOREIGN_VERSION",
      `This version is of ${selector.entityType} ${selector.entityId}, not of ${model.describe(entityId)}. ` +
        `Take one from that record's own history.`,
    );
  }
  const query = listedQuery(scope, record, withTrashed).orderBy("v.version", selector === "first" ? "ASC" : "DESC");
  if (selector === "first" || selector === "latest") return query;
  if (Number.isInteger(selector)) {
    return andWhere(query, sql`v.version = ${Math.abs(selector as number) > MAX_VERSION ? 0 : selector}`);
  }
  const time = timeOf(selector);
  if (time) return andWhere(query, sql`v.version <= ${await lastNumber(scope, record, "<=", time)}`);
  const changeset = changesetOf(selector);
  if (changeset) return andWhere(query, await inForceAfter(scope, record, changeset));
  const label = (selector as { label?: unknown } | null | undefined)?.label;
  if (typeof label === "string") return andWhere(query, sql`v.label = ${label}`);
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `A version of ${model.entityName} is selected by a whole number, a valid Date or its ISO text, an EntityVersion, ` +
      `{ label }, { changeset }, "first" or "latest".`,
  );
}

/** The condition whose last version `v` was in force right after a changeset. None is, in a gap that pruning has left. */
async function inForceAfter(scope: CallScope, record: ResolvedRecord, changeset: string): Promise<Sql> {
  const { model, entityId, superseded } = record;
  if (!(await reading(scope, (db) => holdsChangeset(db, scope.runtime, changeset), "master"))) return NO_ROWS;
  const moment = await Moment.at(scope, changeset);
  const state = (await moment.states(scope, model, [entityId])).get(entityId);
  // A baseline is made late, and holds the state that the record had until then.
  // So does a first version that is a snapshot, where each change would have been recorded.
  const found =
    automaticEvents(model).includes("update") && !model.options.when ? ["baseline", "snapshot"] : ["baseline"];
  const isFound = state?.kind === "foundLater" && found.includes(state.version.event);
  if (!state || (state.kind !== "inForce" && !isFound)) return NO_ROWS;
  const { version, trashedAt } = state.version;
  if (trashedAt) return sql`v.version <= ${version}`;
  return superseded
    ? sql`v.version = ${version} OR v.version < ${version} AND v.event = 'delete'`
    : sql`v.version = ${version}`;
}

function describe(selector: VersionSelector): string {
  const time = timeOf(selector);
  if (time) return `version as early as ${time.toISOString()}`;
  if (typeof selector === "string") return "versions";
  if (typeof selector === "number") return `version ${selector}`;
  if (selector instanceof EntityVersion)
    return selector.version ? `version ${selector.version} any more` : "such draft";
  if ("label" in selector) return `version labelled "${selector.label}"`;
  return `version that is known to have been in force after changeset ${changesetOf(selector)}`;
}
