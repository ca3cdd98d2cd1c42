import type { FieldPath } from "../../../decorators/field-path";
import type { EntityVersion } from "../../../entities/entity-version";
import { checkChoice, checkCount, checkDate, checkOptionNames, invalidOption } from "../../base/options-check";
import { sql } from "../../base/sql/sql";
import type { Actor } from "../../base/version-context";
import { type CallScope, reading } from "../../capture/entry/scope";
import { type Field, pickFields } from "../../model/field";
import { shownFields } from "../../model/hydrate";
import type { Model } from "../../model/model";
import { keptAmong } from "../../store/kept";
import { fewRecordsHolding } from "../../store/value-lookup";
import { holdsAny } from "./field-conditions";
import { madeBy } from "./made-by";
import type { Subject } from "./record";
import { versionPages } from "./stream";
import { type ValueFilter, valueFilter } from "./value-filter";
import { andWhere, subjectQuery } from "./version-query";

/** A value as the entity holds it, a related entity or its key, or a test of the value that `changes` shows. */
type Sought = string | number | boolean | bigint | object | null | ((value: never) => boolean);

/** The change that `search()` looks for, and the page that it returns. */
export interface SearchOptions<T = unknown> {
  /** The field that changed. Without `old` and `new` it may name a whole embedded. */
  field: FieldPath<T>;
  /** What the field held before. For a many-to-many, one entity or key finds the versions that removed it. */
  old?: Sought;
  /** What the field was set to. For a many-to-many, one entity or key finds the versions that added it. */
  new?: Sought;
  /** Only versions by this actor; `null` for those by nobody. */
  actor?: Actor | null;
  /** The first time to include. */
  from?: Date;
  /** The last time to include. */
  to?: Date;
  /** Default: 100. */
  take?: number;
  /** The last version of the page before, or its `id`. */
  before?: EntityVersion | string;
  /** Include trashed versions. */
  withTrashed?: boolean;
}

const CALL = "search()";

/** The database narrows the search as far as stored values allow; the decoded `changes` decide. */
export async function search(scope: CallScope, subject: Subject, options: SearchOptions): Promise<EntityVersion[]> {
  checkOptions(options);
  const { model } = subject;
  const { dialect } = scope.runtime;
  const { take = 100, from, to, before } = options;
  const fields = pickFields(shownFields(model), [options.field], model.entityName, "field");
  const sides = (["old", "new"] as const).filter((side) => options[side] !== undefined);
  if (sides.length > 0 && fields.length > 1) {
    throw invalidOption(CALL, `"${options.field}" has several fields. Name one of them to search by value`);
  }
  const filters = sides.map((side) => valueFilter(model, fields[0], side, options[side]));

  const query = subjectQuery(scope, subject).where("v.version > 0");
  andWhere(query, keptAmong(scope.runtime.catalog, [model]));
  if (!options.withTrashed) query.andWhere("v.trashedAt IS NULL");
  andWhere(query, sql`v.previous IS NULL OR ${holdsAny(model, "v.previous", fields)}`);
  for (const { condition } of filters) andWhere(query, condition);
  if (subject.entityId === undefined) query.andWhere("NOT v.inherited");
  if (options.actor !== undefined) andWhere(query, await madeBy(scope, options.actor));
  if (from) andWhere(query, sql`v.created_at >= ${dialect.instant(from)}`);
  if (to) andWhere(query, sql`v.created_at <= ${dialect.instant(to)}`);

  const records = subject.entityId === undefined ? await fewRecords(scope, model, fields[0], filters) : undefined;
  if (records?.length === 0) return [];
  if (records) query.andWhere("v.entityId IN (:...records)", { records });

  const matches = ({ changes }: EntityVersion): boolean =>
    fields.some(({ path }) => changes[path] && filters.every(({ accepts }) => accepts(changes[path]!)));
  const found: EntityVersion[] = [];
  if (before !== undefined) andWhere(query, sql`v.id < ${typeof before === "object" ? before.id : before}`);
  const hint = records && model.store.access.byRecord;
  for await (const page of versionPages(scope, model.store, query, { descending: true, expected: take, hint })) {
    found.push(...page.filter(matches));
    if (found.length >= take) break;
  }
  return found.slice(0, take);
}

/** A value that more versions hold is left to a scan from the newest, which can stop at the first page. */
const MOST_HOLDERS = 10_000;

/** The only records that can have made the changes sought, if an index tells. */
async function fewRecords(
  scope: CallScope,
  model: Model,
  field: Field,
  filters: readonly ValueFilter[],
): Promise<string[] | undefined> {
  for (const { stored } of model.indexes.length > 0 ? filters : []) {
    const found =
      stored && (await reading(scope, (db) => fewRecordsHolding(db, model, field.columns, stored, MOST_HOLDERS)));
    if (found) return found;
  }
  return undefined;
}

function checkOptions(options: SearchOptions): void {
  checkOptionNames(CALL, options, ["field", "old", "new", "actor", "from", "to", "take", "before", "withTrashed"]);
  if (typeof options.field !== "string") throw invalidOption(CALL, `"field" must name a field`);
  checkCount(CALL, "take", options.take, 1);
  checkDate(CALL, "from", options.from);
  checkDate(CALL, "to", options.to);
  checkChoice(CALL, "withTrashed", options.withTrashed, [true, false]);
  const { before } = options;
  const id: unknown = typeof before === "object" ? before?.id : before;
  if (before !== undefined && !(typeof id === "string" && /^\d{1,18}$/.test(id))) {
    throw invalidOption(CALL, `"before" must be a version or its id`);
  }
}
