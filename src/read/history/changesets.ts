import type { EntityTarget, ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { checkCount, checkDate, checkOptionNames, invalidOption } from "../../base/options-check";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Actor } from "../../base/version-context";
import { type CallScope, explained, reading } from "../../capture/entry/scope";
import type { VersionStore } from "../../model/version-store";
import { keptAmong } from "../../store/kept";
import { versionOfTenant } from "../../store/tenant-scope";
import { hasTime, hasTimeOrder, isBelow, PLACE_PATTERN, placeOf, timeColumn, timeIn } from "../../store/time-order";
import { madeBy } from "./made-by";
import { versionPages } from "./stream";
import { andWhere, tableQuery, type VersionQuery } from "./version-query";
import { UUID } from "./when";

/** What one transaction recorded. */
export interface Changeset {
  /** The `changesetId` of its versions, which `changeset()` and `undo()` take. */
  id: string;
  /** The time of its last version. */
  createdAt: Date;
  /** Of its first version, as are `actorId` and `comment`. */
  actorType: string | null;
  /** The actor's key as text; `null` for nobody. */
  actorId: string | null;
  /** Why the change was made. */
  comment: string | null;
  /** How many versions `changeset()` gives. */
  count: number;
  /** The names in history of the entities that it changed. */
  entityTypes: string[];
}

/** A changeset is listed if one of its versions meets all of these. */
export interface ChangesetsOptions {
  /** `null` for nobody. */
  actor?: Actor | null;
  /** With a version of this entity. */
  entity?: EntityTarget<ObjectLiteral>;
  /** The first time to include. */
  from?: Date;
  /** The last time to include. */
  to?: Date;
  /** Default: 50. */
  take?: number;
  /** The `cursor` of the page before. */
  cursor?: string | null;
}

/** A page of `changesets()`. */
export interface ChangesetPage {
  /** The changesets, newest first. */
  items: Changeset[];
  /** `null` on the last page. */
  cursor: string | null;
}

/** A changeset in one version table. The list is sorted by `place`, the id of its last matching version. */
interface Listed {
  changeset: Changeset;
  table: number;
  place: bigint;
}

/** The condition that the version `v` is a change. Baselines and the copies that a branch inherited are none. */
const IS_CHANGE = raw("v.version > 0 AND NOT v.inherited AND v.event <> 'baseline'");
const CURSOR = new RegExp(`^${PLACE_PATTERN}(-${PLACE_PATTERN})*$`);
const MOST_ROWS = 2 ** 31 - 1;

/** Changesets, newest first. */
export async function changesets(scope: CallScope, options: ChangesetsOptions = {}): Promise<ChangesetPage> {
  const call = "changesets()";
  checkOptionNames(call, options, ["actor", "entity", "from", "to", "take", "cursor"]);
  checkCount(call, "take", options.take, 1);
  const { stores } = scope.runtime;
  const { take = 50, cursor } = options;
  const filter = await filterOf(call, scope, options);
  // For each version table, the place of the last changeset that was listed from it; 0 before the first.
  const places = typeof cursor === "string" && CURSOR.test(cursor) ? cursor.split("-").map(BigInt) : [];
  if ((cursor ?? null) === null) places.push(...stores.map(() => 0n));
  if (places.length !== stores.length) throw invalidOption(call, `"cursor" must be one that an earlier page gave`);

  const lists: Listed[][] = [];
  for (const table of stores.keys()) lists.push(await listFrom(scope, table, filter, places[table], take + 1));
  const items: Changeset[] = [];
  for (;;) {
    const [next] = lists
      .flatMap((list) => list.slice(0, 1))
      .sort((a, b) => +b.changeset.createdAt - +a.changeset.createdAt);
    if (!next || items.length === take) return { items, cursor: next ? places.join("-") : null };
    items.push(lists[next.table].shift()!.changeset);
    places[next.table] = next.place;
  }
}

