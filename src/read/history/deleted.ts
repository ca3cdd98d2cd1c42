import type { EntityVersion } from "../../../entities/entity-version";
import { checkCount, checkOptionNames, invalidOption } from "../../base/options-check";
import { join, NO_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { isOfClass } from "../../model/relation-plan";
import { kept } from "../../store/kept";
import { hasGeneratedKey, inSameRecord, positionOf } from "../../store/reuses";
import { hasTime, hasTimeOrder, isBelow, PLACE_PATTERN, placeOf } from "../../store/time-order";
import { versionPages } from "./stream";
import { andWhere, subjectQuery } from "./version-query";
import { visibleAmong } from "./visibility";

/** The page that `deleted()` returns. */
export interface DeletedOptions {
  /** Default: 50. */
  take?: number;
  /** The `cursor` of the page before. */
  cursor?: string | null;
}

/** A page of an entity's recycle bin. */
export interface DeletedPage<T = unknown> {
  /** The last version of each record, newest first. */
  items: EntityVersion<T>[];
  /** `null` on the last page. */
  cursor: string | null;
}

const CALL = "deleted()";

/** The records of an entity whose last version says that they are deleted or soft-deleted. */
export async function deleted(scope: CallScope, entity: unknown, options: DeletedOptions = {}): Promise<DeletedPage> {
  checkOptionNames(CALL, options, ["take", "cursor"]);
  checkCount(CALL, "take", options.take, 1);
  const { take = 50, cursor = null } = options;
  if (cursor !== null && !(typeof cursor === "string" && new RegExp(`^${PLACE_PATTERN}$`).test(cursor))) {
    throw invalidOption(CALL, `"cursor" must be one that an earlier page gave`);
  }
  const { catalog } = scope.runtime;
  const [model, metadata] = [catalog.modelOf(entity), catalog.metadataOf(entity)];
  const query = andWhere(subjectQuery(scope, { model }), sql`v.version > 0 AND v.trashed_at IS NULL`);
  andWhere(
    query,
    sql`CASE WHEN v.event = 'delete' THEN ${endsRecord(model)} WHEN ${isSoftDeleted(model)} THEN NOT ${hasLater(model)} END`,
  );
  andWhere(query, kept(catalog, model, raw("v.entity_id")));
  if (cursor !== null) andWhere(query, isBelow(model.store, BigInt(cursor)));
  const byTime =
    cursor === null ? await reading(scope, (db) => hasTimeOrder(db, model.store)) : hasTime(BigInt(cursor));
  const order = { by: byTime ? "createdAt" : "id", descending: true, expected: take + 1 } as const;

  const items: EntityVersion[] = [];
  for await (const page of versionPages(scope, model.store, query, order)) {
    const own = page.filter(({ state }) => isOfClass(model.table, state, metadata));
    items.push(...(await visibleAmong(scope, model, own)));
    if (items.length > take) return { items: items.slice(0, take), cursor: String(placeOf(items[take - 1], byTime)) };
  }
  return { items, cursor: null };
}

/** Whether a version leaves its record deleted or soft-deleted. */
export function isDeletion({ deleteDate }: Model, { event, state }: EntityVersion): boolean {
  return event === "delete" || (deleteDate !== undefined && (state[deleteDate.name] ?? null) !== null);
}

/** The condition that the deletion `v` is the last version of its record, which was not just moved elsewhere. */
function endsRecord(model: Model): Sql {
  const { store } = model;
  const isMoved = raw(`v.metadata IS NOT NULL AND ${store.dialect.states.has("v.metadata", "movedTo")}`);
  const isOwn = inSameRecord(model, raw("v.entity_id"), positionOf(store, "later"), positionOf(store, "v"));
  return sql`NOT (${isMoved}) AND NOT ${hasLater(model, hasGeneratedKey(model) ? isOwn : undefined)}`;
}

function hasLater({ store }: Model, condition = raw("1 = 1")): Sql {
  return sql`EXISTS (SELECT 1 FROM ${store.sql} later${store.access.byRecord} WHERE later.entity_type = v.entity_type
    AND later.entity_id = v.entity_id AND later.version > v.version AND ${condition})`;
}

/** By the state and not the event: a record may be edited, or found by a baseline, after it was soft-deleted. */
function isSoftDeleted(model: Model): Sql {
  const { store, deleteDate } = model;
  if (!deleteDate) return NO_ROWS;
  const { dialect } = store;
  const names = model.namesOf(deleteDate.name);
  const dateIn = (state: string): Sql =>
    join(names.map((name) => raw(dialect.asText(dialect.states.member(state, name)))));
  const inBase = sql`(SELECT COALESCE(${dateIn("base.state")}, NULL) FROM ${store.sql} base
    WHERE base.entity_type = v.entity_type AND base.entity_id = v.entity_id AND base.version = v.base_version)`;
  return sql`COALESCE(${dateIn("v.state")}, ${inBase}) <> 'null'`;
}
