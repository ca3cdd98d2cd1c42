import type { State, StoredValue } from "../../../../entities/state";
import { grouped } from "../../../base/grouped";
import { pagesOf } from "../../../base/sql/pages";
import { join, raw, sql } from "../../../base/sql/sql";
import { withIndexHint } from "../../../base/typeorm/index-hint";
import { embed } from "../../../base/typeorm/named-parameters";
import { type CallScope, explained } from "../../../capture/entry/scope";
import type { Model } from "../../../model/model";
import { inSpan, positionOf } from "../../../store/reuses";
import { isShown } from "../changesets";
import type { Subject } from "../record";
import { andWhere, subjectQuery } from "../version-query";

/** As much of a version as it takes to place it, and to tell what it was related to. */
export interface Outline {
  model: Model;
  id: string;
  entityId: string;
  /** `null` for the note that is left where a key was given out again. */
  version: number | null;
  event: string;
  changesetId: string;
  /** In milliseconds. */
  time: number;
  /** Whether it is a change that its record's history lists. */
  isListed: boolean;
  /** Whether it lies in the span that was asked for, and so is not of another record that has had the key. */
  isOwn: boolean;
  /** The members that were asked for. `null` on a side where the record had no row. */
  before: State | null;
  after: State | null;
}

type Row = Record<string, string | null> & Record<"id" | "entity_id" | "event" | "changeset_id", string>;

/**
 * The outlines of the versions of these keys, by `entityId`, oldest first. `members` are the keys of states to read.
 * `which` is a condition on the version `v`. It must leave out no base of a patch, unless there are no `members`.
 */
export async function readOutlines(
  scope: CallScope,
  { model, span }: Subject,
  entityIds: readonly string[],
  members: readonly string[],
  which = raw("v.version > 0 OR v.event = 'reuse'"),
): Promise<Map<string, Outline[]>> {
  const { store } = model;
  const { dialect } = store;
  const names = [...new Set(members.flatMap((key) => model.namesOf(key)))];
  const columns = {
    id: "v.id",
    entity_id: "v.entity_id",
    version: "v.version",
    base_version: "v.base_version",
    event: "v.event",
    changeset_id: "v.changeset_id",
    made_at: dialect.states.milliseconds("v.created_at"),
    is_own: `CASE WHEN ${inSpan(span, positionOf(store, "v")).text} THEN 1 ELSE 0 END`,
    is_inherited: "CASE WHEN v.inherited THEN 1 ELSE 0 END",
    has_previous: "CASE WHEN v.previous IS NULL THEN 0 ELSE 1 END",
    ...Object.fromEntries(
      names.flatMap((name, at) =>
        ["state", "previous"].map((side) => [`${side}_${at}`, dialect.states.member(`v.${side}`, name)]),
      ),
    ),
  } as Record<string, string>;

  const outlines = new Map<string, Outline[]>();
  for (const page of pagesOf(entityIds)) {
    const query = withIndexHint(subjectQuery(scope, { model }), store.access.byRecord);
    query.select(embed(query, sql`CASE WHEN ${isShown(scope, store)} THEN '1' ELSE '0' END`), "is_listed");
    for (const [name, value] of Object.entries(columns)) query.addSelect(dialect.asText(`(${value})`), name);
    andWhere(query, sql`v.entity_id IN (${join(page.map((id) => sql`${id}`))})`);
    andWhere(query, which);
    const rows = await explained(scope, query.getRawMany<Row>());
    for (const [entityId, own] of grouped(rows, (row) => row.entity_id))
      outlines.set(entityId, outlinesOf(model, own, names));
  }
  return outlines;
}

function outlinesOf(model: Model, rows: readonly Row[], names: readonly string[]): Outline[] {
  const byNumber = new Map(rows.map((row) => [row.version, row]));
  const stored = (row: Row | undefined, side: string): State =>
    Object.fromEntries(
      names.flatMap((name, at) => {
        const json = row?.[`${side}_${at}`];
        return json ? [[name, JSON.parse(json) as StoredValue]] : [];
      }),
    );
  // A branch did not exist at the times of the versions that it inherited.
  const own = rows.filter((row) => row.is_inherited === "0");
  const outlines = own.map((row): Outline => {
    const { id, event } = row;
    const base = row.base_version === null ? undefined : byNumber.get(row.base_version);
    const state = model.upgrade({ ...stored(base, "state"), ...stored(row, "state") });
    const existed = row.has_previous === "1" || ["baseline", "snapshot", "delete"].includes(event);
    return {
      model,
      id,
      entityId: row.entity_id,
      version: row.version === null ? null : Number(row.version),
      event,
      changesetId: row.changeset_id,
      time: Number(row.made_at),
      isListed: row.is_listed === "1",
      isOwn: row.is_own === "1",
      before: existed ? { ...state, ...model.upgrade(stored(row, "previous")) } : null,
      after: event === "delete" || event === "reuse" ? null : state,
    };
  });
  return outlines.sort(inOrder);
}

/** Negative if `first` was made first. Versions in two tables that have the same time are in no order. */
export function inOrder(first: Outline, second: Outline): number {
  if (first.model === second.model && first.entityId === second.entityId && first.version && second.version) {
    return first.version - second.version;
  }
  if (first.time !== second.time || first.model.store !== second.model.store) return first.time - second.time;
  return Number(BigInt(first.id) - BigInt(second.id));
}
