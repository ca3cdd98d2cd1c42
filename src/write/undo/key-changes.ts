import type { EntityVersion } from "../../../entities/entity-version";
import type { Model } from "../../model/model";
import type { NetChange } from "./net-changes";

/**
 * Editing the field that `key` names ends one record and starts another, but the row stays. This joins the two halves
 * by their primary key, so that the row is edited back, and not deleted and made anew without what history lacks.
 */
export function joinKeyChanges(model: Model, changes: readonly NetChange[]): NetChange[] {
  const { table } = model;
  if (model.key === table.primary) return [...changes];
  const rowOf = (version: EntityVersion): string => table.keyText(version.state);
  const ends = new Map(changes.flatMap((change) => (change.after ? [[rowOf(change.after), change]] : [])));
  const [continued, continuing] = [new Set<NetChange>(), new Set<NetChange>()];
  const joined = changes.flatMap((start): NetChange[] => {
    const end = start.before && ends.get(rowOf(start.before));
    if (!end || end === start) return [];
    continued.add(start);
    continuing.add(end);
    return [{ ...end, before: start.before, byPrimaryKey: true }];
  });
  const rest = changes.map((change) => {
    if (!continued.has(change) && !continuing.has(change)) return change;
    const [before, after] = [
      continued.has(change) ? null : change.before,
      continuing.has(change) ? null : change.after,
    ];
    return { ...change, before, after, byPrimaryKey: true };
  });
  return [...joined, ...rest.filter(({ before, after }) => before ?? after)];
}
