import type { EntityVersion, VersionEvent } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { timeOf } from "../../base/iso-time";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, NO_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, explained, reading } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { checkHasTenants } from "../../model/tenant";
import type { VersionStore } from "../../model/version-store";
import { isPartial } from "../../store/partial-changesets";
import type { ResolvedRecord } from "./record";
import type { VersionSelector } from "./selector";
import { andWhere, fetchVersions, listedQuery, tableQuery } from "./version-query";
import { changesetOf, noSuchChangeset, type Point, reachedInTable } from "./when";

/** What history tells of a record at a moment. */
export interface PastState {
  /**
   * - `inForce`: `version` was its latest then. That may be a deletion.
   * - `createdLater`: it did not exist yet.
   * - `foundLater`: `version` is later and the first that it ever got, but not its creation.
   * - `removed`: its version of that moment may be among those that were pruned or erased.
   */
  kind: "inForce" | "createdLater" | "foundLater" | "removed";
  version: EntityVersion;
}

interface Bounds {
  /** The condition that the version `v` of that table had been made by then. */
  reached(store: VersionStore): Sql;
  /** Whether the copies that a branch inherited count. It did not exist at their times. */
  inherited?: boolean;
  /** The changeset that the moment lies in or right after, so that `reached` alone decides on its versions. */
  own?: { id: string; isPartial: boolean };
  /** `false` lets the moment fall inside a transaction. */
  whole?: boolean;
}

const BEGINNINGS: VersionEvent[] = ["create", "branch", "fork"];
/** How many changesets are remembered to have ended. A large one is then not read again for each batch. */
const REMEMBERED = 20_000;

/** A point in history from which the states of records are read. It sees each transaction whole or not at all. */
export class Moment {
  readonly #ended = new Set<string>();
  readonly #underWay = new Set<string>();

  private constructor(private readonly bounds: Bounds) {}

  /** At a time, or right after a changeset. It stays the same moment if that changeset is pruned meanwhile. */
  static async at(scope: CallScope, point: Point, { whole = true } = {}): Promise<Moment> {
    const { dialect } = scope.runtime;
    if (typeof point !== "string") {
      return new Moment({ reached: () => sql`v.created_at <= ${dialect.instant(point)}`, whole });
    }
    const ends = await lastOfEach(scope, sql`v.changeset_id = ${point} AND NOT v.inherited`);
    if (ends.size === 0) throw noSuchChangeset(point);
    const time = dialect.instant(latestOf([...ends.values()]).createdAt);
    return new Moment({
      // Ids order the versions of one table. For a table that the changeset did not write to, there is only the time.
      reached: (store) => {
        const end = ends.get(store);
        if (!end) return sql`v.created_at <= ${time}`;
        return reachedInTable(store, point, raw("v"), { id: placeOf(end), time: dialect.instant(end.createdAt) });
      },
      own: await ownChangeset(scope, point),
    });
  }

  /** The moment that a selected version stands for. */
  static async of(
    scope: CallScope,
    record: ResolvedRecord,
    selector: VersionSelector,
    version: EntityVersion,
  ): Promise<Moment> {
    const { dialect } = scope.runtime;
    const { inherited, event } = version;
    const changeset = changesetOf(selector);
    if (changeset && event !== "delete") return Moment.at(scope, changeset);
    const selected = timeOf(selector);
    if (selected && event !== "delete") {
      return new Moment({ reached: () => sql`v.created_at <= ${dialect.instant(selected)}`, inherited });
    }

    const together = sql`v.changeset_id = ${version.changesetId}`;
    const next = await andWhere(listedQuery(scope, record, true), sql`${together} AND v.id > ${version.id}`)
      .orderBy("v.id")
      .limit(1)
      .getOne();
    // The rest of its changeset counts, since children are often written after their parent. But a deletion and a
    // baseline hold the state from before the write, so there the children are taken from before it too.
    let within = next ? sql`${PLACE} < ${placeOf(next)}` : ALL_ROWS;
    if (event === "delete") within = sql`${PLACE} < ${placeOf(version)} AND v.event <> 'delete'`;
    if (event === "baseline" && next) within = NO_ROWS;

    // Its later writes may build on transactions that ended meanwhile, so those count too.
    const included = sql`${together} AND ${within} AND v.version > 0 AND NOT v.inherited`;
    const last = latestOf([version, ...(inherited ? [] : (await lastOfEach(scope, included)).values())]);
    const time = dialect.instant(last.createdAt);
    const earlier = sql`v.created_at < ${time} OR (v.created_at = ${time} AND ${PLACE} < ${placeOf(last)})`;
    return new Moment({
      reached: () => sql`CASE WHEN ${together} THEN ${within} ELSE ${earlier} END`,
      inherited,
      own: await ownChangeset(scope, version.changesetId),
    });
  }

