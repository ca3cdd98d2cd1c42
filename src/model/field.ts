import type { EntityMetadata } from "typeorm";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { isTreeBookkeeping, ownedManyToMany, type RelationMetadata } from "../base/typeorm/metadata";
import type { Column } from "./column";
import { linkOf } from "./foreign-keys";
import type { Link } from "./link";
import type { Table } from "./table";

/** A `reference` holds a many-to-one's key or `null`. `links` holds a many-to-many's keys, in no particular order. */
export type FieldKind = "value" | "json" | "reference" | "links";

/** A property of an entity that its own table, or a junction table that it owns, holds. */
export interface Field {
  path: string;
  /** `path`, and the path of a relation whose join column is a property too. */
  names: string[];
  kind: FieldKind;
  /** Its keys in a state. */
  keys: string[];
  columns: Column[];
  relation?: RelationMetadata;
  link?: Link;
  /** Set on a field that only a further entity on the same table has. */
  entity?: EntityMetadata;
}

/** The fields of an entity and of its subclasses in the same table. */
export function fieldsOf(
  table: Table,
  tableOf: (metadata: EntityMetadata) => Table | undefined,
  root = table.metadata,
): Field[] {
  const fields = new Map<string, Field>();
  const family = [root, ...root.childEntityMetadatas];
  for (const metadata of family.flatMap((each) => each.columns)) {
    const column = table.column(metadata.databaseName);
    if (!column || metadata.isVirtualProperty || isTreeBookkeeping(metadata)) continue;
    const relation = metadata.relationMetadata;
    if (relation && (metadata.isVirtual || metadata.propertyName === relation.propertyName)) {
      const columns = table.named(relation.joinColumns);
      const path = relation.propertyPath;
      fields.set(path, { path, names: [path], kind: "reference", keys: columns.map(nameOf), columns, relation });
    } else if (!fields.has(metadata.propertyPath)) {
      const path = metadata.propertyPath;
      const kind = /json/.test(String(metadata.type)) ? "json" : relation ? "reference" : "value";
      const names = relation ? [path, relation.propertyPath] : [path];
      fields.set(path, { path, names, kind, keys: [column.name], columns: [column] });
    }
  }
  for (const relation of family.flatMap(ownedManyToMany)) {
    const path = relation.propertyPath;
    if (fields.has(path)) continue;
    const link = linkOf(relation, tableOf);
    fields.set(path, { path, names: [path], kind: "links", keys: [link.name], columns: [], relation, link });
  }
  return [...fields.values()];
}

/** The fields that `paths` name. The path of an embedded names all of its fields. */
export function pickFields(fields: readonly Field[], paths: unknown, entityName: string, option: string): Field[] {
  if (!Array.isArray(paths)) {
    throw new VersioningError("INVALID_OPTION", `"${option}" for ${entityName} must be a list of field names.`);
  }
  const picked = paths.flatMap((path) => {
    const found = fields.filter((field) => isNamed(field, path));
    if (found.length > 0) return found;
    throw new VersioningError(
      "UNKNOWN_FIELD",
      `"${option}" names "${path}", which is not among the fields of ${entityName} that it can name: ` +
        `${fields.map((field) => field.path).join(", ")}.`,
    );
  });
  return [...new Set(picked)];
}

/** Whether `path` is that of the field, or of an embedded that holds it. */
export function isNamed({ names }: Field, path: unknown): boolean {
  return names.some((name) => name === path || name.startsWith(`${String(path)}.`));
}

/** The part of a state that holds `fields`. */
export function partOf(state: State, fields: readonly Field[]): State {
  return Object.fromEntries(fields.flatMap(({ keys }) => keys.map((key) => [key, state[key]])));
}

function nameOf({ name }: Column): string {
  return name;
}
