import type { EntityMetadata } from "typeorm";
import type { VersionedOptions } from "../../decorators/options";
import { isIgnored } from "../../decorators/registry";
import { invalidOption } from "../base/options-check";
import type { Column } from "./column";
import { type Field, pickFields } from "./field";
import type { Table } from "./table";

/** The fields that history stores. Those that tell which record, class and tenant a row is of are always among them. */
export function chooseFields(
  table: Table,
  all: Field[],
  key: Column[],
  options: VersionedOptions,
  root = table.metadata,
): Field[] {
  const pick = (option: "only" | "except" | "include"): Field[] =>
    pickFields(all, options[option] ?? [], root.name, option);
  const [only, except, include] = [pick("only"), pick("except"), pick("include")];

  return all.filter((field) => {
    const ignored = except.includes(field) || (!field.entity && isDecoratedIgnored(root, field));
    if (isEssential(table, key, field)) {
      if (!ignored) return true;
      throw invalidOption(root.name, `"${field.path}" identifies its records, so it cannot be ignored`);
    }
    if (ignored) return false;
    if (only.includes(field) || include.includes(field)) return true;
    // Without its delete date, the history of a record could not tell that it was soft-deleted.
    if (options.only) return field.columns.some((column) => column.metadata.isDeleteDate);
    return field.columns.every((column) => column.metadata.isSelect);
  });
}

/** Whether a field tells which record, class or tenant a row is of. */
export function isEssential({ primary, tenant }: Table, key: Column[], { columns }: Field): boolean {
  return columns.some(
    (column) =>
      key.includes(column) || primary.includes(column) || column.metadata.isDiscriminator || column === tenant,
  );
}

/** The columns by which records are told apart. */
export function chooseKey(table: Table, all: Field[], path: string | undefined): Column[] {
  if (path === undefined) return table.primary;
  const columns = pickFields(all, [path], table.entityName, "key").flatMap((field) => field.columns);
  const unique = table.uniqueKeys.some((key) => key.length === 1 && key[0] === columns[0]);
  if (columns.length === 1 && unique && !columns[0].metadata.isNullable) return columns;
  throw invalidOption(table.entityName, `its key "${path}" must be one column that is unique and not nullable`);
}

function isDecoratedIgnored(root: EntityMetadata, field: Field): boolean {
  return [root, ...root.childEntityMetadatas].some((metadata) =>
    field.names.some((name) => {
      const steps = name.split(".");
      return steps.some((property, depth) => {
        const holder = depth ? metadata.findEmbeddedWithPropertyPath(steps.slice(0, depth).join("."))?.type : undefined;
        return isIgnored(holder ?? metadata.target, property);
      });
    }),
  );
}
