import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import type { WriteScope } from "../../capture/entry/scope";
import { masked } from "../../capture/record/policy";
import { writeVersions } from "../../capture/record/recorder";
import type { Model } from "../../model/model";
import { loadLastVersions } from "../../read/as-of/in-force";
import { agree } from "../rows/agreement";
import type { Rewrite } from "../rows/vacate";

export interface ReplayedRow extends Rewrite {
  /** All that the record gets, with the links that a later pass writes. */
  target?: State;
}

/**
 * Gives a version to each record in which a replay has overwritten or deleted what its history did not hold: the value
 * of a minor field, or a write that was not recorded.
 */
export async function recordOverwritten(work: WriteScope, rewrites: readonly ReplayedRow[]): Promise<void> {
  const { operation } = work;
  const overwritten = rewrites.filter(({ live }) => live);
  for (const [model, group] of grouped(overwritten, ({ table }) => table.model!)) {
    for (const page of pagesOf(group)) {
      const ids = page.map(({ live }) => model.idOf(live!));
      const heads = await loadLastVersions(work, model, ids);
      const outcomes = page.flatMap(({ live, wanted, target }, at) => {
        const keys = model.keys.filter((key) => !wanted || key in wanted);
        // A later comparison with history passes over minor fields, so its version would not say what they were.
        const writesMinor = wanted && keys.some((key) => model.minor.has(key) && !model.bookkeeping.has(key));
        if (!model.covers(live!) || (!writesMinor && holds(model, heads.get(ids[at]), live!, keys))) return [];
        const after = wanted ? model.stateOf({ ...live, ...target }) : null;
        const before = { ...after, ...Object.fromEntries(keys.map((key) => [key, live![key]])) };
        return [{ entityId: ids[at], before, after }];
      });
      for (const { entityId } of outcomes) operation.intend(model, entityId, { event: "revert", force: true });
      // A later pass reads a record's links from its old version again.
      if (outcomes.length > 0) await writeVersions(operation, model, outcomes, { prunes: model.links.length === 0 });
    }
  }
}

function holds(model: Model, head: EntityVersion | undefined, row: State, keys: readonly string[]): boolean {
  if (!head || head.event === "delete") return false;
  const stored = masked(model, row);
  return keys.every((key) => model.bookkeeping.has(key) || agree(model, key, head.state[key], stored[key]));
}
