import type { ObjectLiteral } from "typeorm";
import type { FieldPath } from "../../../decorators/field-path";
import { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { checkOptionNames } from "../../base/options-check";
import { type CallScope, reading } from "../../capture/entry/scope";
import { masked } from "../../capture/record/policy";
import { toRow } from "../../model/dehydrate";
import { shownFields } from "../../model/hydrate";
import { localize } from "../../model/localize";
import type { Model } from "../../model/model";
import { readStates } from "../../store/table-rows";
import { stateSides } from "../diff/state-sides";
import { DIFF_OPTION_NAMES, type DiffOptions, VersionDiff } from "../diff/version-diff";
import { modelOfVersion, readable } from "./loaded-versions";
import { type ResolvedRecord, findRecord, splitRecord } from "./record";
import { isSelector, needVersion, type VersionSelector } from "./selector";

/** A version, the row as it is now, or an entity as it is in memory. */
export type DiffTarget<T> = VersionSelector | "live" | T;

export interface CompareOptions<T = unknown> extends DiffOptions {
  /** Fields to leave out. */
  ignore?: readonly FieldPath<T>[];
}

type Options = DiffOptions & { ignore?: readonly string[] };

interface Side {
  model: Model;
  label: string;
  state: State;
}

export async function diff(
  scope: CallScope,
  record: ResolvedRecord,
  from: unknown,
  to: unknown,
  options: Options = {},
): Promise<VersionDiff> {
  const sideOf = async (target: unknown): Promise<Side> => {
    if (target === "live") return liveSide(scope, record);
    if (isSelector(target) || typeof target !== "object" || !target) {
      return versionSide(record.model, await needVersion(scope, record, target as VersionSelector));
    }
    const { model } = record;
    const isPlain = target.constructor?.name === "Object";
    sameEntity(model, isPlain ? model : scope.runtime.catalog.modelOf(target.constructor));
    return unsavedSide(scope, record, target);
  };
  return between("diff()", await sideOf(from), await sideOf(to), options);
}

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
  const sideOf = async (each: unknown): Promise<Side> =>
    each instanceof EntityVersion ? versionSide(modelOf(each), each) : liveSide(scope, await findRecord(scope, each));
  return between("compare()", await sideOf(first), await sideOf(second), options);
}

function between(call: string, from: Side, to: Side, options: Options): VersionDiff {
  checkOptionNames(call, options, [...DIFF_OPTION_NAMES, "ignore"]);
  const { ignore = [], ...shown } = options;
  const ignored = from.model.pick(ignore, "ignore");
  const fields = shownFields(from.model).filter((field) => !ignored.includes(field));
  const [before, after] = stateSides(fields, from.state, to.state);
  const kinds = new Map(fields.map(({ path, kind }) => [path, kind]));
  return new VersionDiff({ ...before, label: from.label }, { ...after, label: to.label }, kinds, shown);
}

function versionSide(model: Model, version: EntityVersion): Side {
  const which = version.version === null ? "draft" : `version ${version.version}`;
  return { model, label: `${model.describe(version.entityId)} (${which})`, state: readable(version).state };
}

async function liveSide(scope: CallScope, record: ResolvedRecord): Promise<Side> {
  const { model, entityId } = record;
  const state = await liveState(scope, record);
  if (state) return { model, label: `${model.describe(entityId)} (live)`, state };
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
  return { model, label: `${model.describe(entityId)} (unsaved)`, state };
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
