import type { DataSource } from "typeorm";
import { MAX_KEY_LENGTH, MAX_NAME_LENGTH } from "../../entities/version-schema";
import { checkText } from "../base/annotations";
import { VersioningError } from "../base/errors";
import type { Catalog } from "./catalog";
import { keyRow } from "./dehydrate";

/** An actor as a version holds it. */
export interface StoredActor {
  type: string | null;
  id: string;
}

export function storedActor(dataSource: DataSource, catalog: Catalog, actor: unknown): StoredActor | null {
  if (actor === null || actor === undefined) return null;
  const stored = identify(dataSource, catalog, actor);
  checkText("The actor", "type", stored.type, MAX_NAME_LENGTH);
  checkText("The actor", "id", stored.id, MAX_KEY_LENGTH);
  return stored;
}

function identify(dataSource: DataSource, catalog: Catalog, actor: unknown): StoredActor {
  if (isId(actor)) return { type: null, id: String(actor) };
  const { constructor, type = null, id } = actor as { type?: string | null; id?: unknown };
  const table = constructor && dataSource.hasMetadata(constructor) && catalog.tableOf(catalog.metadataOf(constructor));
  if (table) {
    const { entityType, recordKey: key } = table;
    return { type: entityType, id: table.keyText(keyRow(table, key, actor), key) };
  }
  if (isId(id)) return { type, id: String(id) };
  throw new VersioningError("INVALID_ARGUMENT", "An actor must be an entity instance, { type, id } or a string.");
}

function isId(value: unknown): value is string | number | bigint {
  return typeof value === "string" || typeof value === "number" || typeof value === "bigint";
}
