import type { FieldPath } from "../../../decorators/field-path";
import type { EntityVersion } from "../../../entities/entity-version";
import { checkChoice, checkCount, checkDate, checkOptionNames } from "../../base/options-check";
import { join, raw, sql } from "../../base/sql/sql";
import type { Actor } from "../../base/version-context";
import { type CallScope, explained } from "../../capture/entry/scope";
import { isChanged } from "../../model/hydrate";
import { MAX_VERSION } from "../../store/numbers";
import { madeBy } from "./made-by";
import type { ResolvedRecord } from "./record";
import { type StreamOptions, versionPages } from "./stream";
import { lastNumber } from "./version-at";
import { andWhere, fetchVersions, listedQuery, type VersionQuery } from "./version-query";

/** Which versions `history()`, `iterate()` and `count()` cover. */
export interface HistoryOptions<T = unknown> {
  /** Default: `"ASC"`, oldest first. */
  order?: "ASC" | "DESC" | "asc" | "desc";
  /** At most this many versions. Default: all. */
  take?: number;
  /** How many versions to pass over first. */
  skip?: number;
  /** The first version number or time to list. */
  from?: number | Date;
  /** The last version number or time to list. */
  to?: number | Date;
  /** Only versions that set this field: those that changed it, and those with which the record appeared. */
  field?: FieldPath<T>;
  /** Only versions by this actor; `null` for those by nobody. */
  actor?: Actor | null;
  /** Include trashed versions. */
  withTrashed?: boolean;
}

type Options = Omit<HistoryOptions, "field"> & { field?: string };

export async function history(
  scope: CallScope,
  record: ResolvedRecord,
  options: Options = {},
): Promise<EntityVersion[]> {
  const query = await filtered("history()", scope, record, options);
  if (options.take === 0) return [];
  if (!needsDecoding(record, options)) return fetchVersions(scope, paged(query, options.skip, options.take));
  const found: EntityVersion[] = [];
  for await (const version of settingField(scope, record, query, options)) found.push(version);
  return found;
}

export async function count(scope: CallScope, record: ResolvedRecord, options: Options = {}): Promise<number> {
  const query = await filtered("count()", scope, record, options);
  if (needsDecoding(record, options)) {
    const versions = settingField(scope, record, query, options);
    let total = 0;
    while (!(await versions.next()).done) total++;
    return total;
  }
  query.orderBy().select("COUNT(*)", "total");
  const row = await explained(scope, query.getRawOne<{ total: string | number }>());
  return Math.min(Math.max(Number(row!.total) - (options.skip ?? 0), 0), options.take ?? Infinity);
}

/** `history`, a page at a time. */
export async function* iterate(
  scope: CallScope,
  record: ResolvedRecord,
  options: Options = {},
): AsyncGenerator<EntityVersion> {
  const query = await filtered("iterate()", scope, record, options);
  if (needsDecoding(record, options)) {
    yield* settingField(scope, record, query, options);
    return;
  }
  const { skip, take } = options;
  for await (const page of pagesInOrder(scope, record, query, options, { skip, take })) yield* page;
}

function pagesInOrder(
  scope: CallScope,
  { model: { store } }: ResolvedRecord,
  query: VersionQuery,
  options: Options,
  range?: StreamOptions,
): AsyncGenerator<EntityVersion[]> {
  const order = { by: "version", descending: isDescending(options), hint: store.access.byRecord } as const;
  return versionPages(scope, store, query, { ...order, ...range });
}

async function filtered(
  call: string,
  scope: CallScope,
  record: ResolvedRecord,
  options: Options,
): Promise<VersionQuery> {
  checkOptions(call, options);
  const { dialect } = scope.runtime;
  const { from = 0, to } = options;
  const above =
    typeof from === "number"
      ? Math.min(Math.max(from - 1, 0), MAX_VERSION)
      : await lastNumber(scope, record, "<", from);
  const query = listedQuery(scope, record, options.withTrashed, above);
  if (typeof to === "number") andWhere(query, sql`v.version <= ${Math.min(to, MAX_VERSION)}`);
  else if (to) andWhere(query, sql`v.version <= ${await lastNumber(scope, record, "<=", to)}`);
  if (options.actor !== undefined) andWhere(query, await madeBy(scope, options.actor));
  if (options.field !== undefined) {
    const keys = record.model
      .pick([options.field], "field")
      .flatMap((field) => field.keys)
      .flatMap((key) => record.model.namesOf(key));
    const changed = keys.map((key) => raw(dialect.states.has("v.previous", key)));
    andWhere(query, join([sql`v.previous IS NULL AND v.event <> 'delete'`, ...changed], " OR "));
  }
  return query.orderBy("v.version", isDescending(options) ? "DESC" : "ASC");
}

/** SQL cannot tell another value of the field from another ciphertext of the same one. */
function needsDecoding({ model }: ResolvedRecord, { field }: Options): boolean {
  const columns = field === undefined ? [] : model.pick([field], "field").flatMap((each) => each.columns);
  return columns.some(({ metadata }) => metadata.transformer);
}

/** Those of a query's versions that gave the field another value, after `skip` and up to `take`. */
async function* settingField(
  scope: CallScope,
  record: ResolvedRecord,
  query: VersionQuery,
  options: Options,
): AsyncGenerator<EntityVersion> {
  const { field, skip = 0, take = Infinity } = options;
  const fields = record.model.pick([field], "field");
  let seen = 0;
  for await (const page of pagesInOrder(scope, record, query, options)) {
    const setters = page.filter(
      ({ state, previous }) => !previous || fields.some((f) => isChanged(f, state, previous)),
    );
    yield* setters.slice(Math.max(skip - seen, 0), skip + take - seen);
    seen += setters.length;
    if (seen >= skip + take) return;
  }
}

function checkOptions(call: string, options: Options): void {
  checkOptionNames(call, options, ["order", "take", "skip", "from", "to", "field", "actor", "withTrashed"]);
  checkChoice(call, "order", options.order, ["ASC", "DESC", "asc", "desc"]);
  checkChoice(call, "withTrashed", options.withTrashed, [true, false]);
  checkCount(call, "take", options.take);
  checkCount(call, "skip", options.skip);
  for (const name of ["from", "to"] as const) {
    (typeof options[name] === "number" ? checkCount : checkDate)(call, name, options[name]);
  }
}

function isDescending({ order }: Options): boolean {
  return order?.toUpperCase() === "DESC";
}

// MySQL takes no offset without a limit.
function paged(query: VersionQuery, skip = 0, take?: number): VersionQuery {
  return query.offset(skip || undefined).limit(take ?? (skip ? MAX_VERSION : undefined));
}