/** The versions of a changeset in the order that they were made, one version table after the other. */
export async function changeset(
  scope: CallScope,
  given: unknown,
  options: { take?: number; skip?: number } = {},
): Promise<EntityVersion[]> {
  const call = "changeset()";
  checkOptionNames(call, options, ["take", "skip"]);
  for (const name of ["take", "skip"] as const) checkCount(call, name, options[name]);
  const id = changesetIdOf(call, given);
  const { stores } = scope.runtime;
  let { take = MOST_ROWS, skip = 0 } = options;
  const pages: EntityVersion[][] = [];
  for (const store of UUID.test(id) ? stores : []) {
    if (take === 0) break;
    const query = andWhere(changesIn(scope, store, id), isShown(scope, store));
    const page = await explained(scope, query.clone().offset(skip).limit(take).getMany());
    const skipsOn = page.length === 0 && skip > 0 && store !== stores.at(-1);
    [take, skip] = [take - page.length, skipsOn ? skip - (await query.getCount()) : 0];
    pages.push(page);
  }
  return pages.flat();
}

/** `changeset`, a page at a time. `expected` is how many versions the caller is likely to want. */
export async function* changesetPages(
  scope: CallScope,
  given: string,
  expected: number,
  skip = 0,
): AsyncGenerator<EntityVersion[]> {
  const id = changesetIdOf("changeset()", given);
  const { stores } = scope.runtime;
  for (const store of UUID.test(id) ? stores : []) {
    const query = andWhere(changesIn(scope, store, id), isShown(scope, store));
    yield* versionPages(scope, store, query, { expected, skip });
    if (skip > 0 && store !== stores.at(-1)) skip = Math.max(0, skip - (await query.getCount()));
  }
}

/** Takes a changeset or its id. */
export function changesetIdOf(call: string, given: unknown): string {
  const id = typeof given === "object" && given && "entityTypes" in given ? (given as Changeset).id : given;
  if (typeof id === "string") return id.toLowerCase();
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `${call} takes a changeset or its id, such as a version's changesetId.`,
  );
}

/** The changes of a changeset in one version table, in order, trashed ones too. */
export function changesIn(scope: CallScope, store: VersionStore, id: string): VersionQuery {
  return andWhere(tableQuery(scope, store), sql`v.changeset_id = ${id} AND ${IS_CHANGE}`).orderBy("v.id");
}

/** The condition that the version `v` is a change that its record's history lists. */
export function isShown({ runtime, tenant }: CallScope, store: VersionStore): Sql {
  const models = runtime.catalog.models.filter((model) => model.store === store);
  return sql`${IS_CHANGE} AND v.trashed_at IS NULL AND ${versionOfTenant(tenant)} AND ${keptAmong(runtime.catalog, models)}`;
}

async function filterOf(call: string, scope: CallScope, { actor, entity, from, to }: ChangesetsOptions): Promise<Sql> {
  const { catalog, dialect } = scope.runtime;
  checkDate(call, "from", from);
  checkDate(call, "to", to);
  const conditions = [
    ALL_ROWS,
    actor !== undefined && (await madeBy(scope, actor)),
    entity !== undefined && sql`v.entity_type = ${catalog.modelOf(entity).entityType}`,
    from && sql`v.created_at >= ${dialect.instant(from)}`,
    to && sql`v.created_at <= ${dialect.instant(to)}`,
  ].flatMap((condition) => condition || []);
  return join(conditions, " AND ");
}

/** Walks down a version table from `below` until it has met enough changesets, so the table's size does not matter. */
async function listFrom(
  scope: CallScope,
  table: number,
  filter: Sql,
  below: bigint,
  wanted: number,
): Promise<Listed[]> {
  const { stores, dialect } = scope.runtime;
  const listed: Listed[] = [];
  const store = stores[table];
  const byTime = below ? hasTime(below) : await reading(scope, (db) => hasTimeOrder(db, store));
  let [last, passed] = [below, [] as string[]];
  while (listed.length < wanted) {
    const limit = Math.min(PAGE_SIZE, 4 * (wanted - listed.length));
    const rows = await reading(scope, (db) =>
      db.rows<{ place: string; changeset: string; created: string }>(sql`
        SELECT ${raw(dialect.asText("v.id"))} AS place, v.changeset_id AS changeset, ${timeColumn(store)} FROM ${store.sql} v
        WHERE ${isShown(scope, store)} AND ${filter} AND ${last ? isBelow(store, last) : ALL_ROWS}
          AND ${passed.length > 0 ? sql`v.changeset_id NOT IN (${listOf(passed)})` : ALL_ROWS}
        ORDER BY ${raw(byTime ? "v.created_at DESC, " : "")}v.id DESC LIMIT ${raw(String(limit))}`),
    );
    if (rows.length === 0) break;
    const met = [...new Set(rows.map((row) => row.changeset))];
    const places = new Map(
      rows.map((row) => [BigInt(row.place), placeOf({ id: row.place, createdAt: timeIn(row) }, byTime)]),
    );
    // A changeset that has a matching version further up, or in an earlier table, is listed there.
    const summaries = await summarize(scope, met, filter);
    const own = summaries
      .filter((each) => each.table === table && places.has(each.place))
      .map((each) => ({ ...each, place: places.get(each.place)! }));
    listed.push(...own.sort((first, second) => Number(second.place - first.place)));
    if (rows.length < limit) break;
    last = places.get(BigInt(rows.at(-1)!.place))!;
    // By time, the version with a changeset's highest id may be yet to come.
    passed = [...passed, ...(byTime ? own.map(({ changeset }) => changeset.id) : met)].slice(-PAGE_SIZE);
  }
  return listed;
}

