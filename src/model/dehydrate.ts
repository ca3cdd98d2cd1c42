import type { EntityMetadata, ObjectLiteral } from "typeorm";
import type { State, StoredValue } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { getRelation } from "../base/typeorm/metadata";
import type { Column } from "./column";
import type { Field } from "./field";
import type { Table } from "./table";

/** The stored form of the `fields` that an entity, or a part of one, holds. What is `undefined` is left out. */
export function toRow(table: Table, fields: readonly Field[], entity: ObjectLiteral): State {
  const row: State = {};
  for (const { link, columns, path } of fields) {
    for (const column of columns) {
      const value: unknown = column.metadata.getEntityValue(entity);
      if (value !== undefined) row[column.name] = column.encode(value);
    }
    const targets = link && getRelation(link.relation, entity);
    if (!link || targets === undefined) continue;
    if (targets !== null && !Array.isArray(targets)) {
      throw new VersioningError("INVALID_ARGUMENT", `${table.entityName}.${path} must be a list of entities or keys.`);
    }
    row[link.name] = (targets ?? []).map((target: unknown): StoredValue => {
      const key = keyRow(link.target.parent, link.target.referenced, target);
      const parts = link.target.referenced.map(({ name }) => key[name]);
      return parts.length === 1 ? parts[0] : parts;
    });
  }
  return row;
}

/** `toRow` for a user's `values`, which may name no property that is not a field. */
export function valuesToRow(table: Table, fields: readonly Field[], values: unknown): State {
  if (typeof values !== "object" || values === null || Array.isArray(values)) {
    throw new VersioningError("INVALID_OPTION", `"values" for ${table.entityName} must be an object.`);
  }
  const check = (holder: object, prefix: string): void => {
    for (const [property, value] of Object.entries(holder) as [string, unknown][]) {
      const path = prefix + property;
      if (fields.some(({ names }) => names.includes(path))) continue;
      if (isEmbedded(table.metadata, path)) check(value ?? {}, `${path}.`);
      else throw new VersioningError("UNKNOWN_FIELD", `"values" names "${path}", no field of ${table.entityName}.`);
    }
  };
  check(values, "");
  return toRow(table, fields, values);
}

/** The stored form of a key, given as an object with its properties or, if it has one part, as that part. */
export function keyRow(table: Table, columns: readonly Column[], key: unknown): State {
  const values = keyValues(table, columns, key);
  return Object.fromEntries(columns.map((column, index) => [column.name, column.encode(values[index])]));
}

/** The parts of a key as the entity holds them, in the order of `columns`. */
export function keyValues(table: Table, columns: readonly Column[], key: unknown): unknown[] {
  return columns.map((column) => {
    let value: unknown = typeof key === "object" && key ? column.metadata.getEntityValue(key) : undefined;
    if (value === undefined && columns.length === 1 && isBareValue(table, column, key)) value = key;
    if (value !== undefined && value !== null) return value;
    throw new VersioningError(
      "MISSING_KEY",
      `This ${table.entityName} has no "${column.metadata.propertyPath}". Save it first, or give its whole key.`,
    );
  });
}

function isBareValue({ metadata }: Table, column: Column, key: unknown): boolean {
  if (typeof key !== "object" || key === null) return true;
  if (typeof metadata.target === "function" && key instanceof metadata.target) return false;
  if (/json/.test(String(column.metadata.type))) return true;
  if (Array.isArray(key)) return false;
  const plain = Object.prototype.toString.call(key) === "[object Object]";
  return !plain || (Boolean(column.metadata.transformer) && key.constructor?.name !== "Object");
}

function isEmbedded(root: EntityMetadata, path: string): boolean {
  return [root, ...root.childEntityMetadatas].some((metadata) => metadata.hasEmbeddedWithPropertyPath(path));
}
