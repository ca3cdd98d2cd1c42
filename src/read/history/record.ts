import type { EntityMetadata, EntityTarget } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Runtime } from "../../capture/runtime/runtime";
import { keyRow } from "../../model/dehydrate";
import type { Model } from "../../model/model";

/** A key of one part as it is, or any key as an object with its properties. */
export type RecordKey = string | number | bigint | object;

/** A record: an entity instance, or its entity and its key. */
export type RecordRef<T> = readonly [EntityTarget<T>, RecordKey] | T;

export interface ResolvedRecord {
  model: Model;
  entityId: string;
}

/** The entity of a record, versioned or not, and what holds its key. */
export function splitRecord({ catalog }: Runtime, record: unknown): { metadata: EntityMetadata; key: unknown } {
  if (Array.isArray(record) && record.length === 2) return { metadata: catalog.metadataOf(record[0]), key: record[1] };
  if (typeof record === "object" && record && !Array.isArray(record)) {
    return { metadata: catalog.metadataOf(record.constructor), key: record };
  }
  throw new VersioningError("INVALID_ARGUMENT", "A record is an entity instance, or [Entity, key].");
}

export function resolveRecord(runtime: Runtime, record: unknown): ResolvedRecord {
  const { metadata, key } = splitRecord(runtime, record);
  const model = runtime.catalog.modelOf(metadata.target);
  return { model, entityId: model.idOf(keyRow(model.table, model.key, key)) };
}

/** Whether this is an entity's class, schema or name, and not a record. */
export function isEntityTarget(subject: unknown): boolean {
  return typeof subject !== "object" || subject?.constructor?.name === "EntitySchema";
}

/** Takes an entity's class, schema or name as well as a record. */
export function resolveSubject(runtime: Runtime, subject: unknown): { model: Model; entityId?: string } {
  return isEntityTarget(subject) ? { model: runtime.catalog.modelOf(subject) } : resolveRecord(runtime, subject);
}
