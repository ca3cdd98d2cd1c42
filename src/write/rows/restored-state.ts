import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { Field } from "../../model/field";
import { fittedState } from "../../model/fitted";
import type { Model } from "../../model/model";
import { readable } from "../../read/history/loaded-versions";

/** What restoring `fields` of a version writes: its values in today's types, after `onRestore`, without those that it cannot give. */
export function restoredState(model: Model, version: EntityVersion, fields: readonly Field[] = model.fields): State {
  const state = fittedState(model, version.state);
  const { onStore = {}, onRestore = {} } = model.options;
  const hookOf = (hooks: typeof onStore, field: Field): ((value: unknown) => unknown) | undefined =>
    Object.entries(hooks).find(([path]) => model.pick([path], "hooks").includes(field))?.[1];

  const restored: State = {};
  for (const field of fields) {
    if (model.bookkeeping.has(field.keys[0]) || field.keys.some((key) => state[key] === undefined)) continue;
    const hook = hookOf(onRestore, field);
    if (hook && !field.link) {
      for (const column of field.columns) {
        const value = hook(column.read(readable(version).state[column.name]));
        if (value !== undefined) restored[column.name] = column.encode(value);
      }
    } else if (!hookOf(onStore, field)) {
      for (const key of field.keys) restored[key] = state[key];
    }
  }
  return restored;
}

/** Refuses a version that lacks a column while it has one that the table does not: that may be a renamed one. */
export function checkRenames(
  model: Model,
  version: EntityVersion,
  fields: readonly Field[],
  given: State,
  action: string,
): void {
  const known = new Set([...model.allFields.flatMap((field) => field.keys), ...model.keys]);
  const unknown = Object.keys(version.state).filter((key) => !known.has(key));
  const lacking = fields.filter(({ keys }) =>
    keys.some((key) => !(key in version.state || key in given || model.bookkeeping.has(key))),
  );
  if (unknown.length === 0 || lacking.length === 0) return;
  const names = lacking.map((field) => field.path).join(", ");
  throw new VersioningError(
    "SCHEMA_MISMATCH",
    `Cannot ${action}: that version has no ${names}, but has ${unknown.join(", ")}, which the table no longer has. ` +
      `If that was a rename, declare it; otherwise pass values: { ${names} }, or choose "fields".`,
  );
}
