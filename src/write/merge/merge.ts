import type { ObjectLiteral } from "typeorm";
import type { FieldPath } from "../../../decorators/field-path";
import type { EntityVersion, VersionEvent } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { checkOptionNames, invalidOption } from "../../base/options-check";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { writeVersions } from "../../capture/record/recorder";
import { type Field, partOf, pickFields } from "../../model/field";
import { classOf } from "../../model/hydrate";
import { localize } from "../../model/localize";
import type { Model } from "../../model/model";
import { loadRecord, lockRow } from "../../read/history/live-record";
import { readable } from "../../read/history/loaded-versions";
import type { ResolvedRecord } from "../../read/history/record";
import { findVersion, needVersion } from "../../read/history/selector";
import { differing, sameStored } from "../../store/patches";
import { checkLosses } from "../rows/consequences";
import { putRow } from "../rows/put-row";
import { stampedColumns } from "../rows/stamps";
import { commonVersion } from "./common-version";
import { mergeableFields, type MergeConflict, mergeField, type MergeResolution, resolvedRow } from "./merge-fields";

/** The options of `merge()`. */
export interface MergeOptions<T = unknown> {
  /** Settles conflicts, all alike or by field. `"ours"` is the target and `"theirs"` the branch. */
  resolve?: "ours" | "theirs" | { [P in FieldPath<T>]?: MergeResolution };
  /** Fields in which the target stays as it is. */
  except?: readonly FieldPath<T>[];
  /** The comment of the `merge` version. */
  comment?: string;
}

/** `entity` is the target after the merge. With conflicts, nothing was written. */
export type MergeResult<T = unknown> =
  { ok: true; entity: T; conflicts: MergeConflict[] } | { ok: false; entity: null; conflicts: MergeConflict[] };

export async function merge(
  scope: CallScope,
  branch: ResolvedRecord,
  target: ResolvedRecord,
  options: MergeOptions = {},
): Promise<MergeResult<ObjectLiteral>> {
  checkOptionNames("merge()", options, ["resolve", "except", "comment"]);
  const { model, entityId } = target;
  const action = `merge ${branch.model.describe(branch.entityId)} into ${model.describe(entityId)}`;
  if (branch.model !== model || branch.entityId === entityId) {
    throw new VersioningError("INVALID_ARGUMENT", `Cannot ${action}: they must be two records of one entity.`);
  }
  const except = model.pick(options.except ?? [], "except");
  const fields = mergeableFields(model).filter((field) => !except.includes(field));
  const resolutions = resolutionsOf(model, fields, options.resolve);

  const run = async (work: WriteScope): Promise<MergeResult<ObjectLiteral>> => {
    const [theirs, ours] = await lockBoth(work, model, [branch.entityId, entityId], action);
    const base = await commonVersion(work, model, branch.entityId, entityId);
    if (!base) {
      throw new VersioningError(
        "VERSION_NOT_FOUND",
        `Cannot ${action}: they have no version in common. They must be related by branch() or fork(), and the ` +
          `versions that relate them must not have been erased.`,
      );
    }

    const [localOurs, localTheirs] = await localize(work.db, model.table, [ours, theirs]);
    const stored = { base: base.state, ours, theirs };
    const local = { base: readable(base).state, ours: localOurs, theirs: localTheirs };
    const wanted: State = {};
    const open = new Map<Field, MergeConflict>();
    for (const field of fields) {
      const merged = mergeField(field, stored, local);
      const resolution = resolutions.get(field);
      if ("row" in merged) Object.assign(wanted, merged.row);
      else if (resolution) Object.assign(wanted, resolvedRow(model, field, resolution, theirs));
      else open.set(field, merged.conflict);
    }
    const contested = partOf(theirs, [...open.keys()]);
    const [stamps] = await stampedColumns(work, model.table, [{ live: ours, contested, agreed: wanted }]);
    const conflicts = [...open].flatMap(([{ keys }, conflict]) =>
      keys.every((key) => stamps.has(key)) ? [] : [conflict],
    );
    if (conflicts.length > 0) return { ok: false, entity: null, conflicts };

    // Even where the target keeps all its values, the merge is recorded: the next one starts from it.
    if (!holds(base, theirs, fields)) {
      const source = await versionOfRow(work, branch, theirs, fields);
      if (Object.keys(differing(wanted, ours)).length > 0) {
        work.operation.intend(model, entityId, { event: "merge", sourceId: source.id, force: true });
        const remedy = `Change those rows first, or name the field that they refer to in "except"`;
        await checkLosses(work, [{ table: model.table, live: ours, wanted }], { action, remedy });
        await putRow(work, model.table, ours, wanted, action, (names) => `name ${names} in "except"`);
      } else await recordAsItIs(work, target, ours, "merge", source.id);
    }
    return { ok: true, entity: (await loadRecord(work, target))!, conflicts };
  };
  return transact(scope, run, options);
}

