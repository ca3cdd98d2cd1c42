import { VersioningError } from "../../base/errors";
import type { Column } from "../../model/column";
import type { Field } from "../../model/field";
import type { Model } from "../../model/model";

/**
 * These fields, and the generated columns that are computed from them, directly or not. Refuses those that a history
 * cannot do without.
 */
export function redactedFields(model: Model, named: readonly Field[]): Field[] {
  const fields = new Set(named);
  for (const { columns } of fields) {
    const isComputedFromThem = (each: Column): boolean => columns.some((source) => isComputedFrom(each, source));
    for (const field of model.allFields) if (field.columns.some(isComputedFromThem)) fields.add(field);
  }
  const needed = [...identifying(model), model.deleteDate?.name, model.table.tenant?.name];
  const refused = [...fields].find(({ keys }) => keys.some((key) => needed.includes(key)));
  if (!refused) return [...fields];
  const reason = named.includes(refused) ? "" : ", which is computed from a field to be redacted";
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `Cannot redact ${model.entityName}.${refused.path}${reason}: its history cannot be read without it. ` +
      `Use purge() instead.`,
  );
}

/** The names under which a stored state may hold these fields. */
export function storedKeys(model: Model, fields: readonly Field[]): string[] {
  return fields.flatMap((field) => field.keys).flatMap((key) => model.namesOf(key));
}

/** The fields of another entity that a move fills from `fields`, or the other way: by column name or by property. */
export function counterparts(model: Model, fields: readonly Field[], keys: readonly string[]): Field[] {
  const paths = fields.flatMap(({ names }) => names);
  return model.allFields.filter(
    (field) =>
      field.names.some((name) => paths.includes(name)) || storedKeys(model, [field]).some((key) => keys.includes(key)),
  );
}

/** The names of the columns that tell which record, and of which class, a row is. */
export function identifying({ table, key }: Model): string[] {
  const discriminator = table.columns.filter(({ metadata }) => metadata.isDiscriminator);
  return [...table.primary, ...key, ...discriminator].map(({ name }) => name);
}

/** A string, a name in any of the databases' quotes, or a bare word that no parenthesis follows. */
const TOKEN = /'(?:[^']|'')*'|"((?:[^"]|"")*)"|`((?:[^`]|``)*)`|([\p{L}\p{N}_$]+)(?![\p{L}\p{N}_$]|\s*\()/gu;

function isComputedFrom({ metadata: { asExpression = "" } }: Column, { name }: Column): boolean {
  return [...asExpression.matchAll(TOKEN)].some(([, doubleQuoted, backquoted, bare]) => {
    const word = doubleQuoted?.replaceAll('""', '"') ?? backquoted?.replaceAll("``", "`") ?? bare;
    return word?.toLowerCase() === name.toLowerCase();
  });
}