  /** By `entityId`. Records without history are left out. */
  async states(scope: CallScope, model: Model, entityIds: Iterable<string>): Promise<Map<string, PastState>> {
    checkHasTenants(scope.tenant, model.table, "read the past of");
    const states = new Map<string, PastState>();
    for (const page of pagesOf(entityIds)) {
      const excluded = new Set<string>();
      // If a record's version is from a transaction that was still open at the moment, it is read again without it.
      for (let open = page; open.length > 0;) {
        const found = await this.#read(scope, model, open, excluded);
        const inForce = found.flatMap(({ version, isReached }) => (isReached ? [version] : []));
        await this.#learn(scope, inForce);
        const cutShort = inForce.filter(({ changesetId }) => this.#underWay.has(changesetId));
        for (const { changesetId } of cutShort) excluded.add(changesetId);
        for (const { kind, version } of found) states.set(version.entityId, { kind, version });
        open = cutShort.map(({ entityId }) => entityId);
      }
    }
    return states;
  }

  /**
   * The version that each record was in, by `entityId`; `null` for one that did not exist. Records without history are
   * left out. Refuses one whose state is no longer known. `action` completes "Cannot …".
   */
  async versions(
    scope: CallScope,
    model: Model,
    entityIds: Iterable<string>,
    action: string,
  ): Promise<Map<string, EntityVersion | null>> {
    const versions = new Map<string, EntityVersion | null>();
    for (const [entityId, { kind, version }] of await this.states(scope, model, entityIds)) {
      // A record that history found in some state is taken to have had it all along.
      const isKnown = kind === "foundLater" ? ["baseline", "snapshot"].includes(version.event) : kind !== "removed";
      if (!isKnown) {
        throw new VersioningError(
          "VERSION_NOT_FOUND",
          `Cannot ${action}: the history of ${model.describe(entityId)} no longer tells what it was then; the nearest ` +
            `that it has is version ${version.version}. Choose a later version, or leave that relation out.`,
        );
      }
      versions.set(entityId, kind === "createdLater" || version.event === "delete" ? null : version);
    }
    return versions;
  }

  async #read(
    scope: CallScope,
    model: Model,
    entityIds: readonly string[],
    excluded: ReadonlySet<string>,
  ): Promise<(PastState & { isReached: boolean })[]> {
    const { store, entityType } = model;
    const { inherited, own } = this.bounds;
    const counts = excluded.size > 0 ? sql`v.changeset_id NOT IN (${list([...excluded])})` : ALL_ROWS;
    const reached = sql`(${this.bounds.reached(store)}) AND ${counts}`;
    const query = sql`
      SELECT ${raw(store.dialect.asText("k.id"))} AS id, last_number, next_number FROM (
        SELECT v.entity_id, MAX(CASE WHEN ${reached} THEN v.version END) AS last_number,
          MIN(CASE WHEN ${reached} THEN NULL ELSE v.version END) AS next_number
        FROM ${store.sql} v
        WHERE v.entity_type = ${entityType} AND v.entity_id IN (${list(entityIds)}) AND v.version > 0
          AND ${inherited ? ALL_ROWS : sql`NOT v.inherited`}
        GROUP BY v.entity_id
      ) ends ${raw(store.dialect.states.orderedJoin)} ${store.sql} k ON k.entity_type = ${entityType}
        AND k.entity_id = ends.entity_id AND k.version = COALESCE(last_number, next_number)`;
    type Ends = { id: string; last_number: number | null; next_number: number | null };
    const ends = new Map((await reading(scope, (db) => db.rows<Ends>(query), "master")).map((row) => [row.id, row]));
    if (ends.size === 0) return [];

    const versions = await fetchVersions(
      scope,
      andWhere(tableQuery(scope, store), sql`v.id IN (${list([...ends.keys()])})`),
    );
    const found = versions.map((version): PastState & { isReached: boolean } => {
      const { last_number: last, next_number: next } = ends.get(version.id)!;
      if (last === null) return { kind: beforeFirst(model, version), version, isReached: false };
      // What followed the last version of the moment's own changeset came later, whether it is still there or not.
      const isKnown =
        next === null || Number(next) <= Number(last) + 1 || (version.changesetId === own?.id && !own.isPartial);
      return { kind: isKnown ? "inForce" : "removed", version, isReached: true };
    });
    const loaded = new Set(versions.map(({ id }) => id));
    return [
      ...found,
      ...(await notOwnThen(
        scope,
        model,
        [...ends.keys()].filter((id) => !loaded.has(id)),
      )),
    ];
  }

