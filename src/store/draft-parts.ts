import { randomUUID } from "node:crypto";
import { EntityVersion, type VersionEvent } from "../../entities/entity-version";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { raw, sql } from "../base/sql/sql";
import type { VersionContext } from "../base/version-context";
import type { Catalog } from "../model/catalog";
import { Model } from "../model/model";
import type { Table } from "../model/table";
import { type NewVersion, type VersionStore } from "../model/version-store";
import { storesOf } from "./partial-changesets";
import { deleteVersions } from "./version-rows";
import { gathered } from "./shards";

// What a draft does to another record is a row of its own in the version table, under that record's name and key. So
// whatever redacts, purges or migrates that record's history reaches it, in every release.

const EVENT = "draftPart";
/** The `entity_id` of a new record whose key the database is yet to generate. */
const NO_KEY = "(new)";

/**
 * The member of a draft's `previous` that holds the name and the number of its parts. A release that knows no parts
 * takes it for a change to an unknown column, and so refuses to publish the record alone.
 */
export const PARTS = "(related records)";

export type PartAction = "create" | "update" | "delete" | "softDelete";

/** What a draft does to one related record. */
export interface DraftPart {
  model: Model;
  entityId: string | undefined;
  /** From 1. The drafted record has the place 0. */
  place: number;
  /** The path from the drafted record, such as `lines.remarks`. */
  relation: string;
  action: PartAction;
  /** The values of a new record, the last state of one that goes, or the key and the changed and watched fields. */
  state: State;
  /** For an update: what the changed fields held. */
  previous: State | null;
  /** For a new record: the relations that are to refer to it, each of the record at a place. */
  referrers: { place: number; relation: string }[];
  /** The tenant of the record's row, whose values the part holds. Without one, the part is of the draft's tenant. */
  tenantKey?: string | null;
}

export interface StoredPart extends DraftPart {
  /** The part as a version, for the rules that write versions back. */
  version: EntityVersion;
}

type Notes = Pick<DraftPart, "place" | "relation" | "action" | "referrers"> & { draft: string };
type Draft = Pick<EntityVersion, "previous" | "changesetId">;

interface Row {
  store: VersionStore;
  id: string;
  entity_type: string;
  entity_id: string;
  state: string;
  previous: string | null;
  metadata: string;
  tenant_key?: string | null;
}

const standIns = new WeakMap<Table, Model>();

/** How a part holds the rows of a table. One that is not versioned is held as the default options would hold it. */
export function partModel(catalog: Catalog, table: Table): Model {
  if (table.model) return table.model;
  if (!standIns.has(table)) {
    const options = { name: table.entityType, except: table.except };
    standIns.set(table, new Model(table, catalog.fieldsOf(table), options, storesOf(catalog)[0], undefined));
  }
  return standIns.get(table)!;
}

/** How many parts a draft was stored with. */
export function partCount({ previous }: Pick<Draft, "previous">): number {
  const marker = previous?.[PARTS];
  return Array.isArray(marker) ? Number(marker[1]) : 0;
}

/** Stores the parts of a draft of this changeset, and returns what its `previous` must hold to find them. */
export async function insertParts(
  db: Connection,
  parts: readonly DraftPart[],
  { changesetId, tenantKey }: Pick<NewVersion, "changesetId" | "tenantKey">,
  context: VersionContext,
): Promise<State> {
  if (parts.length === 0) return {};
  const draft = randomUUID();
  for (const [store, group] of grouped(parts, ({ model }) => model.store)) {
    const rows = group.map(
      ({ model, entityId = NO_KEY, state, previous, place, relation, action, referrers, tenantKey: own }) => ({
        entityType: model.entityType,
        entityId,
        version: null,
        event: EVENT as VersionEvent,
        state,
        previous,
        changesetId,
        tenantKey: own ?? tenantKey,
        metadata: { draft, place, relation, action, referrers } satisfies Notes,
      }),
    );
    await store.insert(db, rows, context);
  }
  return { [PARTS]: [draft, parts.length] };
}

/**
 * The parts that are left of a draft, in order, also those of other tenants. With `locking`, as they are now and not as
 * a snapshot has them.
 */
export async function readParts(
  db: Connection,
  catalog: Catalog,
  draft: EntityVersion,
  { locking = false } = {},
): Promise<StoredPart[]> {
  const found = await rowsOf(db, catalog, draft);
  const rows = locking ? await lockRows(db, found) : found;
  return rows.map((row) => partOf(catalog, draft, row)).sort((first, second) => first.place - second.place);
}

/** Whether a part holds values of a tenant other than this one. */
export function isOfOtherTenant({ tenantKey }: DraftPart, tenant: string | undefined): boolean {
  return tenant !== undefined && (tenantKey ?? tenant) !== tenant;
}

