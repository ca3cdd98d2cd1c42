import type { EntityMetadata, EntityTarget } from "typeorm";
import { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkCount, checkOptionNames, invalidOption } from "../../base/options-check";
import type { Connection } from "../../base/sql/connection";
import { raw, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { Runtime } from "../../capture/runtime/runtime";
import { givenKey, MalformedKey, suitsColumns } from "../../model/given-key";
import type { Model } from "../../model/model";
import { MAX_VERSION } from "../../store/numbers";
import { hasGeneratedKey, type Span, spanOf } from "../../store/reuses";
import { readByKeys } from "../../store/table-rows";
import { versionOfTenant } from "../../store/tenant-scope";
import { modelOfVersion } from "./loaded-versions";
import { hasOneSpelling, keyInHistory, storedKey } from "./stored-key";
import { checkOwnVersions } from "./tenant-tables";

// Every call learns here, once, which record it was given: the key as it is stored, and which of that key's versions
// are this record's.

/** A key of one part as it is, or any key as an object with its properties. */
export type RecordKey = string | number | bigint | object;

/** Which of the records that have had a key is meant. Default: the last. */
export interface WhichRecord {
  /** The one that has the version with this number. */
  version?: number;
  /** All of them, as one history. */
  all?: boolean;
}

/** A record: an entity instance, its entity and its key, or one of its versions. */
export type RecordRef<T> =
  readonly [EntityTarget<T>, RecordKey] | readonly [EntityTarget<T>, RecordKey, WhichRecord] | EntityVersion<T> | T;

export interface ResolvedRecord {
  model: Model;
  entityId: string;
  /** Without one, all versions of the key are meant. */
  span?: Span;
  /** Its key has gone to another record, so a row that the key finds is not its own. */
  superseded?: boolean;
}

export interface ResolveOptions {
  /** Selectors that come with the record. A version among them says which of the key's records is meant. */
  selectors?: unknown;
  /** For a call that writes: a replica might not know of the key's last record yet. */
  mode?: "master" | "slave";
}

/** The entity of a record, versioned or not, and what holds its key. */
export function splitRecord(
  runtime: Runtime,
  record: unknown,
): { metadata: EntityMetadata; key: unknown; which: WhichRecord } {
  const { catalog } = runtime;
  if (Array.isArray(record) && (record.length === 2 || record.length === 3)) {
    const [entity, key, which = {}] = record as [unknown, unknown, WhichRecord?];
    const metadata = catalog.metadataOf(entity);
    const call = `[${metadata.name}, key, options]`;
    checkOptionNames(call, which, ["version", "all"]);
    checkCount(call, "version", which.version, 1);
    checkChoice(call, "all", which.all, [true, false]);
    if (which.all && which.version) throw invalidOption(call, `"all" and "version" exclude each other`);
    return { metadata, key, which };
  }
  if (record instanceof EntityVersion) {
    const model = modelOfVersion(runtime, record);
    return { metadata: model.metadata, key: model.keyOfId(record.entityId), which: {} };
  }
  if (typeof record === "object" && record && !Array.isArray(record)) {
    return { metadata: catalog.metadataOf(record.constructor), key: record, which: {} };
  }
  throw new VersioningError(
    "INVALID_ARGUMENT",
    "A record is an entity instance, [Entity, key], or one of its versions.",
  );
}

/** A record's key as it was given, for callers that cannot ask the database. */
export function recordAsGiven(runtime: Runtime, record: unknown): ResolvedRecord {
  const { metadata, key } = splitRecord(runtime, record);
  const model = runtime.catalog.modelOf(metadata.target);
  return {
    model,
    entityId: record instanceof EntityVersion ? record.entityId : model.idOf(givenKey(model.table, model.key, key).row),
  };
}

export async function findRecord(
  scope: CallScope,
  record: unknown,
  { selectors, mode }: ResolveOptions = {},
): Promise<ResolvedRecord> {
  const { runtime } = scope;
  if (record instanceof EntityVersion) {
    const resolved = await recordOfVersion(scope, record, mode);
    // The number of a removed version may since have been given to a version of another record.
    await reading(scope, (db) => idOfVersion(db, resolved, record), mode);
    return resolved;
  }
  const { metadata, key, which } = splitRecord(runtime, record);
  const model = runtime.catalog.modelOf(metadata.target);
  let given;
  try {
    given = givenKey(model.table, model.key, key);
  } catch (error) {
    // It may be a key from before its column got another type.
    const text = error instanceof MalformedKey ? error.text : undefined;
    const entityId = text === undefined ? text : await reading(scope, (db) => keyInHistory(db, model, text), mode);
    if (entityId === undefined) throw error;
    return { model, entityId, superseded: true };
  }

  const text = model.idOf(given.row);
  if (hasOneSpelling(model.key) && !hasGeneratedKey(model) && !which.version) return { model, entityId: text };
  const find = async (db: Connection): Promise<ResolvedRecord> => {
    const entityId = await storedKey(db, model, given);
    if (which.all) return { model, entityId };
    if (which.version) {
      const named = { model, entityId: (await keyInHistory(db, model, text)) ?? entityId };
      return recordAt(db, named, await idOfVersion(db, named, which.version));
    }
    const version = [selectors].flat(2).find((each) => each instanceof EntityVersion);
    if (version?.entityType === model.entityType && [text, entityId].includes(version.entityId)) {
      return recordAt(db, { model, entityId: version.entityId }, idOf(version));
    }
    return { model, entityId, span: await spanOf(db, model, entityId) };
  };
  return reading(scope, find, mode);
}

/** The record that a version is of, even if that version has been removed since it was loaded. */
export function recordOfVersion(
  scope: CallScope,
  version: EntityVersion,
  mode?: ResolveOptions["mode"],
): Promise<ResolvedRecord> {
  const record = { model: modelOfVersion(scope.runtime, version), entityId: version.entityId };
  checkOwnVersions(scope, [version]);
  return reading(scope, (db) => recordAt(db, record, idOf(version)), mode);
}

async function recordAt(db: Connection, { model, entityId }: ResolvedRecord, id: string): Promise<ResolvedRecord> {
  const span = await spanOf(db, model, entityId, id);
  const key = model.rowOfId(entityId);
  if (span.until || !suitsColumns(model.key, key)) return { model, entityId, span, superseded: true };
  const [row] = hasOneSpelling(model.key)
    ? []
    : await readByKeys(db, model.table, [key], { by: model.key, columns: model.key });
  return { model, entityId, span, superseded: row !== undefined && model.idOf(row) !== entityId };
}

export function idOf({ id, entityId }: EntityVersion): string {
  if (/^\d+$/.test(id) && entityId !== undefined) return id;
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `This version was loaded without "id" or "entityId". Select those too.`,
  );
}

