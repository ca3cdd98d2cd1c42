import { pagesOf } from "../../base/sql/pages";
import { type CallScope, transact } from "../../capture/entry/scope";
import { isWanted } from "../../capture/record/policy";
import { writeVersions } from "../../capture/record/recorder";
import type { Model } from "../../model/model";
import { addLinks, readByKeys } from "../../store/table-rows";
import { batchesOf, type BatchOptions, checkBatchOptions, rowKeys } from "../batches";

/** Gives each row that has no history, or whose history ends in a deletion, a `baseline` version. */
export async function backfill(
  scope: CallScope,
  models: readonly Model[],
  options: BatchOptions = {},
): Promise<{ recorded: number }> {
  checkBatchOptions("backfill()", options);
  let recorded = 0;
  for (const model of models) {
    const { table, store, entityType } = model;
    for await (const keys of batchesOf(scope, model, options, rowKeys(model))) {
      await transact(scope, async ({ db, operation }) => {
        for (const page of pagesOf(keys)) {
          const locked = await readByKeys(db, table, page, { locking: table.dialect.lock("values") });
          const rows = locked.filter((row) => model.covers(row));
          const heads = await store.heads(
            db,
            entityType,
            rows.map((row) => model.idOf(row)),
          );
          const untracked = rows.filter((row) => (heads.get(model.idOf(row))?.event ?? "delete") === "delete");
          await addLinks(db, model.links, untracked);
          const states = untracked
            .map((row) => model.stateOf(row))
            .filter((state) => isWanted(model, "baseline", state));
          const outcomes = states.map((state) => ({ entityId: model.idOf(state), before: state, after: state }));
          for (const { entityId } of outcomes) operation.intend(model, entityId, { event: "baseline", force: true });
          recorded += (await writeVersions(operation, model, outcomes)).length;
        }
      });
    }
  }
  return { recorded };
}
