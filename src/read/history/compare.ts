import type { FindOptionsRelations, ObjectLiteral } from "typeorm";
import type { FieldPath } from "../../../decorators/field-path";
import { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { timeOf } from "../../base/iso-time";
import { checkOptionNames } from "../../base/options-check";
import { type CallScope, reading } from "../../capture/entry/scope";
import { masked } from "../../capture/record/policy";
import { toRow } from "../../model/dehydrate";
import { shownFields } from "../../model/hydrate";
import { localize } from "../../model/localize";
import type { Model } from "../../model/model";
import { readStates } from "../../store/table-rows";
import type { RelationComparison } from "../diff/related-records";
import { stateSides } from "../diff/state-sides";
import { DIFF_OPTION_NAMES, type DiffOptions, VersionDiff } from "../diff/version-diff";
import { modelOfVersion, readable } from "./loaded-versions";
import { Moment } from "./moment";
import { type ResolvedRecord, findRecord, splitRecord } from "./record";
import { compareRelated } from "./related/compare-related";
import { addDraftedRelatives } from "./related/drafted";
import { type Join, joinsOf } from "./related/joins";
import { addRelatives, type FindRelatives, liveRelatives, pastRelatives, type Relative } from "./related/relatives";
import { findVersion, isSelector, needVersion, type VersionSelector } from "./selector";
import { checkOwnVersions } from "./tenant-tables";
import { changesetOf } from "./when";

/** A version, the row as it is now, or an entity as it is in memory. */
export type DiffTarget<T> = VersionSelector | "live" | T;

/** The options of `compare()`. */
export interface CompareOptions<T = unknown> extends DiffOptions {
  /** Fields to leave out. */
  ignore?: readonly FieldPath<T>[];
}

/** The options of `diff()`. */
export interface RecordDiffOptions<T = unknown> extends CompareOptions<T> {
  /** The related records to compare too, to any depth, in the shape of TypeORM's find option. */
  relations?: FindOptionsRelations<T>;
}

type Options = DiffOptions & { ignore?: readonly string[] };

interface Side extends Relative {
  model: Model;
  label: string;
}

const OPTION_NAMES = [...DIFF_OPTION_NAMES, "ignore"] as const;

export async function diff(
  scope: CallScope,
  record: ResolvedRecord,
  from: unknown,
  to: unknown,
  options: Options & { relations?: unknown } = {},
): Promise<VersionDiff> {
  checkOptionNames("diff()", options, [...OPTION_NAMES, "relations"]);
  const { relations, ...others } = options;
  const joins = joinsOf(scope.runtime.catalog, "diff()", record.model, relations);
  const [before, after] = [await sideOf(scope, record, from, joins), await sideOf(scope, record, to, joins)];
  return between("diff()", before, after, others, await compareRelated(scope, joins, before, after));
}

async function sideOf(scope: CallScope, record: ResolvedRecord, target: unknown, joins: Join[]): Promise<Side> {
  const { model, entityId } = record;
  const withRelatives = async (side: Side, find: FindRelatives): Promise<Side> => {
    await addRelatives(scope, model, [side], joins, find);
    return side;
  };
  if (target === "live") return withRelatives(await liveSide(scope, record), liveRelatives(scope));
  if (isEntity(model, target)) {
    const isPlain = target.constructor?.name === "Object";
    sameEntity(model, isPlain ? model : scope.runtime.catalog.modelOf(target.constructor));
    return withRelatives(await unsavedSide(scope, record, target), liveRelatives(scope));
  }
  const selector = target as VersionSelector;
  if (joins.length === 0) return versionSide(model, await needVersion(scope, record, selector));
  if (selector instanceof EntityVersion && selector.event === "draft") {
    const draft = await needVersion(scope, record, selector);
    const drafted = versionSide(model, draft);
    await addDraftedRelatives(scope, model, drafted, joins, draft);
    return drafted;
  }
  const [side, moment] = await sideAtMoment(scope, record, selector);
  return withRelatives(side, pastRelatives(scope, moment, `compare ${model.describe(entityId)} with its relations`));
}

function isEntity(model: Model, target: unknown): target is ObjectLiteral {
  if (typeof target !== "object" || !target) return false;
  if (!isSelector(target)) return true;
  // Where the entity has a field of that name, only a whole changeset makes a selector.
  const isOwnField = "changeset" in target && model.allFields.some(({ names }) => names.includes("changeset"));
  return isOwnField && !Object.hasOwn(Object(target.changeset) as object, "entityTypes");
}

/** A record's side, and the moment at which its relations are read. */
async function sideAtMoment(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
): Promise<[Side, Moment]> {
  const { model, entityId } = record;
  const point = selector === "latest" ? END_OF_TIME : (timeOf(selector) ?? changesetOf(selector));
  if (!point) {
    const version = await needVersion(scope, record, selector);
    return [versionSide(model, version), await Moment.of(scope, record, selector, version)];
  }
  // A record that has no history of its own is taken as it is now, as its relatives are.
  const hasHistory = await findVersion(scope, record, "first", true);
  const state = hasHistory ? undefined : await liveState(scope, record);
  const side = state ? { model, entityId, state } : versionSide(model, await needVersion(scope, record, selector));
  const when =
    point === END_OF_TIME ? "latest" : typeof point === "string" ? `after changeset ${point}` : point.toISOString();
  return [{ ...side, label: `${model.describe(entityId)} (${when})` }, await Moment.at(scope, point)];
}

const END_OF_TIME = new Date("9999-12-31");

/** Compares two versions, or the rows of two records, of one entity. */
export async function compare(
  scope: CallScope,
  first: unknown,
  second: unknown,
  options: Options = {},
): Promise<VersionDiff> {
  const { runtime } = scope;
  const modelOf = (each: unknown): Model =>
    each instanceof EntityVersion
      ? modelOfVersion(runtime, each)
      : runtime.catalog.modelOf(splitRecord(runtime, each).metadata.target);
  sameEntity(modelOf(first), modelOf(second));
  checkOwnVersions(
    scope,
    [first, second].filter((each) => each instanceof EntityVersion),
  );
  const sideOfEach = async (each: unknown): Promise<Side> =>
    each instanceof EntityVersion ? versionSide(modelOf(each), each) : liveSide(scope, await findRecord(scope, each));
  return between("compare()", await sideOfEach(first), await sideOfEach(second), options);
}

function between(call: string, from: Side, to: Side, options: Options, relations?: RelationComparison[]): VersionDiff {
  checkOptionNames(call, options, OPTION_NAMES);
  const { ignore = [], ...shown } = options;
  const ignored = from.model.pick(ignore, "ignore");
  const fields = shownFields(from.model).filter((field) => !ignored.includes(field));
  const [before, after] = stateSides(fields, from.state, to.state);
  const kinds = new Map(fields.map(({ path, kind }) => [path, kind]));
  return new VersionDiff({ ...before, label: from.label }, { ...after, label: to.label }, kinds, shown, relations);
}

function versionSide(model: Model, version: EntityVersion): Side {
  const which = version.version === null ? "draft" : `version ${version.version}`;
  const { entityId } = version;
  return { model, entityId, label: `${model.describe(entityId)} (${which})`, state: readable(version).state };
}

async function liveSide(scope: CallScope, record: ResolvedRecord): Promise<Side> {
  const { model, entityId } = record;
  const state = await liveState(scope, record);
  if (state) return { model, entityId, label: `${model.describe(entityId)} (live)`, state };
  throw new VersioningError(
    "RECORD_NOT_FOUND",
    `${model.describe(entityId)} has no row. Compare its versions instead.`,
  );
}

/** A property that is `undefined` takes the row's value, since `save()` would not change it. */
async function unsavedSide(scope: CallScope, record: ResolvedRecord, entity: ObjectLiteral): Promise<Side> {
  const { model, entityId } = record;
  const given = toRow(model.table, model.fields, entity);
  const state = (await liveState(scope, record, given))!;
  return { model, entityId, label: `${model.describe(entityId)} (unsaved)`, entity, state };
}

function liveState(scope: CallScope, record: ResolvedRecord, changes?: State): Promise<State | undefined> {
  const { model, entityId, superseded } = record;
  return reading(scope, async (db) => {
    const [live] = superseded ? [] : (await readStates(db, model, [entityId])).values();
    const state = changes ? { ...live, ...changes } : live;
    return state && (await localize(db, model.table, [masked(model, state)]))[0];
  });
}

function sameEntity(first: Model, second: Model): void {
  if (first === second) return;
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `Cannot compare ${first.entityName} with ${second.entityName}: both sides must be of one entity.`,
  );
}
