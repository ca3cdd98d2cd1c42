import { BASE_EVERY, FORMAT } from "../../../entities/version-schema";
import type { Model } from "../../model/model";
import { automaticEvents, keysOf, type Shape } from "../../model/shape";
import { differing, keyTextOf, textArray } from "./state-sql";
import { literal } from "./syntax";

// The recorder in SQL: what src/capture/record/recorder.ts does to a page of outcomes, done to a set.

export const NOW = "date_trunc('milliseconds', clock_timestamp())";

/** SQL for what a version takes from its context, by column. A baseline takes only `changeset_id`. */
export type Stamp = { changeset_id: string } & Record<string, string>;

export interface Recording {
  shape: Shape;
  stamp: Stamp;
  /** A relation with the columns `entity_id`, `before` and `after`, and with `folds` also `retracted`. */
  outcomes: string;
  /** What all outcomes are, if that is known. It saves planning. Changes bring their `previous` as a column. */
  only?: "appear" | "change";
  /** Whether an outcome may replace the version numbered `retracted`, and the baseline that came with it. */
  folds?: boolean;
  /** SQL for a version's id, in place of the column's default. */
  id?: string;
}

/** The condition that the version `alias` is of the record `entityId`. */
export function ofRecord({ entityType }: Model, alias: string, entityId: string): string {
  return `${alias}.entity_type = ${literal(entityType)} AND ${alias}.entity_id = ${entityId}`;
}

/** The complete state of the version `alias`. */
export function completeState(model: Model, alias: string): string {
  return `(coalesce((SELECT base.state FROM ${model.store.sql.text} base
    WHERE ${ofRecord(model, "base", `${alias}.entity_id`)} AND base.version = ${alias}.base_version), '{}') || ${alias}.state)`;
}

/** A query that adds to each outcome its `event` (NULL for no version), `previous`, and where its numbers start. */
export function plannedVersions({ shape, stamp, outcomes, only, folds }: Recording): string {
  const { model } = shape;
  const changed = `CASE WHEN after IS NOT NULL THEN ${differing(keysOf(shape), "before", "after")} END`;
  const source = {
    appear: `(SELECT *, NULL::jsonb AS previous FROM ${outcomes} o)`,
    change: outcomes,
    any: `(SELECT *, ${changed} AS previous FROM ${outcomes} o OFFSET 0)`,
  }[only ?? "any"];
  const kept = folds
    ? `(o.retracted IS NULL OR v.version < o.retracted
        AND NOT (v.version = o.retracted - 1 AND v.event = 'baseline' AND v.changeset_id = ${stamp.changeset_id}))`
    : "true";
  return `SELECT o.*, ${eventOf(model, only)} AS event, coalesce(head.version, 0) AS last, head.created_at AS last_at,
      head.format AS last_format, coalesce(head.base_version, head.version) AS last_base,
      ${only ? only === "change" : "o.before IS NOT NULL"} AND coalesce(head.event, 'delete') = 'delete' AS needs_baseline
    FROM ${source} o
    LEFT JOIN LATERAL (
      SELECT version, event, created_at, format, base_version FROM ${model.store.sql.text} v
      WHERE ${ofRecord(model, "v", "o.entity_id")} AND v.version > 0 AND ${kept} ORDER BY v.version DESC LIMIT 1
    ) head ON true`;
}

/** The columns that `insertVersions` fills, but for the key of the record and the number. */
export function recordedColumns({ table }: Model, stamp: Stamp): string[] {
  const tenant = table.tenant ? ["tenant_key"] : [];
  return ["event", "state", "base_version", "previous", "created_at", "format", ...tenant, ...Object.keys(stamp)];
}

