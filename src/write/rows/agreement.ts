import type { EntityVersion } from "../../../entities/entity-version";
import type { State, StoredValue } from "../../../entities/state";
import { masked } from "../../capture/record/policy";
import { sameLinks } from "../../model/fitted";
import type { Model } from "../../model/model";
import { sameStored } from "../../store/patches";
import { restoredState } from "./restored-state";

/** Whether two values of a state's `key` stand for the same. Links are sets. */
export function agree(model: Model, key: string, first: StoredValue, second: StoredValue): boolean {
  if (sameStored(first, second)) return true;
  const link = model.links.find(({ name }) => name === key);
  if (first === undefined || second === undefined) return false;
  return link ? sameLinks(link, first, second) : Boolean(model.table.column(key)?.same(first, second));
}

/**
 * The keys in which a row differs from a version by a change that would have made another. What the version lacks,
 * since it was redacted or is older than the column, is no difference.
 */
export function departures(model: Model, version: EntityVersion, row: State): string[] {
  const { state } = version;
  const stored = masked(model, row);
  const keys = model.keys.filter(
    (key) => key in state && !model.minor.has(key) && !agree(model, key, state[key], stored[key]),
  );
  if (keys.length === 0 || !model.options.onRestore) return keys;
  // An `onStore` hook may give another result each time.
  const restored = restoredState(model, version);
  return keys.filter(
    (key) => !(key in restored && stored[key] !== row[key] && agree(model, key, restored[key], row[key])),
  );
}

/** The paths of the fields that hold these keys of a state. */
export function fieldsWith(model: Model, keys: readonly string[]): string[] {
  return model.fields.filter((field) => field.keys.some((key) => keys.includes(key))).map(({ path }) => path);
}
