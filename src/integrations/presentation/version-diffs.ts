import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { captionOf } from "../../model/captions";
import { toRow } from "../../model/dehydrate";
import { fieldValue, shownFields } from "../../model/hydrate";
import type { Model } from "../../model/model";
import { stateSides } from "../../read/diff/state-sides";
import { type DiffSide, VersionDiff } from "../../read/diff/version-diff";
import { modelOfVersion, readable } from "../../read/history/loaded-versions";
import type { VersionRepository } from "../../version-repository";
import type { PreviewOptions } from "../../write/revert/revert";
import type { Directory, ShownRecord } from "./directory";
import { recordText, type RelatedTitles } from "./narrator";

type Values = Record<string, unknown>;

/** Makes a diff one for people. Without it, fields go by their paths and related records by their keys. */
export interface DiffWording {
  related?: RelatedTitles;
  captions?: boolean;
}

/** A version's decoded values by property path, as `changes` shows them. */
export function valuesOf({ runtime }: Directory, version: EntityVersion): Values {
  return decoded(modelOfVersion(runtime, version), readable(version).state);
}

/** What a version changed. It needs no earlier version, which may have been pruned. */
export function changeDiff(
  directory: Directory,
  version: EntityVersion,
  { reversed = false, ...wording }: DiffWording & { reversed?: boolean } = {},
): VersionDiff {
  const [name, values] = [directory.nameOf(version), valuesOf(directory, version)];
  const gone = version.event === "delete";
  const earlier = version.previous ? { ...values, ...sideOf(version.changes, "old") } : gone ? values : {};
  const before = { label: `${name} (${reversed ? "undone" : "before"})`, values: earlier };
  const after = { label: `${name} (version ${version.version})`, values: gone ? {} : values };
  const model = modelOfVersion(directory.runtime, version);
  return reversed ? between(model, after, before, wording) : between(model, before, after, wording);
}

/** How two versions of one record differ. */
export function versionsDiff(
  directory: Directory,
  from: EntityVersion,
  to: EntityVersion,
  wording: DiffWording,
): VersionDiff {
  const model = modelOfVersion(directory.runtime, from);
  const [before, after] = stateSides(shownFields(model), readable(from).state, readable(to).state);
  const label = (of: EntityVersion): string => `${model.describe(of.entityId)} (version ${of.version})`;
  return between(model, { ...before, label: label(from) }, { ...after, label: label(to) }, wording);
}

/** What a revert would change in the row as it is now, which is not always as its latest version has it. */
export async function revertDiff(
  versions: VersionRepository,
  { model, ref, name }: ShownRecord,
  version: EntityVersion,
  options?: PreviewOptions<Values>,
  wording: DiffWording = {},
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
    wording,
  );
}

function decoded(model: Model, state: State): Values {
  const entries = shownFields(model).map((field) => [field.path, fieldValue(field, state)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

function sideOf(changes: EntityVersion["changes"], side: "old" | "new"): Values {
  return Object.fromEntries(Object.entries(changes).map(([path, change]) => [path, change?.[side]]));
}

function between(model: Model, from: DiffSide, to: DiffSide, { related, captions }: DiffWording): VersionDiff {
  const fields = shownFields(model);
  const texts = fields.map((field) => (captions ? captionOf(model, field) : field.path));
  const isShared = (text: string): boolean => texts.indexOf(text) !== texts.lastIndexOf(text);
  const names = new Map(fields.map(({ path }, at) => [path, isShared(texts[at]) ? path : texts[at]]));
  // A relation that has titles is compared as text, with a record on each line.
  const titled = fields.filter(({ path }) =>
    [from, to].some(({ values }) => related?.(path, values[path])?.some(({ title }) => title)),
  );
  const renamed = (values: DiffSide["values"]): Values =>
    Object.fromEntries(Object.entries(values).map(([path, value]) => [names.get(path) ?? path, value]));
  const worded = ({ label, values, shown }: DiffSide): DiffSide => {
    const lines = titled.map(
      ({ path }) => [path, related!(path, values[path])?.map(recordText).sort().join("\n")] as const,
    );
    const given = Object.fromEntries(lines.filter(([, text]) => text !== undefined));
    return { label, values: renamed(values), shown: renamed({ ...shown, ...given }) };
  };
  const kinds = fields.map((field) => [names.get(field.path)!, titled.includes(field) ? "value" : field.kind] as const);
  return new VersionDiff(worded(from), worded(to), new Map(kinds));
}