export async function deleteParts(db: Connection, catalog: Catalog, draft: Draft): Promise<void> {
  for (const [store, rows] of grouped(await rowsOf(db, catalog, draft), (row) => row.store)) {
    await deleteVersions(db, store, rows);
  }
}

/** `deleteParts` for those of some locked rows of a version table that are drafts. */
export async function deletePartsOfAll(
  db: Connection,
  catalog: Catalog,
  store: VersionStore,
  versions: readonly { id: string; event: string; changesetId: string }[],
): Promise<void> {
  const column = raw(`${store.dialect.asText("v.previous")} AS previous`);
  for (const { id, changesetId } of versions.filter(({ event }) => event === "draft")) {
    const [{ previous }] = await db.rows<Pick<Row, "previous">>(store.access.byId([id]).lock(column));
    await deleteParts(db, catalog, { changesetId, previous: parse(previous) });
  }
}

/** The ids of the parts in `store` whose draft was discarded or purged by a release that knows no parts. */
export function abandonedParts(db: Connection, catalog: Catalog, store: VersionStore): Promise<{ id: string }[]> {
  const hasNoDraft = storesOf(catalog).reduce(
    (all, each) => sql`${all} AND NOT EXISTS (
      SELECT 1 FROM ${gathered(each, raw("v.version IS NULL AND v.event = 'draft'"))} d
      WHERE d.changeset_id = v.changeset_id AND d.event = 'draft')`,
    sql`v.version IS NULL AND v.event = ${EVENT}`,
  );
  return db.rows(sql`SELECT ${raw(store.dialect.asText("v.id"))} AS id FROM ${store.sql} v WHERE ${hasNoDraft}`);
}

/** Whether all that `store` holds under a name are parts, as it is for an entity that is not versioned. */
export async function holdsOnlyParts(db: Connection, store: VersionStore, entityType: string): Promise<boolean> {
  const others = sql`SELECT 1 AS one FROM ${store.sql} WHERE entity_type = ${entityType} AND event <> ${EVENT} LIMIT 1`;
  return (await db.rows(others)).length === 0;
}

async function rowsOf(db: Connection, catalog: Catalog, { previous, changesetId }: Draft): Promise<Row[]> {
  const marker = previous?.[PARTS];
  if (!Array.isArray(marker)) return [];
  const own: Row[] = [];
  for (const store of storesOf(catalog)) {
    const rows = await db.rows<Row>(sql`SELECT ${raw(columnsOf(store))} FROM ${store.sql} v
      WHERE v.changeset_id = ${changesetId} AND v.event = ${EVENT}`);
    for (const row of rows) if ((JSON.parse(row.metadata) as Notes).draft === marker[0]) own.push({ ...row, store });
  }
  return own;
}

async function lockRows(db: Connection, found: readonly Row[]): Promise<Row[]> {
  const locked: Row[] = [];
  for (const [store, rows] of grouped(found, (row) => row.store)) {
    for (const page of pagesOf(rows.map(({ id }) => id))) {
      const current = await db.rows<Row>(store.access.byId(page).lock(raw(columnsOf(store))));
      locked.push(...current.map((row) => ({ ...row, store })));
    }
  }
  return locked;
}

function columnsOf({ dialect, metadata }: VersionStore): string {
  const texts = ["id", "state", "previous", "metadata"].map((name) => `${dialect.asText(`v.${name}`)} AS ${name}`);
  if (metadata.findColumnWithPropertyName("tenantKey")) texts.push("v.tenant_key");
  return `v.entity_type, v.entity_id, ${texts.join(", ")}`;
}

function partOf(catalog: Catalog, { createdAt, changesetId }: EntityVersion, row: Row): StoredPart {
  const entityType = row.entity_type;
  const table = catalog.modelOfType(entityType)?.table ?? catalog.tables.find((each) => each.entityType === entityType);
  if (!table) {
    throw new VersioningError(
      "NOT_VERSIONED",
      `This draft changes a record of "${entityType}", and no entity of this DataSource has that name. ` +
        `If it was renamed, use migrateHistory(); otherwise discard the draft.`,
    );
  }
  const model = partModel(catalog, table);
  const { place, relation, action, referrers } = JSON.parse(row.metadata) as Notes;
  const [state, previous] = [
    model.upgrade(parse(row.state)!),
    row.previous ? model.upgrade(parse(row.previous)!) : null,
  ];
  const version = Object.assign(new EntityVersion(), {
    ...{ id: row.id, entityType, entityId: row.entity_id, version: null, baseVersion: null },
    ...{ state, previous, createdAt, changesetId },
  });
  const entityId = action === "create" && row.entity_id === NO_KEY ? undefined : row.entity_id;
  return { model, entityId, place, relation, action, state, previous, referrers, version, tenantKey: row.tenant_key };
}

function parse(text: string | null): State | null {
  return text === null ? null : (JSON.parse(text) as State);
}
