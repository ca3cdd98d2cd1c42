import type { State } from "../../../entities/state";
import { type CallScope, reading, type WriteScope } from "../../capture/entry/scope";
import type { Intent } from "../../capture/record/operation";
import type { Outcome } from "../../capture/record/outcomes";
import { isRecorded } from "../../capture/record/policy";
import { writeVersions } from "../../capture/record/recorder";
import type { Model } from "../../model/model";
import { loadLastVersions } from "../../read/as-of/in-force";
import { readStates } from "../../store/table-rows";
import { departures } from "../rows/agreement";
import { restoredState } from "../rows/restored-state";

/**
 * - `differs`: a row is not what its latest version says.
 * - `untracked`: a row has no history, or one that ends in a deletion.
 * - `missing`: a history does not end in a deletion, but there is no row.
 */
export type ProblemKind = "differs" | "untracked" | "missing";

/** The change that history has missed. */
export interface Disagreement extends Outcome {
  kind: ProblemKind;
  keys: string[];
}

/** Compares at most a page of records with their history. Unless `locking`, a write in between can look like one. */
export async function disagreements(
  scope: CallScope,
  model: Model,
  entityIds: readonly string[],
  locking = "",
): Promise<Disagreement[]> {
  const rows = await reading(scope, (db) => readStates(db, model, entityIds, locking), "master");
  const heads = await loadLastVersions(scope, model, entityIds);
  return entityIds.flatMap((entityId): Disagreement[] => {
    const [found, head] = [rows.get(entityId), heads.get(entityId)];
    const row = found && model.covers(found) ? found : null;
    // What an entity's `auto` and `when` leave unrecorded is meant to be.
    if (!head || head.event === "delete") {
      const isUntracked = row && isRecorded(model, null, row);
      return isUntracked ? [{ entityId, kind: "untracked", keys: [], before: row, after: row }] : [];
    }
    const keys = row ? departures(model, head, row) : [];
    if (row && keys.length === 0) return [];
    const last: State = { ...model.stateOf(head.state), ...(model.options.onStore && restoredState(model, head)) };
    const before = row ? { ...row, ...Object.fromEntries(keys.map((key) => [key, last[key]])) } : last;
    if (!isRecorded(model, before, row)) return [];
    return [{ entityId, kind: row ? "differs" : "missing", keys, before, after: row }];
  });
}

/** Gives each of these locked records the version that makes its history agree with the table. */
export async function recordDisagreements(
  { operation }: WriteScope,
  model: Model,
  found: Disagreement[],
  intent: Intent = {},
  { prunes = true } = {},
): Promise<number> {
  for (const { entityId, kind } of found) {
    operation.intend(model, entityId, { ...(kind === "untracked" && { event: "baseline" }), ...intent, force: true });
  }
  return found.length > 0 ? (await writeVersions(operation, model, found, { prunes })).length : 0;
}
