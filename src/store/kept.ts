import type { KeepOptions } from "../../decorators/options";
import { ALL_ROWS, join, raw, type Sql, sql } from "../base/sql/sql";
import type { Catalog } from "../model/catalog";
import { ageInMilliseconds } from "../model/check-options";
import type { Model } from "../model/model";
import { MAX_VERSION, versionsOf } from "./numbers";
import { joinsRecords, reliedOn } from "./references";

// The one statement of what `keep` means. Listing shows the versions that it keeps, and pruning removes the others.

/** A thousand years: every database has a date that far back, and no version is older. */
const LONGEST_AGE = 31_557_600_000_000;

/** Whether `keep` can put a version of this model past a limit. */
export function hasLimits({ options: { keep } }: Model): boolean {
  return Boolean(keep && (keep.count ?? keep.age));
}

/** The condition that retention keeps the version `v`, which is of the record `entityId`. */
export function kept(catalog: Catalog, model: Model, entityId: Sql): Sql {
  if (!hasLimits(model)) return ALL_ROWS;
  const { count, age, first } = model.options.keep || {};
  const own = versionsOf(model, entityId);
  const spared = (alias: string): Sql =>
    sql`${raw(alias)}.pinned OR ${joinsRecords(alias)} OR ${reliedOn(catalog, model.store, alias)}`;
  const limits = [
    ...(count ? [sql`v.version >= ${lowestByCount(model, entityId)}`] : []),
    ...(age ? [sql`v.created_at >= ${ago(model, age)}`] : []),
  ];
  const end = (order: string): Sql =>
    sql`v.version = (SELECT k.version ${own} ORDER BY k.version ${raw(order)} LIMIT 1)`;
  // Without its deletion, what stays of a history would say that the record still exists.
  const ends = first
    ? sql`${end("ASC")} OR ${end("DESC")}`
    : sql`${end("DESC")} AND (v.event <> 'delete' OR EXISTS (SELECT 1 ${own} AND (${spared("k")})))`;
  return sql`(${join(limits, " AND ")} OR ${spared("v")} OR ${ends})`;
}

/** `kept` for a version `v` of any record of these models. */
export function keptAmong(catalog: Catalog, models: readonly Model[]): Sql {
  const conditions = models
    .filter(hasLimits)
    .map((model) => sql`(v.entity_type <> ${model.entityType} OR ${kept(catalog, model, raw("v.entity_id"))})`);
  return join([ALL_ROWS, ...conditions], " AND ");
}

/** The lowest number that is within `keep.count`; 0 if all are. */
export function lowestByCount(model: Model, entityId: Sql): Sql {
  const { count } = model.options.keep || {};
  if (!count) return raw("0");
  return sql`COALESCE((SELECT k.version ${versionsOf(model, entityId)} AND NOT k.pinned
    ORDER BY k.version DESC LIMIT 1 OFFSET ${raw(String(count - 1))}), 0)`;
}

/** The lowest number that is within `keep.age`; 0 if there is no such limit. */
export function lowestByAge(model: Model, entityId: Sql): Sql {
  const { age } = model.options.keep || {};
  if (!age) return raw("0");
  const since = ago(model, age);
  return sql`COALESCE((SELECT k.version ${versionsOf(model, entityId)} AND k.created_at >= ${since}
    ORDER BY k.version LIMIT 1), ${raw(String(MAX_VERSION))})`;
}

function ago({ store }: Model, age: NonNullable<KeepOptions["age"]>): Sql {
  return store.dialect.ago(Math.ceil(Math.min(ageInMilliseconds(age), LONGEST_AGE)));
}