function resolutionsOf(
  model: Model,
  fields: Field[],
  resolve: MergeOptions["resolve"] = {},
): Map<Field, MergeResolution> {
  if (resolve === "ours" || resolve === "theirs") return new Map(fields.map((field) => [field, resolve]));
  if (typeof resolve !== "object" || !resolve || Array.isArray(resolve)) {
    throw invalidOption("merge()", `"resolve" must be "ours", "theirs" or an object by field`);
  }
  const entries = Object.entries(resolve).flatMap(([path, resolution]) => {
    const named = pickFields(fields, [path], model.entityName, "resolve");
    if (resolution === undefined) return [];
    const isValid =
      typeof resolution === "string"
        ? ["ours", "theirs"].includes(resolution)
        : resolution?.value !== undefined && named.length === 1;
    if (isValid) return named.map((field) => [field, resolution] as const);
    throw invalidOption("merge()", `"resolve.${path}" must be "ours", "theirs" or, for a single field, { value }`);
  });
  return new Map(entries);
}

/** Locks in one order, so that merges in opposite directions do not deadlock. */
async function lockBoth(work: WriteScope, model: Model, ids: string[], action: string): Promise<State[]> {
  const { table } = model;
  const rows: State[] = [];
  for (const id of ids.toSorted()) {
    const row = await lockRow(work, table, model.rowOfId(id), model.key);
    if (!row) {
      throw new VersioningError(
        "RECORD_NOT_FOUND",
        `Cannot ${action}: ${model.describe(id)} has no row. Revert it first.`,
      );
    }
    rows[ids.indexOf(id)] = row;
  }
  const [first, second] = rows.map((row) => classOf(table, row).name);
  if (first === second) return rows;
  throw new VersioningError("INVALID_ARGUMENT", `Cannot ${action}: one is a ${first} and the other a ${second}.`);
}

/** The version that holds what the branch's row does. A write that made none, as to a minor field, gets a snapshot. */
async function versionOfRow(
  work: WriteScope,
  branch: ResolvedRecord,
  row: State,
  fields: Field[],
): Promise<EntityVersion> {
  const latest = await findVersion(work, branch, "latest", true);
  if (latest && holds(latest, row, fields)) return latest;
  await recordAsItIs(work, branch, row, "snapshot");
  return needVersion(work, branch, "latest", true);
}

function holds({ state }: EntityVersion, row: State, fields: readonly Field[]): boolean {
  return fields.every(({ keys }) => keys.every((key) => sameStored(state[key], row[key])));
}

async function recordAsItIs(
  { operation }: WriteScope,
  { model, entityId }: ResolvedRecord,
  row: State,
  event: VersionEvent,
  sourceId?: string,
): Promise<void> {
  const state = model.stateOf(row);
  operation.intend(model, entityId, { event, sourceId, force: true });
  await writeVersions(operation, model, [{ entityId, before: state, after: state }]);
}