async function idOfVersion(db: Connection, record: ResolvedRecord, version: EntityVersion | number): Promise<string> {
  const { model, entityId } = record;
  const { store, entityType } = model;
  const named =
    typeof version === "number" ? sql`version = ${version > MAX_VERSION ? 0 : version}` : sql`id = ${version.id}`;
  const [row] = await db.rows<{ id: string }>(sql`SELECT ${raw(store.dialect.asText("id"))} AS id FROM ${store.sql} v
    WHERE entity_type = ${entityType} AND entity_id = ${entityId} AND ${named} AND ${versionOfTenant(db.tenant)}`);
  if (row) return row.id;
  throw new VersioningError(
    "VERSION_NOT_FOUND",
    `${model.describe(entityId)} has no ${typeof version === "number" ? `version ${version}` : "such version any more"}, ` +
      `so that names no record. history([${model.entityName}, key, { all: true }]) lists all versions of the key.`,
  );
}

/** The error of a call that would write to, or read from, the row of a later record. `action` completes "Cannot …". */
export function keyTaken({ model }: ResolvedRecord, action: string): VersioningError {
  return new VersioningError(
    "CONFLICT",
    `Cannot ${action}: that record was deleted, and its key has since gone to another ${model.entityName}. ` +
      `Bring it back under a new key with fork().`,
  );
}

/** Whether this is an entity's class, schema or name, and not a record. */
export function isEntityTarget(subject: unknown): boolean {
  return typeof subject !== "object" || subject?.constructor?.name === "EntitySchema";
}

/** An entity, or one of its records. */
export type Subject = Partial<ResolvedRecord> & { model: Model };

/** Takes an entity's class, schema or name as well as a record. */
export async function resolveSubject(scope: CallScope, subject: unknown, options?: ResolveOptions): Promise<Subject> {
  return isEntityTarget(subject)
    ? { model: scope.runtime.catalog.modelOf(subject) }
    : findRecord(scope, subject, options);
}
