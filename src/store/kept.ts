import type { KeepOptions } from "../../decorators/options";
import { ALL_ROWS, join, raw, type Sql, sql } from "../base/sql/sql";
import { RARELY_REACHED } from "../dialects/shared/state-queries";
import type { Catalog } from "../model/catalog";
import { ageInMilliseconds } from "../model/check-options";
import type { Model } from "../model/model";
import { MAX_VERSION, versionsOf } from "./numbers";
import { joinsRecords, reliedOn } from "./references";
import { hasGeneratedKey, inSpan, positionOf, reusedBetween, type Span } from "./reuses";

// The one statement of what `keep` means. Listing shows the versions that it keeps, and pruning removes the others.

/** A thousand years: every database has a date that far back, and no version is older. */
const LONGEST_AGE = 31_557_600_000_000;

/** The lowest and the highest number that a record has. */
export interface Numbers {
  first: number;
  last: number;
}

/** Whether `keep` can put a version of this model past a limit. */
export function hasLimits({ options: { keep } }: Model): boolean {
  return Boolean(keep && (keep.count ?? keep.age));
}

/**
 * The condition that retention keeps the version `v`, which has this `key`. Each record that had a key has its
 * own limits. `span` tells the record of `v`, where that is known; without it, SQL has to find out.
 */
export function kept(catalog: Catalog, model: Model, key: Sql, span?: Span | Numbers): Sql {
  if (!hasLimits(model)) return ALL_ROWS;
  // Only an equality of columns tells a cluster that the subqueries stay on the shard of `v`.
  const entityId = model.store.access.isSharded ? raw("v.entity_id") : key;
  const { count, age, first } = model.options.keep || {};
  const spared = (alias: string): Sql =>
    sql`${raw(alias)}.pinned OR ${joinsRecords(alias)} OR ${reliedOn(catalog, model.store, alias)}`;
  const isWithinLimits = (ofRecord: Sql): Sql => {
    const limits = [
      ...(count ? [sql`v.version >= ${lowestByCount(model, entityId, ofRecord)}`] : []),
      ...(age ? [sql`v.created_at >= ${ago(model, age)}`] : []),
    ];
    return join(limits, " AND ");
  };
  const isKeptEnd = (ofRecord: Sql): Sql => {
    const own = sql`${versionsOf(model, entityId)} AND ${ofRecord}`;
    const end = (order: string): Sql =>
      sql`v.version = (SELECT k.version ${own} ORDER BY k.version ${raw(order)} LIMIT 1)`;
    // Without its deletion, what stays of a history would say that the record still exists.
    return first
      ? sql`${end("ASC")} OR ${end("DESC")}`
      : sql`${end("DESC")} AND (v.event <> 'delete' OR EXISTS (SELECT 1 ${own} AND (${spared("k")})))`;
  };

  const known =
    span && "last" in span
      ? raw(`k.version BETWEEN ${span.first} AND ${span.last}`)
      : inSpan(span, positionOf(model.store, "k"));
  if (span || !hasGeneratedKey(model)) return sql`(${isWithinLimits(known)} OR ${spared("v")} OR ${isKeptEnd(known)})`;
  const lacks = (side: "later" | "earlier", condition = ALL_ROWS, wanted = 1): Sql =>
    recordLacks(model, entityId, side, condition, wanted);
  const limits = [
    ...(count ? [lacks("later", raw("NOT k.pinned"), count)] : []),
    ...(age ? [sql`v.created_at >= ${ago(model, age)}`] : []),
  ];
  const isEnd = first
    ? sql`${lacks("earlier")} OR ${lacks("later")}`
    : sql`${lacks("later")} AND (v.event <> 'delete' OR NOT ${lacks("earlier", sql`(${spared("k")})`)})`;
  // What is within the limits of the whole key is within those of its record, and is quicker to tell.
  return sql`(${isWithinLimits(ALL_ROWS)} OR ${spared("v")}
    OR ${raw(RARELY_REACHED)} ${join(limits, " AND ")} OR ${isEnd})`;
}

/**
 * The condition that the record of `v` has fewer than `wanted` versions `k` on one side of it that meet a condition.
 * It reads only as far as those, and not the key's whole history for each version.
 */
function recordLacks(model: Model, entityId: Sql, side: "later" | "earlier", condition: Sql, wanted: number): Sql {
  const [low, high, order] = side === "later" ? ["v", "k", "ASC"] : ["k", "v", "DESC"];
  return sql`COALESCE((SELECT ${reusedBetween(model, entityId, low, high)} ${versionsOf(model, entityId)}
    AND ${raw(`${low}.version < ${high}.version`)} AND ${condition}
    ORDER BY k.version ${raw(order)} LIMIT 1 OFFSET ${raw(String(wanted - 1))}), TRUE)`;
}

/** `kept` for a version `v` of any record of these models. */
export function keptAmong(catalog: Catalog, models: readonly Model[]): Sql {
  const conditions = models
    .filter(hasLimits)
    .map((model) => sql`(v.entity_type <> ${model.entityType} OR ${kept(catalog, model, raw("v.entity_id"))})`);
  return join([ALL_ROWS, ...conditions], " AND ");
}

/** The lowest number that is within `keep.count`; 0 if all are. */
export function lowestByCount(model: Model, entityId: Sql, ofRecord = ALL_ROWS): Sql {
  const { count } = model.options.keep || {};
  if (!count) return raw("0");
  return sql`COALESCE((SELECT k.version ${versionsOf(model, entityId)} AND ${ofRecord} AND NOT k.pinned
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
