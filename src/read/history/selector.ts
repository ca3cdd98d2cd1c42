import { types } from "node:util";
import { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { sql } from "../../base/sql/sql";
import type { CallScope } from "../../capture/entry/scope";
import { MAX_VERSION } from "../../store/numbers";
import { recordOfVersion, type ResolvedRecord } from "./record";
import { lastNumber } from "./version-at";
import { andWhere, fetchVersions, listedQuery, subjectQuery, type VersionQuery } from "./version-query";
import { checkVisible, wantedOf } from "./visibility";

/** A version number, a time (the version in force then), a version itself, a label, or an end of the history. */
export type VersionSelector = number | Date | EntityVersion | { label: string } | "first" | "latest";

export function isSelector(value: unknown): value is VersionSelector {
  if (typeof value !== "object" || value === null)
    return typeof value === "number" || value === "first" || value === "latest";
  const isLabel = value.constructor?.name === "Object" && Object.keys(value).join() === "label";
  return types.isDate(value) || value instanceof EntityVersion || isLabel;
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
  if (types.isDate(selector) && Number.isFinite(selector.getTime())) {
    return andWhere(query, sql`v.version <= ${await lastNumber(scope, record, "<=", selector)}`);
  }
  const label = (selector as { label?: unknown } | null | undefined)?.label;
  if (typeof label === "string") return andWhere(query, sql`v.label = ${label}`);
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `A version of ${model.entityName} is selected by a whole number, a valid Date, an EntityVersion, { label }, ` +
      `"first" or "latest".`,
  );
}

function describe(selector: VersionSelector): string {
  if (typeof selector === "string") return "versions";
  if (typeof selector === "number") return `version ${selector}`;
  if (selector instanceof EntityVersion)
    return selector.version ? `version ${selector.version} any more` : "such draft";
  return types.isDate(selector)
    ? `version as early as ${selector.toISOString()}`
    : `version labelled "${selector.label}"`;
}
