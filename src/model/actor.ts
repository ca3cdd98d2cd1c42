import type { DataSource, EntityTarget, ObjectLiteral } from "typeorm";
import { processWide } from "../../decorators/process-wide";
import { MAX_KEY_LENGTH, MAX_NAME_LENGTH } from "../../entities/version-schema";
import { checkText } from "../base/annotations";
import { VersioningError } from "../base/errors";
import type { Catalog } from "./catalog";
import type { Column } from "./column";
import { keyRow } from "./dehydrate";
import { givenKey } from "./given-key";
import type { Table } from "./table";

/** An actor as a version holds it. */
export interface StoredActor {
  type: string | null;
  id: string;
}

/** Where sessions, JSON web tokens and Passport strategies usually keep the user's key. */
export const ID_PROPERTIES = ["id", "sub", "userId"];

/** The primary keys that `remove()` has cleared, by the object that held them. */
export const removedKeys = processWide("removed keys", () => new WeakMap<object, ObjectLiteral>());

/** The entity classes of all DataSources, among them those that an `EntitySchema` describes. */
export const entityClasses = processWide("entity classes", () => new WeakSet<object>());

export function storedActor(dataSource: DataSource, catalog: Catalog, actor: unknown): StoredActor | null {
  if (actor === null || actor === undefined) return null;
  const table = tableOfActor(dataSource, catalog, actor);
  const stored = table
    ? entityActor(table, actor)
    : isPair(actor)
      ? pairActor(dataSource, catalog, actor)
      : plainActor(actor);
  checkText("The actor", "type", stored.type, MAX_NAME_LENGTH);
  checkText("The actor", "id", stored.id, MAX_KEY_LENGTH);
  return stored;
}

/** Whether `storedActor()` can tell who this is. */
export function hasActorId(dataSource: DataSource, catalog: Catalog, actor: object): boolean {
  const table = tableOfActor(dataSource, catalog, actor);
  return table ? keyHolder(table.recordKey, actor) !== undefined : plainActorId(actor) !== undefined;
}

/** The id of an actor that is no entity. */
export function plainActorId(actor: unknown): string | undefined {
  const holders = [Object(actor), removedKeys.get(actor as object) ?? {}] as ObjectLiteral[];
  const id = [actor, ...ID_PROPERTIES.flatMap((name) => holders.map((each): unknown => each[name]))].find(isId);
  return id === undefined ? undefined : String(id);
}

function tableOfActor(dataSource: DataSource, catalog: Catalog, actor: object): Table | undefined {
  const constructor = typeof actor === "object" && actor.constructor;
  if (!constructor || !dataSource.hasMetadata(constructor)) return undefined;
  return catalog.tableOf(catalog.metadataOf(constructor));
}

function entityActor(table: Table, entity: object): StoredActor {
  const { entityType, recordKey: key } = table;
  return { type: entityType, id: table.keyText(keyRow(table, key, keyHolder(key, entity) ?? entity), key) };
}

function isPair(actor: unknown): actor is [EntityTarget<ObjectLiteral>, unknown] {
  return Array.isArray(actor) && actor.length === 2;
}

/** `[User, key]`. As with an instance, an entity of another DataSource leaves only its id. */
function pairActor(
  dataSource: DataSource,
  catalog: Catalog,
  [entity, key]: [EntityTarget<ObjectLiteral>, unknown],
): StoredActor {
  if (entityClasses.has(entity as object) && !dataSource.hasMetadata(entity)) return plainActor(key as object);
  const table = catalog.tableOf(catalog.metadataOf(entity));
  if (!table)
    throw new VersioningError("INVALID_ARGUMENT", "The entity of an actor must have a table, which a view has not.");
  const { entityType, recordKey } = table;
  return { type: entityType, id: table.keyText(givenKey(table, recordKey, key).row, recordKey) };
}

/** The entity if it has its whole key, or else the key that it had when it was removed. */
function keyHolder(key: readonly Column[], entity: object): object | undefined {
  return [entity, removedKeys.get(entity)].find(
    (holder) => holder && key.every(({ metadata }) => (metadata.getEntityValue(holder) ?? null) !== null),
  );
}

function plainActor(actor: object): StoredActor {
  const id = plainActorId(actor);
  if (id === undefined) {
    throw new VersioningError(
      "INVALID_ARGUMENT",
      `An actor must be an entity instance, [Entity, key], { type, id }, an object with one of ${ID_PROPERTIES.join(", ")}, or a string.`,
    );
  }
  // Beside `sub` or `userId`, a `type` is the token's own, such as "access".
  const { type, id: own = removedKeys.get(actor)?.id as unknown } = actor as { type?: unknown; id?: unknown };
  return { type: typeof type === "string" && isId(own) ? type : null, id };
}

function isId(value: unknown): value is string | number | bigint {
  return typeof value === "string" || typeof value === "number" || typeof value === "bigint";
}
