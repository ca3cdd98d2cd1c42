import type { EntityMetadata } from "typeorm";
import { VersioningError } from "../base/errors";
import { type Field, isNamed } from "./field";

// The options of withVersioning() name a field as `password` in every entity, or as `User.password` in one.

/** An entity, with the fields of its whole single-table hierarchy. */
export interface EntityFields {
  root: EntityMetadata;
  fields: readonly Field[];
}

/** The fields of an entity that such names stand for. */
export function fieldsNamed(names: readonly string[], { root, fields }: EntityFields): Field[] {
  return fields.filter((field) => {
    const classes = field.entity ? [field.entity] : [root, ...root.childEntityMetadatas];
    const prefixes = ["", ...classes.map(({ name }) => `${name}.`)];
    // Where two entities on one table have the same path for different columns, the second has its name before it.
    const hasPath = (path: string): boolean => isNamed(field, path) || isNamed(field, `${field.entity?.name}:${path}`);
    return names.some((name) =>
      prefixes.some((prefix) => name.startsWith(prefix) && hasPath(name.slice(prefix.length))),
    );
  });
}

/** A misspelt name would leave a field in history that was meant to stay out. */
export function checkFieldsExist(option: string, names: readonly string[], entities: readonly EntityFields[]): void {
  const unknown = names.find((name) => entities.every((entity) => fieldsNamed([name], entity).length === 0));
  if (unknown === undefined) return;
  throw new VersioningError(
    "UNKNOWN_FIELD",
    `"${option}" of withVersioning() names "${unknown}", which is a field of no entity. Give the path of a ` +
      `property, not a column's name: "password", "login.password", or for one entity "User.password".`,
  );
}
