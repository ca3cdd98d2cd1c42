import { DataLossError, type Loss } from "../../base/data-loss";
import { VersioningError } from "../../base/errors";
import { checkChoice } from "../../base/options-check";
import { type CallScope, transact } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { Moment } from "../../read/history/moment";
import { type Point, pointOf, type When } from "../../read/history/when";
import { batchesOf, type BatchOptions, checkBatchOptions, recordIds, rowKeys, Walk } from "../batches";
import { departures } from "../rows/agreement";
import { entriesBeyond } from "../rows/write-rows";
import { ACTION, type Pass, type RecordAtPoint, recordsAtPoint, type Replay, replayBatch } from "./replay-batch";
import { replayLosses } from "./replay-check";

/** The options of `replay()`. */
export interface ReplayOptions extends BatchOptions {
  /** Default: now. */
  at?: When;
  /** Change and delete rows that are there. Without it, the tables may hold only rows that the replay would write. */
  overwrite?: boolean;
  /** Give up what history cannot bring back, and leave the records whose state then is no longer known. */
  force?: boolean;
  /** Only look for such losses. */
  dryRun?: boolean;
  /** Runs TypeORM's listeners and subscribers for each row that is written. What they change is stored and recorded. */
  listeners?: boolean;
}

/** What `replay()` did. */
export interface ReplayResult {
  /** How many records it wrote. */
  written: number;
  /** Of a dry run. Absent if there is none. */
  losses?: Loss[];
}

/** Rebuilds tables from history. */
export async function replay(
  scope: CallScope,
  chosen: readonly Model[],
  options: ReplayOptions = {},
): Promise<ReplayResult> {
  checkBatchOptions("replay()", options, ["at", "overwrite", "force", "dryRun", "listeners"]);
  for (const name of ["overwrite", "force", "dryRun", "listeners"] as const)
    checkChoice("replay()", name, options[name], [true, false]);
  const { at, overwrite = false, force = false, listeners = false, dryRun } = options;
  const point = at === undefined ? undefined : pointOf("replay()", at);
  const moment = point === undefined ? undefined : await transact(scope, (work) => Moment.at(work, point));
  const models = parentsFirst(chosen);
  const job: Replay = { models, moment, overwrite, force, listeners, undeclared: new Map() };
  for (const model of overwrite ? [] : models) await checkEmpty(scope, job, point, model, options);
  const losses = dryRun || !force ? await replayLosses(scope, job, point, options) : [];
  if (dryRun) return { written: 0, ...(losses.length > 0 && { losses }) };
  if (losses.length > 0)
    throw new DataLossError(ACTION, losses, "Choose a later moment, or pass force: true to accept that");

  // Rows first, then the links that had to wait for rows, then removals with children first.
  const stages: (() => Promise<void>)[][] = [[], [], []];
  let written = 0;
  for (const [place, model] of models.entries()) {
    const postponed = model.links.filter(({ target }) => models.includes(target.parent.model!, place));
    const passes: (Pass | false)[] = [
      { removes: false, postponed },
      postponed.length > 0 && { removes: false, postponed: [], onlyLinks: listeners },
      (overwrite || point !== undefined) && { removes: true, postponed: [] },
    ];
    const records = recordIds(model, { point, columns: model.table.columns });
    const planned = passes.flatMap((pass) => (pass ? records : []));
    const walk = new Walk(scope, model.entityType, options, planned);
    passes.forEach((pass, stage) => {
      if (!pass) return;
      stages[stage].push(async () => {
        for await (const ids of walk.over(records)) {
          written += await transact(scope, (work) => replayBatch(work, job, model, ids, pass));
        }
      });
    });
  }
  for (const run of [...stages[0], ...stages[1], ...stages[2].reverse()]) await run();
  return { written };
}

/** Where tables refer to each other in a circle, any of them comes first. */
function parentsFirst(models: readonly Model[]): Model[] {
  const [open, ordered] = [new Set(models), [] as Model[]];
  const visit = (model: Model | undefined): void => {
    if (!model || !open.delete(model)) return;
    for (const { parent } of [...model.table.foreignKeys, ...model.links.map((link) => link.target)])
      visit(parent.model);
    ordered.push(model);
  };
  models.forEach(visit);
  return ordered;
}

/** Accepts only rows that an interrupted replay could have left, or that the application has written since. */
async function checkEmpty(
  scope: CallScope,
  job: Replay,
  point: Point | undefined,
  model: Model,
  { batchSize, signal }: BatchOptions,
): Promise<void> {
  const isForeign = ({ live, version }: RecordAtPoint): boolean => {
    if (!live || !model.covers(live)) return false;
    if (!version) return true;
    return departures(model, version, live).some((key) => {
      const link = model.links.find(({ name }) => name === key);
      return !link || entriesBeyond(link, live[key], version.state[key]).length > 0;
    });
  };
  for await (const keys of batchesOf(
    scope,
    model,
    { batchSize, signal },
    rowKeys(model, { point, columns: model.table.columns }),
  )) {
    const ids = keys.map((key) => model.idOf(key));
    const foreign = (await transact(scope, (work) => recordsAtPoint(work, job, model, ids))).find(isForeign);
    if (!foreign) continue;
    throw new VersioningError(
      "CONFLICT",
      `Cannot replay history: the table of ${model.entityName} is not empty, and ${model.describe(foreign.entityId)} ` +
        `is not what the replay would write. Empty the table, or pass overwrite: true.`,
    );
  }
}
