import type { EntityMetadata, ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import { getRelation, type RelationMetadata, setRelation } from "../../base/typeorm/metadata";
import { cascadesOf, insertedColumns } from "../../base/typeorm/saving";
import type { WriteScope } from "../../capture/entry/scope";
import { toRow } from "../../model/dehydrate";
import type { Model } from "../../model/model";
import { Reference } from "../../model/reference";
import { partModel } from "../../store/draft-parts";
import { LiveRows } from "../rows/live-rows";
import { isComplete } from "../rows/row-graph";

/** A record that `save()` would look at, and what it would write to it. */
export class Unsaved {
  /** Absent for a record that is only attached to, or detached from, another. */
  entity: ObjectLiteral | undefined;
  /** Its locked row. */
  live: State | undefined;
  /** The columns and lists of links that it is given, changed or not. */
  readonly values: State = {};
  /** The new records that it is to refer to, whose keys may not be known yet. */
  readonly pending: { relation: RelationMetadata; target: Unsaved }[] = [];
  /** The columns by which it belongs to its parent. */
  readonly belongsBy = new Set<string>();
  canInsert = false;
  canUpdate = false;
  removal: "delete" | "softDelete" | undefined;

  constructor(
    readonly model: Model,
    readonly metadata: EntityMetadata,
    /** The relations that lead to it from the drafted record. */
    readonly path: readonly string[],
    /** As much of its primary key as is known. */
    readonly key: State,
  ) {}

  get isNew(): boolean {
    return !this.live && this.canInsert;
  }

  get row(): State {
    return { ...this.live, ...this.values };
  }

  /** Makes one of its own relations refer to `target`. */
  refer(relation: RelationMetadata, target: Unsaved): void {
    const reference = new Reference(this.model, relation, target.model.table);
    if (target.isNew) this.pending.push({ relation, target });
    if (isComplete(target.row, reference.referenced)) Object.assign(this.values, reference.to(target.row, this.row));
    else for (const { name } of reference.columns) delete this.values[name];
  }
}

/** An entity in memory and all that its cascades reach, beside their locked rows. */
export class UnsavedGraph {
  /** In the order in which `save()` meets them, the drafted record first. */
  readonly records: Unsaved[] = [];
  readonly rows: LiveRows;

  readonly #byEntity = new Map<unknown, Unsaved>();
  readonly #byKey = new Map<string, Unsaved>();

  constructor(readonly work: WriteScope) {
    this.rows = new LiveRows(work.db, work.runtime.catalog, work.runtime.dialect.lock("values"));
  }

  /** Reads the records that `entity` cascades to, and the values of their own tables. `live` is its locked row. */
  async read(metadata: EntityMetadata, entity: ObjectLiteral, live: State): Promise<void> {
    const root = this.#at(metadata, live, []);
    Object.assign(root, { live, canUpdate: true });
    this.#follow(root, entity);
    await this.load(this.records);
    const written = this.records.filter((record) => record.live ?? record.isNew);
    for (const record of written) {
      if (record.isNew || record.canUpdate) Object.assign(record.values, this.columnsOf(record));
    }
    for (const record of written) this.#readReferences(record);
  }

  /** The record of an entity in a relation of `parent`, cascaded or not. `undefined` for one without a row or a key. */
  related(parent: Unsaved, relation: RelationMetadata, entity: ObjectLiteral): Unsaved | undefined {
    const known = this.#byEntity.get(entity);
    if (known) return known;
    const metadata = relation.inverseEntityMetadata;
    const key = this.#keyOf(metadata, entity);
    return isComplete(key, this.modelOf(metadata).table.primary) ? this.#beside(parent, relation, key) : undefined;
  }

  /** The record of a locked row in a relation of `parent`. */
  ofRow(parent: Unsaved, relation: RelationMetadata, row: State): Unsaved {
    return Object.assign(this.#beside(parent, relation, row), { live: row });
  }

  modelOf(metadata: EntityMetadata): Model {
    const { catalog } = this.work.runtime;
    const table = catalog.tableOf(metadata);
    if (table) return partModel(catalog, table);
    throw new VersioningError("NOT_SUPPORTED", `A draft cannot hold ${metadata.name}, which has no table of its own.`);
  }

  /** Locks and reads the rows of those records that have one. */
  async load(records: Iterable<Unsaved>): Promise<void> {
    const sought = [...records].filter(({ live, key, model }) => !live && isComplete(key, model.table.primary));
    for (const [table, group] of grouped(sought, ({ model }) => model.table)) {
      const keys = group.map(({ key }) => key);
      const found = new Map((await this.rows.find(table, keys)).map((row) => [table.keyText(row), row]));
      for (const record of group) record.live = found.get(table.keyText(record.key));
      const unmatched = group.filter(({ live }) => !live);
      if (group.length - unmatched.length >= found.size) continue;
      // Under a collation that ignores case, a row is found by another text than its own.
      for (const record of unmatched) {
        [record.live] = await this.rows.find(table, [record.key]);
        if (record.live) this.#byKey.set(nameOf(record.model, record.live), record);
      }
    }
  }

  #beside(parent: Unsaved, relation: RelationMetadata, key: State): Unsaved {
    const record = this.#at(relation.inverseEntityMetadata, key, [...parent.path, relation.propertyPath]);
    // Being attached or detached takes no cascade.
    if (!record.entity) record.canUpdate = true;
    return record;
  }

  #at(metadata: EntityMetadata, key: State, path: string[]): Unsaved {
    const model = this.modelOf(metadata);
    const name = isComplete(key, model.table.primary) ? nameOf(model, key) : undefined;
    const known = name === undefined ? undefined : this.#byKey.get(name);
    if (known) return known;
    const record = new Unsaved(model, metadata, path, key);
    if (name !== undefined) this.#byKey.set(name, record);
    this.records.push(record);
    return record;
  }

  /** Of several objects for one record, `save()` writes the first that it meets. */
  #follow(record: Unsaved, entity: ObjectLiteral): void {
    this.#byEntity.set(entity, record);
    if (record.entity) return;
    record.entity = entity;
    for (const [relation, related, metadata] of cascadesOf(record.metadata, entity)) {
      const path = [...record.path, relation.propertyPath];
      const child = this.#byEntity.get(related) ?? this.#at(metadata, this.#keyOf(metadata, related, record), path);
      child.canInsert ||= relation.isCascadeInsert;
      child.canUpdate ||= relation.isCascadeUpdate;
      this.#follow(child, related);
    }
  }

  /** A child's key may include that of its parent, which the entity need not repeat. */
  #keyOf(metadata: EntityMetadata, entity: ObjectLiteral, parent?: Unsaved): State {
    const { table } = this.modelOf(metadata);
    const key: State = {};
    for (const column of metadata.primaryColumns) {
      let value: unknown = column.getEntityValue(entity);
      if (parent && column.relationMetadata?.inverseEntityMetadata === parent.metadata) {
        value ??= column.referencedColumn!.getEntityValue(parent.entity!);
      }
      if (value !== undefined) key[column.databaseName] = table.column(column.databaseName)!.encode(value);
    }
    return key;
  }

  /** What a record's entity gives the columns of its row. */
  columnsOf({ model, metadata, entity, live, key }: Unsaved): State {
    const values: State = {};
    const { table, allFields } = model;
    const ownFields = allFields.filter(({ link }) => !link);
    const given = toRow(table, ownFields, entity!);
    for (const relation of metadata.relationsWithJoinColumns) {
      const held = getRelation(relation, entity!);
      for (const column of table.named(relation.joinColumns)) {
        const { name } = column;
        if (!relation.persistenceEnabled && column.metadata.isVirtual) delete given[name];
        // A relation set to null or to a bare key overrides a column property that still holds the old key.
        const isBare = held === null || (held !== undefined && typeof held !== "object");
        const isOld = given[name] === undefined || column.same(given[name], live?.[name] ?? null);
        if (relation.persistenceEnabled && isBare && isOld) given[name] = column.encode(held);
      }
    }
    const columns = live ? metadata.columns.filter((each) => each.isUpdate) : insertedColumns(metadata);
    for (const { name, isComputed, metadata: column } of table.named(columns)) {
      const value = name in given ? given[name] : live ? undefined : key[name];
      const isKept =
        column.isUpdateDate || column.isVersion || (live ? column.isPrimary : column.isGenerated && value === null);
      if (value !== undefined && !isComputed && !isKept) values[name] = value;
    }
    const discriminator = metadata.discriminatorColumn && table.column(metadata.discriminatorColumn.databaseName);
    if (discriminator && live) delete values[discriminator.name];
    else if (discriminator) values[discriminator.name] = discriminator.encode(metadata.discriminatorValue);
    return values;
  }

  #readReferences(record: Unsaved): void {
    const { model, metadata, entity, values } = record;
    for (const relation of metadata.relations.filter((each) => each.isOwning && each.persistenceEnabled)) {
      const held = getRelation(relation, entity!);
      if (held === undefined) continue;
      const isNew = (each: unknown): boolean => this.#byEntity.get(each)?.isNew ?? false;
      if (relation.isManyToMany) {
        const saved = {};
        setRelation(relation, saved, Array.isArray(held) ? held.filter((each) => !isNew(each)) : held);
        const field = model.allFields.filter(({ path }) => path === relation.propertyPath);
        Object.assign(values, toRow(model.table, field, saved));
      } else if (!record.isNew && !record.canUpdate) continue;
      for (const target of [held].flat().filter(isNew)) record.refer(relation, this.#byEntity.get(target)!);
    }
  }
}

function nameOf({ table }: Model, row: State): string {
  return `${table.sql.text} ${table.keyText(row)}`;
}
