import type { Loss } from "../../base/data-loss";
import { type CallScope, transact } from "../../capture/entry/scope";
import type { Point } from "../../read/history/when";
import { batchesOf, type BatchOptions, recordIds } from "../batches";
import { consequencesOf, lossOf } from "../rows/consequences";
import { planBatch, recordsAtPoint, type Replay } from "./replay-batch";

/** The search ends once it has found this many. */
const ENOUGH = 1000;

/** What a replay would destroy for good or could not take back, found before its first batch is written. */
export async function replayLosses(
  scope: CallScope,
  replay: Replay,
  point: Point | undefined,
  { batchSize, signal }: BatchOptions,
): Promise<Loss[]> {
  const losses = new Map<string, Loss>();
  for (const model of replay.overwrite || replay.moment ? replay.models : []) {
    const fields = model.fields.map(({ path }) => path);
    const unknown = "would be left as it is, since its version of that moment has been pruned or erased";
    const records = recordIds(model, { point, columns: model.table.columns });
    for await (const ids of batchesOf(scope, model, { batchSize, signal }, records)) {
      const found = await transact(scope, async (work) => {
        const states = await recordsAtPoint(work, replay, model, ids);
        const rewrites = replay.overwrite ? await planBatch(work, replay, model, states, []) : [];
        const removed = states.filter(({ isRemoved }) => isRemoved);
        return [
          ...removed.map(({ entityId }) => lossOf(model.table, model.rowOfId(entityId), fields, unknown)),
          ...(await consequencesOf(work, rewrites)).losses,
        ];
      });
      for (const loss of found) losses.set(loss.message, loss);
      if (losses.size >= ENOUGH) return [...losses.values()];
    }
  }
  return [...losses.values()];
}
