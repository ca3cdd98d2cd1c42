import type { EntityMetadata } from "typeorm";
import type { VersionedOptions } from "../../decorators/options";
import { type Field, pickFields } from "./field";
import { chooseFields } from "./field-choice";
import type { Table } from "./table";

/** What one entity, with its subclasses, maps of a table, and what it asks to be versioned. */
export interface Mapping {
  fields: Field[];
  options: VersionedOptions;
}

/**
 * Versioned entities that map one table have one history, which is the first one's. A further entity adds the fields
 * that only it has, under its own options. What it ignores or masks is also kept out of the fields that both have.
 */
export function addMapping(
  table: Table,
  first: Mapping,
  entity: EntityMetadata,
  { fields, options }: Mapping,
): Mapping {
  const shared = (field: Field): Field | undefined =>
    first.fields.find(({ keys }) => keys.some((key) => field.keys.includes(key)));
  const isTaken = ({ path }: Field): boolean => first.fields.some(({ names }) => names.includes(path));
  const pathOf = (field: Field): string =>
    shared(field)?.path ?? (isTaken(field) ? `${entity.name}:${field.path}` : field.path);
  const pick = (paths: unknown, option: string): Field[] => pickFields(fields, paths, entity.name, option);

  const own = fields.filter((field) => !shared(field));
  const stored = chooseFields(table, fields, [], options, entity);
  const allowed = chooseFields(table, fields, [], { except: options.except, only: fields.map((f) => f.path) }, entity);
  const unwanted = fields.filter((field) => !(own.includes(field) ? stored : allowed).includes(field));
  const added = own.filter((field) => stored.includes(field));
  const minor = pick(options.minor ?? [], "minor").filter((field) => added.includes(field));
  const byField = (option: "onStore" | "onRestore" | "formerly", of: Field[]): VersionedOptions => {
    const entries = Object.entries<unknown>(options[option] ?? {}).flatMap(([path, value]) =>
      pick([path], option).flatMap((field) => (of.includes(field) ? [[pathOf(field), value] as const] : [])),
    );
    return entries.length > 0 ? { [option]: { ...Object.fromEntries(entries), ...first.options[option] } } : {};
  };
  const storedByFirst = chooseFields(table, first.fields, [], first.options);
  const kept = stored.filter((field) => added.includes(field) || storedByFirst.includes(shared(field)!));

  return {
    fields: [
      ...first.fields,
      ...own.map((field) =>
        isTaken(field) ? { ...field, path: pathOf(field), names: [pathOf(field)], entity } : { ...field, entity },
      ),
    ],
    options: {
      ...first.options,
      except: [...(first.options.except ?? []), ...unwanted.map(pathOf)],
      include: [...(first.options.include ?? []), ...added.map(pathOf)],
      minor: [...(first.options.minor ?? []), ...minor.map(pathOf)],
      ...byField("onStore", kept),
      ...byField("onRestore", kept),
      ...byField("formerly", added),
    },
  };
}
