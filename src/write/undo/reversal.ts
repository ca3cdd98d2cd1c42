import type { State, StoredValue } from "../../../entities/state";
import { agree, departures, fieldsWith } from "../rows/agreement";
import { checkFit } from "../rows/check-fit";
import { holdsDefault } from "../rows/unkept";
import type { Rewrite } from "../rows/vacate";
import { wholeRow } from "../rows/whole-row";
import { entriesBeyond } from "../rows/write-rows";
import type { NetChange } from "./net-changes";

/** How to take back what a changeset did to one record. */
export interface Reversal {
  /** `undefined` where it is as it was already. */
  rewrite?: Rewrite;
  /** The fields whose later changes that would overwrite. */
  conflicts: string[];
}

/** `isLatest` tells that the record has no version after the changeset. */
export function reversalOf(change: NetChange, live: State | undefined, isLatest: boolean, action: string): Reversal {
  const reversal = uncheckedReversal(change, live, isLatest, action);
  const row = reversal.rewrite?.wanted;
  if (row) checkFit(change.model, { version: change.before!, row, live, action });
  return reversal;
}

function uncheckedReversal(change: NetChange, live: State | undefined, isLatest: boolean, action: string): Reversal {
  const { model, before, after } = change;
  const { table } = model;
  if (!before) {
    if (!after || !live) return { conflicts: [] };
    // A field that is newer than the changeset has no value there to compare with, but it began with its default.
    const filledIn = model.fields.filter(
      (field) =>
        !isLatest &&
        field.keys.some((key) => !(key in after.state || model.minor.has(key))) &&
        !holdsDefault(field, live),
    );
    const edited = [...departures(model, after, live), ...filledIn.flatMap(({ keys }) => keys)];
    return { rewrite: { table, live }, conflicts: fieldsWith(model, edited) };
  }

  const then = wholeRow(model, before, action);
  if (!after && !live) return { rewrite: { table, live, wanted: then }, conflicts: [] };
  const left = after ? wholeRow(model, after, action) : {};
  const holds = (row: State, key: string, other: State): boolean =>
    key in row && agree(model, key, row[key], other[key]);
  const changed = model.fields.filter(({ keys }) =>
    keys.some((key) => key in then && !model.bookkeeping.has(key) && !holds(left, key, then)),
  );
  if (changed.length === 0) return { conflicts: [] };
  if (!live) return { rewrite: { table, live, wanted: then }, conflicts: changed.map(({ path }) => path) };

  const wanted: State = {};
  const conflicts: string[] = [];
  for (const { keys, link, path } of changed) {
    if (keys.every((key) => holds(then, key, live))) continue;
    if (link && after) {
      // Links are a set: taking back some leaves the others as they are now.
      const [old, made, now] = [then, left, live].map((row) => row[link.name]);
      const kept = entriesBeyond(link, now, entriesBeyond(link, made, old));
      const list: StoredValue = [...kept, ...entriesBeyond(link, entriesBeyond(link, old, made), kept)];
      if (!agree(model, link.name, list, now)) wanted[link.name] = list;
      continue;
    }
    if (!keys.every((key) => holds(left, key, live))) {
      // Minor fields change without a trace in history, so their later values are simply kept.
      if (model.minor.has(keys[0])) continue;
      conflicts.push(path);
    }
    for (const key of keys) wanted[key] = then[key];
  }
  return { rewrite: Object.keys(wanted).length > 0 ? { table, live, wanted } : undefined, conflicts };
}
