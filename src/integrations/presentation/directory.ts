import type { DataSource, EntityTarget, ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { grouped } from "../../base/grouped";
import { type CallScope, reading } from "../../capture/entry/scope";
import { type Runtime, runtimeOf } from "../../capture/runtime/runtime";
import type { Model } from "../../model/model";
import { givenTenant, type TenantId } from "../../model/tenant";
import { findRecord, type WhichRecord } from "../../read/history/record";
import { hasGeneratedKey, supersededAmong } from "../../store/reuses";
import { findByName } from "./find-by-name";
import { keyFromText, readKey, writeKey } from "./key-text";

export interface Subject extends Pick<EntityVersion, "entityType" | "entityId"> {
  /** Whether its key has since gone to another record. */
  earlier?: boolean;
}

export interface ShownRecord extends Subject {
  model: Model;
  /** What the repository takes. */
  ref: readonly [EntityTarget<ObjectLiteral>, ObjectLiteral, WhichRecord];
  /** Whether another record had its key before. */
  hasPredecessor: boolean;
  /** Such as `Post 7`. */
  name: string;
}

/** Translates between the names that people read and type, and a DataSource's entities, fields and records. */
export class Directory {
  readonly runtime: Runtime;
  /** By name. */
  readonly models: Model[];
  readonly #earlier = new WeakSet<object>();
  readonly #tenant: string | undefined;

  /** With a tenant, it knows only what that one sees. */
  constructor(dataSource: DataSource, tenant?: TenantId) {
    this.runtime = runtimeOf(dataSource);
    const { tables, models } = this.runtime.catalog;
    this.#tenant = tenant === undefined ? tenant : givenTenant(tables, tenant);
    this.models = models
      .filter(({ table }) => tenant === undefined || table.tenant)
      .sort((a, b) => a.entityName.localeCompare(b.entityName));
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

  /** The record that is named, authorized and read is one and the same, however its key was spelt. */
  async find(entity: string | Model, key: string, which: WhichRecord = {}): Promise<ShownRecord> {
    const model = typeof entity === "string" ? this.model(entity) : entity;
    const refTo = (id: string): ShownRecord["ref"] => [model.metadata.target, keyFromText(model, id), which];
    const { entityId, span, superseded } = await findRecord(this.scope, refTo(readKey(model, key)));
    const subject = { entityType: model.entityType, entityId, earlier: superseded === true };
    return { ...subject, model, ref: refTo(entityId), name: this.nameOf(subject), hasPredecessor: Boolean(span?.from) };
  }

  /** Learns which of these versions are of a record whose key has gone to another, for `isEarlier()`. */
  async noteEarlier(versions: readonly EntityVersion[]): Promise<void> {
    for (const [model, own] of grouped(versions, (version) => this.modelOf(version))) {
      if (!model || !hasGeneratedKey(model)) continue;
      for (const version of await reading(this.scope, (db) => supersededAmong(db, model, own)))
        this.#earlier.add(version);
    }
  }

  isEarlier(subject: Partial<Subject>): boolean {
    return subject.earlier ?? this.#earlier.has(subject);
  }

  /** `undefined` for the history of an entity that is no longer versioned. */
  modelOf({ entityType }: Pick<Subject, "entityType">): Model | undefined {
    return this.runtime.catalog.modelOfType(entityType);
  }

  entityName(entityType: string): string {
    return this.modelOf({ entityType })?.entityName ?? entityType;
  }

  nameOf(subject: Subject): string {
    const { entityType, entityId } = subject;
    const model = this.modelOf({ entityType });
    const name = model ? `${model.entityName} ${writeKey(model, entityId)}` : `${entityType} ${entityId}`;
    return this.isEarlier(subject) ? `${name} (earlier record)` : name;
  }

  get scope(): CallScope {
    return { runtime: this.runtime, manager: this.runtime.dataSource.manager, tenant: this.#tenant };
  }
}