/** The INSERT for the relation `planned`, which holds what `plannedVersions` selects. */
export function insertVersions({ shape, stamp, only, id }: Recording, planned: string): string {
  const { model } = shape;
  const { tenant } = model.table;
  const appear = only === "appear";
  const unlessBaseline = (value: string): string => (appear ? value : `CASE WHEN step = 1 THEN ${value} END`);
  const orBaseline = (value: string, baseline: string): string =>
    appear ? value : `CASE WHEN step = 1 THEN ${value} ELSE ${baseline} END`;
  const number = appear ? "last + 1" : "last + needs_baseline::int + step";
  const patches = model.options.storage === "diff";
  const state = "coalesce(after, before)";
  const values = [
    orBaseline("event", "'baseline'"),
    orBaseline(patches ? `coalesce(patch, ${state})` : state, "before"),
    patches ? unlessBaseline("base_number") : "NULL",
    appear ? "NULL" : unlessBaseline("previous"),
    `greatest(${NOW}, last_at)`,
    // The column refuses NULL, so history of a later format is not added to.
    `CASE WHEN last_format > ${FORMAT} THEN NULL ELSE ${FORMAT} END`,
    ...(tenant ? [keyTextOf([tenant], orBaseline(state, "before"))] : []),
    ...Object.entries(stamp).map(([column, value]) => (column === "changeset_id" ? value : unlessBaseline(value))),
  ];
  return `INSERT INTO ${model.store.sql.text} AS target (entity_type, entity_id, version, ${recordedColumns(model, stamp).join(", ")}${id ? ", id) OVERRIDING SYSTEM VALUE" : ")"}
    SELECT ${literal(model.entityType)}, entity_id, ${number}, ${values.join(", ")}${id ? `, ${id}` : ""}
    FROM ${planned} p${patches ? patchOn(shape, state) : ""}
      ${appear ? "" : ", LATERAL (SELECT 0 WHERE needs_baseline UNION ALL SELECT 1) steps(step)"}
    WHERE event IS NOT NULL`;
}

/** The event of an outcome, which has its `previous`; NULL if it makes no version. */
export function eventOf(model: Model, only: Recording["only"]): string {
  const wanted = automaticEvents(model);
  const named = (event: (typeof wanted)[number]): string => (wanted.includes(event) ? `'${event}'` : "NULL::text");
  if (only === "appear") return `${named("create")}::text`;
  const cases = only ? [] : [["after IS NULL", `CASE WHEN before IS NOT NULL THEN ${named("delete")} END`]];
  if (!only) cases.push(["before IS NULL", named("create")]);
  cases.push([`previous - ${textArray(model.minor)} = '{}'`, "NULL"]);
  if (model.deleteDate) {
    const [wasLive, isLive] = ["before", "after"].map(
      (each) => `${each} -> ${literal(model.deleteDate!.name)} = 'null'`,
    );
    cases.push(
      [`${wasLive} AND NOT ${isLive}`, named("softDelete")],
      [`${isLive} AND NOT ${wasLive}`, named("recover")],
    );
  }
  return `CASE ${cases.map(([when, then]) => `WHEN ${when} THEN ${then}`).join(" ")} ELSE ${named("update")} END`;
}

/** Joins `patch` and `base_number` where a patch is worth it, by the rules of src/store/patches.ts. The lock keeps the base from being erased. */
function patchOn(shape: Shape, state: string): string {
  const { model } = shape;
  const keys = keysOf(shape);
  const { tenant } = model.table;
  const sameTenant = tenant ? ` AND patch -> ${literal(tenant.name)} IS NULL` : "";
  return ` LEFT JOIN LATERAL (
    SELECT patch, base_number FROM (
      SELECT ${differing(keys, state, "base")} AS patch, base_number FROM (
        SELECT p.before AS base, p.last + 1 AS base_number WHERE p.needs_baseline
        UNION ALL SELECT * FROM (
          SELECT v.state, v.version FROM ${model.store.sql.text} v
          WHERE NOT p.needs_baseline AND ${ofRecord(model, "v", "p.entity_id")} AND v.version = p.last_base
          FOR NO KEY UPDATE) stored
      ) bases WHERE p.last + 1 - base_number < ${BASE_EVERY} AND base - ${textArray(keys)} = '{}' OFFSET 0
    ) patches WHERE length(patch::text) * 2 <= length(${state}::text)${sameTenant}
  ) patch ON true`;
}
