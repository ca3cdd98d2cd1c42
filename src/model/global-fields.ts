import type { EntityMetadata } from "typeorm";
import { VersioningError } from "../base/errors";
import { editsBetween, plainName } from "../base/spelling";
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

/**
 * Gives the names that stand for no field: one list may serve several DataSources, or a test that loads few entities.
 * A slip is refused, since it would leave a field in history that was meant to stay out.
 */
export function unusedNames(option: string, names: readonly string[], entities: readonly EntityFields[]): string[] {
  const unused = names.filter((name) => entities.every((entity) => fieldsNamed([name], entity).length === 0));
  const slip = unused.find((name) => entities.some((entity) => isSlip(name, entity)));
  if (slip === undefined) return unused;
  throw new VersioningError(
    "UNKNOWN_FIELD",
    `"${option}" of withVersioning() names "${slip}", which is a field of no entity. Give the path of a ` +
      `property, not a column's name: "password", "login.password", or for one entity "User.password".`,
  );
}

/** Whether a name that stands for no field is meant for this entity: it names it, or nearly names one of its fields. */
function isSlip(name: string, { root, fields }: EntityFields): boolean {
  const resembles = (given: string, known: string): boolean =>
    editsBetween(plainName(given), plainName(known)) <= (given.length > 4 ? 2 : 0);
  const [first, ...rest] = name.split(".");
  const classes = [root, ...root.childEntityMetadatas, ...fields.flatMap(({ entity }) => entity ?? [])];
  const isOwn = classes.some((each) => [each.name, each.tableName].some((known) => resembles(first, known)));
  if (!name || (rest.length > 0 && isOwn)) return true;
  return fields.some(({ path, keys }) => [path, ...path.split("."), ...keys].some((known) => resembles(name, known)));
}

/** What to tell the user of the unused names in `except`. */
export function unusedWarning(names: readonly string[]): { message: string; remedy: string } | undefined {
  if (names.length === 0) return undefined;
  return {
    message: `"except" of withVersioning() names ${names.map((name) => `"${name}"`).join(", ")}, which no entity has.`,
    remedy: "If a field of this DataSource is meant, give the path of its property: until then it is stored.",
  };
}