interface Part {
  changeset: string;
  entity_type: string;
  total: number | string;
  first_id: string;
  last_id: string;
  place: string | null;
}

/** These changesets as `changesets()` lists them. Those of which no listed version is left are left out. */
export async function changesetsById(scope: CallScope, ids: readonly string[]): Promise<Map<string, Changeset>> {
  const found = new Map<string, Changeset>();
  for (const page of pagesOf(ids)) {
    for (const { changeset } of await summarize(scope, page, ALL_ROWS)) found.set(changeset.id, changeset);
  }
  return found;
}

async function summarize(scope: CallScope, ids: string[], filter: Sql): Promise<Listed[]> {
  const { stores, dialect } = scope.runtime;
  const text = (name: string): Sql => raw(`${dialect.asText(name)} AS ${name}`);
  // In this form, so that SQLite does not read all of a tenant's versions along their index.
  const isOwn = sql`COALESCE(${versionOfTenant(scope.tenant)}, FALSE)`;
  const found = new Map<string, (Part & { table: number; first?: EntityVersion; last?: EntityVersion })[]>();
  for (const [table, store] of stores.entries()) {
    const parts = await reading(scope, (db) =>
      db.rows<Part>(sql`
        SELECT changeset, entity_type, total, ${join(["first_id", "last_id", "place"].map(text))} FROM (
          SELECT v.changeset_id AS changeset, v.entity_type, COUNT(*) AS total, MIN(v.id) AS first_id,
            MAX(v.id) AS last_id, MAX(CASE WHEN ${filter} THEN v.id END) AS place
          FROM ${store.sql} v WHERE v.changeset_id IN (${listOf(ids)}) AND ${isShown({ ...scope, tenant: undefined }, store)} AND ${isOwn}
          GROUP BY v.changeset_id, v.entity_type
        ) parts ORDER BY parts.first_id`),
    );
    if (parts.length === 0) continue;
    const ends = raw([...new Set(parts.flatMap((part) => [BigInt(part.first_id), BigInt(part.last_id)]))].join(", "));
    const query = tableQuery(scope, store).select(["v.id", "v.createdAt", "v.actorType", "v.actorId", "v.comment"]);
    const byId = new Map((await andWhere(query, sql`v.id IN (${ends})`).getMany()).map((each) => [each.id, each]));
    for (const part of parts) {
      const whole = { ...part, table, first: byId.get(part.first_id), last: byId.get(part.last_id) };
      // Pruning may have come between the two queries.
      if (whole.first && whole.last) found.set(part.changeset, [...(found.get(part.changeset) ?? []), whole]);
    }
  }

  return [...found].flatMap(([id, parts]): Listed[] => {
    const table = parts.find(({ place }) => place !== null)?.table;
    if (table === undefined) return [];
    const places = parts.filter((part) => part.table === table).map(({ place }) => BigInt(place ?? 0));
    const { actorType, actorId, comment } = parts[0].first!;
    const createdAt = new Date(Math.max(...parts.map(({ last }) => last!.createdAt.getTime())));
    const count = parts.reduce((sum, { total }) => sum + Number(total), 0);
    const entityTypes = parts.map((part) => part.entity_type).sort();
    const changeset = { id, createdAt, actorType, actorId, comment, count, entityTypes };
    return [{ changeset, table, place: places.reduce((most, each) => (each > most ? each : most)) }];
  });
}

function listOf(values: readonly string[]): Sql {
  return join(values.map((value) => sql`${value}`));
}