  /** Finds out which of these versions' transactions made further versions after the moment. */
  async #learn(scope: CallScope, versions: readonly EntityVersion[]): Promise<void> {
    const { own, whole = true } = this.bounds;
    const ids = [...new Set(versions.map(({ changesetId }) => changesetId))].filter(
      (id) => id !== own?.id && !this.#ended.has(id) && !this.#underWay.has(id),
    );
    if (!whole || ids.length === 0) return;
    for (const store of scope.runtime.stores) {
      const query = sql`SELECT DISTINCT v.changeset_id FROM ${store.sql} v
        WHERE v.changeset_id IN (${list(ids)}) AND v.version > 0 AND NOT v.inherited AND NOT (${this.bounds.reached(store)})`;
      const rows = await reading(scope, (db) => db.rows<{ changeset_id: string }>(query), "master");
      for (const row of rows) this.#underWay.add(row.changeset_id);
    }
    if (this.#ended.size > REMEMBERED) this.#ended.clear();
    for (const id of ids) if (!this.#underWay.has(id)) this.#ended.add(id);
  }
}

/** To a tenant, the records whose versions with these ids are another's did not exist then. */
async function notOwnThen(
  scope: CallScope,
  model: Model,
  ids: readonly string[],
): Promise<(PastState & { isReached: boolean })[]> {
  if (scope.tenant === undefined || ids.length === 0) return [];
  const query = andWhere(tableQuery({ ...scope, tenant: undefined }, model.store), sql`v.id IN (${list(ids)})`);
  const states = [];
  for (const { entityId, tenantKey } of await query.select(["v.id", "v.entityId", "v.tenantKey"]).getMany()) {
    const own = listedQuery(scope, { model, entityId }, true).orderBy("v.version").limit(1);
    // One that has no tenant may only be waiting for fillTenants().
    const kind = tenantKey === null ? ("removed" as const) : ("createdLater" as const);
    for (const version of await fetchVersions(scope, own)) states.push({ kind, version, isReached: false });
  }
  return states;
}

/** What a record was before `first`, the earliest version that it has. */
function beforeFirst({ key }: Model, { event, version }: EntityVersion): PastState["kind"] {
  // A key that is not generated may have had a row in the part of its history that is gone.
  const mayBeBack = event === "create" && version! > 1 && !key.some(({ metadata }) => metadata.isGenerated);
  if (BEGINNINGS.includes(event) && !mayBeBack) return "createdLater";
  return version === 1 ? "foundLater" : "removed";
}

/** The id by which a version is ordered. An inherited copy has that of its original. */
const PLACE = raw("CASE WHEN v.inherited THEN v.source_id ELSE v.id END");

function placeOf({ inherited, sourceId, id }: EntityVersion): Sql {
  return raw(String(BigInt(inherited ? sourceId! : id)));
}

/** The id and time of the last version, of any tenant, that meets a condition, in each table that has one. */
async function lastOfEach(scope: CallScope, condition: Sql): Promise<Map<VersionStore, EntityVersion>> {
  const ends = new Map<VersionStore, EntityVersion>();
  for (const store of scope.runtime.stores) {
    // `+ 0` keeps the planner from scanning the primary key in search of the changeset.
    const isLast = sql`v.id = (SELECT MAX(v.id + 0) FROM ${store.sql} v WHERE ${condition})`;
    const last = await explained(
      scope,
      andWhere(tableQuery({ ...scope, tenant: undefined }, store), isLast)
        .select(["v.id", "v.createdAt"])
        .getOne(),
    );
    if (last) ends.set(store, last);
  }
  return ends;
}

/** Of those with the same time, the last one. */
function latestOf(versions: readonly EntityVersion[]): EntityVersion {
  return versions.reduce((latest, each) => (each.createdAt >= latest.createdAt ? each : latest));
}

async function ownChangeset(scope: CallScope, id: string): Promise<Bounds["own"]> {
  return { id, isPartial: await reading(scope, (db) => isPartial(db, scope.runtime.catalog, id), "master") };
}

function list(values: readonly string[]): Sql {
  return join(values.map((value) => sql`${value}`));
}
