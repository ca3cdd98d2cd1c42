import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { toRow } from "../../model/dehydrate";
import { fieldValue, shownFields } from "../../model/hydrate";
import type { Model } from "../../model/model";
import { type DiffSide, VersionDiff } from "../../read/diff/version-diff";
import { modelOfVersion, readable } from "../../read/history/loaded-versions";
import type { VersionRepository } from "../../version-repository";
import type { PreviewOptions } from "../../write/revert/revert";
import type { Directory, ShownRecord } from "./directory";

type Values = Record<string, unknown>;

/** A version's decoded values by property path, as `changes` shows them. */
export function valuesOf({ runtime }: Directory, version: EntityVersion): Values {
  return decoded(modelOfVersion(runtime, version), readable(version).state);
}

/** What a version changed. It needs no earlier version, which may have been pruned. */
export function changeDiff(directory: Directory, version: EntityVersion, { reversed = false } = {}): VersionDiff {
  const [name, values] = [directory.nameOf(version), valuesOf(directory, version)];
  const gone = version.event === "delete";
  const earlier = version.previous ? { ...values, ...sideOf(version.changes, "old") } : gone ? values : {};
  const before = { label: `${name} (${reversed ? "undone" : "before"})`, values: earlier };
  const after = { label: `${name} (version ${version.version})`, values: gone ? {} : values };
  const model = modelOfVersion(directory.runtime, version);
  return reversed ? between(model, after, before) : between(model, before, after);
}

/** What a revert would change in the row as it is now, which is not always as its latest version has it. */
export async function revertDiff(
  versions: VersionRepository,
  { model, ref, name }: ShownRecord,
  version: EntityVersion,
  options?: PreviewOptions<Values>,
): Promise<VersionDiff> {
  const reverted = await versions.preview(ref, version, { ...options, force: true });
  const changes = (await versions.loadRecord(version))
    ? (await versions.diff(ref, "live", reverted)).changes
    : undefined;
  const values = changes ? sideOf(changes, "new") : decoded(model, toRow(model.table, model.fields, reverted));
  return between(
    model,
    { label: `${name} (now)`, values: sideOf(changes ?? {}, "old") },
    { label: `${name} (reverted)`, values },
  );
}

function decoded(model: Model, state: State): Values {
  const entries = shownFields(model).map((field) => [field.path, fieldValue(field, state)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

function sideOf(changes: EntityVersion["changes"], side: "old" | "new"): Values {
  return Object.fromEntries(Object.entries(changes).map(([path, change]) => [path, change?.[side]]));
}

function between({ fields }: Model, from: DiffSide, to: DiffSide): VersionDiff {
  return new VersionDiff(from, to, new Map(fields.map(({ path, kind }) => [path, kind])));
}
