import type { EntityMetadata, ObjectLiteral } from "typeorm";
import type { Changes } from "../../entities/changes";
import type { State, StoredValue } from "../../entities/state";
import { setRelation } from "../base/typeorm/metadata";
import type { Column } from "./column";
import type { Field } from "./field";
import type { Model } from "./model";
import { keyText, type Table } from "./table";

/** The class of a row in a single-table hierarchy. */
export function classOf({ metadata }: Table, row: State): EntityMetadata {
  const value = metadata.discriminatorColumn && keyText([row[metadata.discriminatorColumn.databaseName]]);
  return metadata.childEntityMetadatas.find((child) => String(child.discriminatorValue) === value) ?? metadata;
}

/** An entity with the columns and links that `row` holds. Relations are stubs that hold only their key. */
export function toEntity(
  table: Table,
  row: State,
  fields: readonly Field[] = table.model?.fields ?? [],
): ObjectLiteral {
  const metadata = classOf(table, row);
  const entity = metadata.create(undefined, { fromDeserializer: true }) as ObjectLiteral;
  const ofSubclass = (target: unknown): boolean => metadata.childEntityMetadatas.some((c) => c.target === target);
  // The fields of further entities on the table are set too, unless this one has a property of the same name.
  const added = fields.flatMap(({ entity, path, columns: [column] }) =>
    entity && column?.metadata.propertyPath === path ? column.metadata : [],
  );
  for (const each of [...metadata.columns, ...added]) {
    const value = row[each.databaseName];
    if (value === undefined || each.isVirtual || each.isVirtualProperty || ofSubclass(each.target)) continue;
    each.setEntityValue(entity, table.column(each.databaseName)!.read(value, each));
  }
  for (const relation of metadata.relationsWithJoinColumns) {
    const key = table.foreignKeys.find(({ columns }) => sameNames(columns, relation.joinColumns));
    const parts = key?.columns.map(({ name }) => row[name]);
    if (!key || !parts || parts.includes(undefined as never) || ofSubclass(relation.target)) continue;
    // A property that is both the column and the relation holds the plain key, as findOne() leaves it.
    if (relation.joinColumns.some((each) => !each.isVirtual && each.propertyName === relation.propertyName)) continue;
    setRelation(relation, entity, parts.includes(null) ? null : stub(key.referenced, parts));
  }
  for (const { link, path } of fields) {
    const relation = metadata.findRelationWithPropertyPath(path);
    const entries = link && row[link.name];
    if (!link || !relation || !Array.isArray(entries) || ofSubclass(relation.target)) continue;
    const stubs = entries.map((entry) => stub(link.target.referenced, link.partsOf(entry)));
    setRelation(relation, entity, stubs);
  }
  return entity;
}

/** `columns` of a row as nested properties, as in a `where`. */
export function keyOfRow(columns: readonly Column[], row: State): ObjectLiteral {
  return stub(
    columns,
    columns.map(({ name }) => row[name]),
  );
}

/** A field's decoded value; a relation gives its key or keys. `undefined` if the state lacks the field. */
export function fieldValue(field: Field, state: State): unknown {
  const parts = field.keys.map((key) => state[key]);
  if (parts.includes(undefined as never)) return undefined;
  const { link, relation, columns } = field;
  if (link) return (parts[0] as StoredValue[]).map((entry) => shownKey(link.target.referenced, link.partsOf(entry)));
  if (!relation) return columns[0].read(parts[0]);
  if (parts.includes(null)) return null;
  const key: ObjectLiteral = {};
  const values = relation.joinColumns.map(({ referencedColumn }, index) => {
    const value = columns[index].read(parts[index], referencedColumn);
    referencedColumn!.setEntityValue(key, value);
    return value;
  });
  return values.length === 1 ? values[0] : key;
}

/** The fields that users see change: not the update date and the version column. */
export function shownFields(model: Model): Field[] {
  return model.fields.filter(({ keys, columns }) => !model.bookkeeping.has(keys[0]) && !isHidden(columns[0]));
}

/** What a version changed. Without `previous`, the row appeared or, if `gone`, went. */
export function changesOf(model: Model, state: State, previous: State | null, gone: boolean): Changes {
  const changes: Changes = {};
  const before = previous && { ...state, ...previous };
  for (const field of shownFields(model)) {
    if (previous && !isChanged(field, state, previous)) continue;
    const value = fieldValue(field, state);
    if (value === undefined) continue;
    if (before) changes[field.path] = { old: fieldValue(field, before) ?? null, new: value };
    else if (value !== null) changes[field.path] = gone ? { old: value, new: null } : { old: null, new: value };
  }
  return changes;
}

/** Whether a version gave the field another value, and not just another ciphertext. */
export function isChanged({ keys, columns }: Field, state: State, previous: State): boolean {
  return keys.some((key, index) => key in previous && !columns[index]?.isRewritten(previous[key], state[key]));
}

function isHidden(column: Column | undefined): boolean {
  return Boolean(column?.metadata.isDiscriminator && column.metadata.isVirtual);
}

function stub(columns: readonly Column[], parts: readonly StoredValue[]): ObjectLiteral {
  const key: ObjectLiteral = {};
  columns.forEach((column, index) => column.metadata.setEntityValue(key, column.read(parts[index])));
  return key;
}

/** A key as `changes` shows it: its one part, or an object of its parts. */
export function shownKey(columns: readonly Column[], parts: readonly StoredValue[]): unknown {
  return columns.length === 1 ? columns[0].read(parts[0]) : stub(columns, parts);
}

function sameNames(columns: readonly Column[], others: readonly { databaseName: string }[]): boolean {
  return columns.length === others.length && others.every((o) => columns.some(({ name }) => name === o.databaseName));
}
