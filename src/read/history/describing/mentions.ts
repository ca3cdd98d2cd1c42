import type { EntityVersion } from "../../../../entities/entity-version";
import type { State, StoredValue } from "../../../../entities/state";
import type { Catalog } from "../../../model/catalog";
import type { Column } from "../../../model/column";
import type { Field } from "../../../model/field";
import { suitsColumns } from "../../../model/given-key";
import type { Model } from "../../../model/model";
import { rowOfKeyText, type Table } from "../../../model/table";

/** A record that a version names: as its actor, or in a relation. */
export interface Mention {
  table: Table;
  /** The columns that name it, which need not be its key. */
  by: Column[];
  /** Their values. */
  key: State;
  at: EntityVersion;
}

/** The records that a field of a state refers to, in the order of its value. `undefined` if it is no relation. */
export function mentionsIn(model: Model, field: Field, state: State, at: EntityVersion): Mention[] | undefined {
  const { link, columns } = field;
  const foreignKey = link?.target ?? foreignKeyOf(model, field);
  if (!foreignKey) return undefined;
  const { parent: table, referenced: by } = foreignKey;
  const entries = link && state[link.name];
  const keys: StoredValue[][] = link
    ? (Array.isArray(entries) ? entries : []).map((entry) => link.partsOf(entry))
    : [foreignKey.columns.map(({ name }) => state[name] ?? null)].filter((parts) => !parts.includes(null));
  if (!link && foreignKey.columns.length !== columns.length) return undefined;
  return keys.map((parts) => {
    const key = Object.fromEntries(by.map((column, i) => [column.name, column.fit(parts[i] ?? null) ?? parts[i]]));
    return { table, by, key, at };
  });
}

function foreignKeyOf({ table }: Model, { kind, columns }: Field): Table["foreignKeys"][number] | undefined {
  if (kind !== "reference") return undefined;
  return table.foreignKeys.find(
    (key) => key.columns.length === columns.length && key.columns.every((column) => columns.includes(column)),
  );
}

/** `undefined` for an actor that is no entity. */
export function actorMention(catalog: Catalog, at: EntityVersion): Mention | undefined {
  const { actorType, actorId } = at;
  const table = actorType === null ? undefined : tableOfType(catalog, actorType);
  if (!table || actorId === null) return undefined;
  const by = table.recordKey;
  try {
    const key = rowOfKeyText(by, actorId);
    // An id such as "1abc" would find row 1.
    return suitsColumns(by, key) ? { table, by, key, at } : undefined;
  } catch {
    // `{ type, id }` may name an entity with a composite key by any text.
    return undefined;
  }
}

/** The table that history knows by this name, versioned or not. */
export function tableOfType(catalog: Catalog, entityType: string): Table | undefined {
  return (
    catalog.modelOfType(entityType)?.table ??
    catalog.tables.find((table) => [table.entityType, table.metadata.tablePath].includes(entityType))
  );
}
