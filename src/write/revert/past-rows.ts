import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { WriteScope } from "../../capture/entry/scope";
import { supersededAmong } from "../../store/reuses";
import { recordsHolding } from "../../store/value-lookup";
import type { LiveRows } from "../rows/live-rows";
import { describeRelation, isOfClass, type Plan, type Step } from "../../model/relation-plan";
import { restoredState } from "../rows/restored-state";
import { type Found, isComplete, type ReadStep } from "../rows/row-graph";
import type { ReadVersions } from "./version-to-restore";

const inKeyOrder = new Intl.Collator("en", { numeric: true });

/**
 * Finds children as they were at a moment. Rows that have no history are taken as they are now.
 * `superseded` holds the found rows whose key has since gone to another record. What is live under it is not theirs.
 */
export function pastRows(
  work: Pick<WriteScope, "db">,
  versionsThen: ReadVersions,
  rows: LiveRows,
  superseded: Set<State>,
): ReadStep {
  return async (step, parents) => {
    const { table, relation, near, far } = step;
    const { model } = table;
    const present = await rows.along(
      step,
      parents.filter((row) => !superseded.has(row)),
    );
    if (!model || !hasHistory(step)) return present.map((row) => ({ row, live: row }));

    const live = new Map(present.map((row) => [model.idOf(row), row]));
    const keys = parents.map((row) => near.map(({ name }) => row[name]));
    const ids = [...new Set([...live.keys(), ...(await recordsHolding(work.db, model, far, keys))])];
    const versions = await versionsThen(model, ids);
    const then = [...versions.values()].filter((version) => version !== null);
    const earlier = new Set([...(await supersededAmong(work.db, model, then))].map(({ entityId }) => entityId));
    const wanted = new Set(parents.map((row) => table.keyText(row, near)));
    const belonged = ids.sort(inKeyOrder.compare).filter((id) => {
      const state = versions.has(id) ? versions.get(id)?.state : live.get(id);
      if (!state || !isComplete(state, far) || !isOfClass(table, state, relation.inverseEntityMetadata)) return false;
      const parent = table.keyText(state, far);
      return wanted.has(parent) || (live.has(id) && !earlier.has(id) && parent === table.keyText(live.get(id)!, far));
    });
    const elsewhere = belonged.filter((id) => !live.has(id)).map((id) => model.rowOfId(id));
    for (const row of await rows.find(table, elsewhere, model.key)) live.set(model.idOf(row), row);

    return belonged.map((id): Found => {
      const version = versions.get(id) ?? undefined;
      const own = earlier.has(id) ? undefined : live.get(id);
      const row = { ...own, ...(version && restoredState(model, version)) };
      if (earlier.has(id)) superseded.add(row);
      return { row, version, live: own };
    });
  };
}

/** Refuses relations that cannot be taken from the past. To be reverted, children must have a history. */
export function checkPastPlan({ steps }: Plan, call: "revert" | "branch" | "fork"): void {
  for (const step of steps) {
    const { relation, table } = step;
    const cannot = `Cannot ${call}() with ${describeRelation(relation)}`;
    if (step.link) {
      throw new VersioningError(
        "NOT_SUPPORTED",
        `${cannot}: those links are part of the state of each ${relation.inverseEntityMetadata.name}. Revert these, ` +
          `or undo() the changeset.`,
      );
    }
    if (call === "revert" && !hasHistory(step)) {
      throw new VersioningError(
        "NOT_VERSIONED",
        `${cannot}: no history of ${table.entityName} holds that relation. Version it, or leave it out of "relations".`,
      );
    }
    checkPastPlan(step.planFor({}), call);
  }
}

/** Whether history tells which rows a step led to. */
function hasHistory({ table, far }: Step): boolean {
  return far.every((column) => table.model?.columns.includes(column));
}
