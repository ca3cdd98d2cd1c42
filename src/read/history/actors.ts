import type { ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { checkCount, checkOptionNames, invalidOption } from "../../base/options-check";
import { ALL_ROWS, NOTHING, sql } from "../../base/sql/sql";
import { withIndexHint } from "../../base/typeorm/index-hint";
import { type CallScope, reading } from "../../capture/entry/scope";
import { keptAmong } from "../../store/kept";
import { actorMention } from "./describing/mentions";
import { loadEntity } from "./live-record";
import { hasTimeOrder, isBelow, placeOf } from "../../store/time-order";
import { madeBy, whileActorHadKey } from "./made-by";
import { checkOwnVersions } from "./tenant-tables";
import { loadByIds } from "./stream";
import { andWhere, fetchVersions, tableQuery } from "./version-query";
import { checkVisible } from "./visibility";

/** The page that `byActor()` returns. */
export interface ByActorOptions {
  /** Default: 100. */
  take?: number;
  /** The last version of the page before, or its `id`. */
  before?: EntityVersion | string;
}

/** What an actor changed, in all entities, newest first. */
export async function byActor(
  scope: CallScope,
  actor: unknown,
  options: ByActorOptions = {},
): Promise<EntityVersion[]> {
  checkOptionNames("byActor()", options, ["take", "before"]);
  const { take = 100, before } = options;
  checkCount("byActor()", "take", take, 1);
  const { stores, dialect, catalog } = scope.runtime;
  const last = typeof before === "object" ? before : undefined;
  const lastId = last?.id ?? before;
  if (
    lastId !== undefined &&
    !(typeof lastId === "string" && /^\d{1,18}$/.test(lastId) && (last || stores.length === 1))
  ) {
    throw invalidOption("byActor()", `"before" must be a version or, with a single version table, its id`);
  }

  // Ids order the versions of one table. Between tables the time does, and then the table's index in the list.
  const lastIndex = last ? stores.indexOf(catalog.modelOfType(last.entityType)?.store ?? stores[0]) : 0;
  const isByActor = await madeBy(scope, actor);
  await checkVisible(scope, { models: catalog.models, versions: isByActor });
  const lists: EntityVersion[][] = [];
  for (const [index, store] of stores.entries()) {
    const query = tableQuery(scope, store).where("v.version > 0 AND NOT v.inherited AND v.trashedAt IS NULL");
    andWhere(query, isByActor);
    andWhere(
      query,
      keptAmong(
        catalog,
        catalog.models.filter((model) => model.store === store),
      ),
    );
    const byTime = await reading(scope, (db) => hasTimeOrder(db, store));
    if (lastId && index === lastIndex) {
      const known = byTime && (last ?? (await loadByIds(scope, store, [lastId])).at(0));
      if (known === undefined)
        throw invalidOption("byActor()", `the version ${lastId} is gone. Give "before" as a version`);
      andWhere(query, isBelow(store, known ? placeOf(known, true) : BigInt(lastId)));
    } else if (last) {
      const until = dialect.instant(new Date(last.createdAt.getTime() + (index > lastIndex ? 1 : 0)));
      andWhere(query, sql`v.created_at < ${until}`);
    }
    const { hint, order } = (actor ?? null) === null ? { hint: NOTHING, order: ["v.id"] } : store.access.alongActors;
    for (const property of byTime ? ["v.createdAt", "v.id"] : order) query.addOrderBy(property, "DESC");
    lists.push(await fetchVersions(scope, withIndexHint(query, hint).limit(take)));
  }
  if (lists.length === 1) return lists[0];
  return lists
    .flat()
    .sort((first, second) => second.createdAt.getTime() - first.createdAt.getTime())
    .slice(0, take);
}

/** The entity that made a version; `null` if the actor was no entity, or no longer exists. */
export async function loadActor(scope: CallScope, version: EntityVersion): Promise<ObjectLiteral | null> {
  checkOwnVersions(scope, [version]);
  const actor = actorMention(scope.runtime.catalog, version);
  if (!actor || (await isOfEarlierActor(scope, version))) return null;
  return loadEntity(scope, actor.table, actor.key, actor.by);
}

/** Whether the key of a version's actor has since gone to another record. */
async function isOfEarlierActor(scope: CallScope, version: EntityVersion): Promise<boolean> {
  const { catalog, stores } = scope.runtime;
  const isRecent = await whileActorHadKey(scope, { type: version.actorType, id: version.actorId });
  if (isRecent === ALL_ROWS) return false;
  const store = catalog.modelOfType(version.entityType)?.store ?? stores[0];
  return !(await andWhere(tableQuery(scope, store), sql`v.id = ${version.id} AND ${isRecent}`).getExists());
}
