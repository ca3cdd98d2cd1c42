import type { DataSource, EntityTarget, ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { type Runtime, runtimeOf } from "../../capture/runtime/runtime";
import type { Model } from "../../model/model";
import { resolveRecord } from "../../read/history/record";
import { findByName } from "./find-by-name";
import { exactKey, readKey, writeKey } from "./key-text";

export type Subject = Pick<EntityVersion, "entityType" | "entityId">;

export interface ShownRecord extends Subject {
  model: Model;
  /** What the repository takes. */
  ref: readonly [EntityTarget<ObjectLiteral>, ObjectLiteral];
  /** Such as `Post 7`. */
  name: string;
}

/** The way between the names that people read and type, and a DataSource's entities, fields and records. */
export class Directory {
  readonly runtime: Runtime;
  /** By name. */
  readonly models: Model[];

  constructor(dataSource: DataSource) {
    this.runtime = runtimeOf(dataSource);
    this.models = this.runtime.catalog.models.toSorted((a, b) => a.entityName.localeCompare(b.entityName));
  }

  model(name: string): Model {
    const namesOf = ({ entityName, entityType, metadata }: Model): string[] => [
      entityName,
      entityType,
      metadata.tableName,
      ...metadata.childEntityMetadatas.map((child) => child.name),
    ];
    return findByName(name, this.models, namesOf, { what: "versioned entity", missing: "NOT_VERSIONED" });
  }

  target(name: string): EntityTarget<ObjectLiteral> {
    return this.model(name).metadata.target;
  }

  /** The path of a versioned field, or of an embedded that holds some. */
  field(model: Model, name: string, { ignoredToo = false } = {}): string {
    const names = (ignoredToo ? model.allFields : model.fields).flatMap((field) => field.names);
    const embeddeds = names.flatMap((path) => [...path.matchAll(/\./g)].map((dot) => path.slice(0, dot.index)));
    const what = `${ignoredToo ? "" : "versioned "}field of ${model.entityName}`;
    return findByName(name, [...new Set([...names, ...embeddeds])], (path) => [path], {
      what,
      missing: "UNKNOWN_FIELD",
    });
  }

  record(entity: string | Model, key: string): ShownRecord {
    const model = typeof entity === "string" ? this.model(entity) : entity;
    const ref = [model.metadata.target, exactKey(model, readKey(model, key))] as const;
    // Taken from `ref`, so that the record that is named and authorized is the one that is read, however it was spelt.
    const subject = { entityType: model.entityType, entityId: resolveRecord(this.runtime, ref).entityId };
    return { ...subject, model, ref, name: this.nameOf(subject) };
  }

  /** `undefined` for the history of an entity that is no longer versioned. */
  modelOf({ entityType }: Pick<Subject, "entityType">): Model | undefined {
    return this.runtime.catalog.modelOfType(entityType);
  }

  entityName(entityType: string): string {
    return this.modelOf({ entityType })?.entityName ?? entityType;
  }

  nameOf({ entityType, entityId }: Subject): string {
    const model = this.modelOf({ entityType });
    return model ? `${model.entityName} ${writeKey(model, entityId)}` : `${entityType} ${entityId}`;
  }
}
