import { accessOf } from "../../../capture/entry/access";
import { type CallScope, reading, withRunner } from "../../../capture/entry/scope";
import { obstacleToSets } from "../../../capture/record/as-set";
import { obstacleToInline } from "../../../capture/record/inline";
import type { Obstacle } from "../../../capture/record/obstacle";
import { obstacleIn, seesAllLinks } from "../../../capture/record/recorded";
import { scriptedOptions } from "../../../capture/runtime/check-trigger-options";
import { transformedColumns } from "../../../capture/session/trigger-coordinator";
import { type Model, usesTriggers } from "../../../model/model";
import { type Finding, note } from "./finding";

const NO_HELP = "Nothing, unless these writes are too slow for you.";

const WORDING: Record<Exclude<Obstacle, "scriptedOptions">, [cause: string, remedy: string]> = {
  someClasses: ["only some classes of its table are versioned", "Version the whole hierarchy."],
  auto: [`"auto" leaves out some writes`, `Remove "auto".`],
  diffStorage: [`it has storage: "diff"`, `Use storage: "snapshot", which takes more space.`],
  floatKey: ["its key is a floating-point number", `Name another column in "key".`],
  junction: ["its table is also the junction of a versioned many-to-many", `Put that relation in "except".`],
  listeners: ["listeners have to be given what the triggers recorded", "Read feed() in place of the listeners."],
  sharedTable: ["several versioned entities map its table", `Give them capture: "subscriber".`],
  triggersOfOthers: ["other entities are captured by triggers", `Give all entities the same "capture".`],
  installedTriggers: [
    "triggers that the options do not ask for are installed",
    "Run typeorm-versioned triggers install",
  ],
  noPipelines: ["the driver cannot send several statements at once", "Use a recent pg, without pg-native."],
  notPlain: [
    "its table may do more than a statement says (through a trigger, rule, policy, conflict clause or partition), " +
      "or has an unusual key",
    NO_HELP,
  ],
  mayNotPrune: [
    `"keep" prunes on each write, which the role may not do`,
    "Grant it UPDATE and DELETE on the version table.",
  ],
  hiddenLinks: ["row security may hide some of its links", "Take the policies off its junction table."],
};

/** Names the first thing that keeps a model off the fast path. Where a database has one path only, there is none. */
export async function checkSpeed(scope: CallScope, model: Model): Promise<Finding[]> {
  const { dialect } = scope.runtime;
  if (!dialect.inline && !dialect.setRecorder) return [];
  const slower = (writes: string, cause: string, remedy: string): Finding[] => [
    note(`${writes} take the slower way, through JavaScript: ${cause}.`, remedy),
  ];
  const obstacle = await (dialect.inline ? inlineObstacle : setObstacle)(scope, model);
  const writes = `Writes of ${model.entityName}`;
  if (obstacle === "scriptedOptions") {
    const names = scriptedOptions(model).filter((name) => !dialect.inline || name !== "keep.onWrite");
    const remedy = names.includes("keep.onWrite") ? "Set keep.onWrite to false, and call prune() from a job." : "";
    const others = names.some((name) => name !== "keep.onWrite") ? "Do without such options where speed matters." : "";
    return slower(writes, `it has ${names.map((name) => `"${name}"`).join(", ")}`, `${remedy} ${others}`.trim());
  }
  if (obstacle) return slower(writes, ...WORDING[obstacle]);

  const paths = transformedColumns(model).map(({ metadata }) => metadata.propertyPath);
  if (paths.length === 0) return [];
  const cause = "only its transformer can tell whether such a value has changed";
  return slower(`Updates of ${model.entityName} that set ${paths.join(" or ")}`, cause, NO_HELP);
}

async function inlineObstacle(scope: CallScope, model: Model): Promise<Obstacle | undefined> {
  const { runtime } = scope;
  const obstacle = obstacleToInline(runtime, model);
  if (obstacle || usesTriggers(model)) return obstacle;
  const environment = await withRunner(scope, "master", (runner) =>
    reading({ ...scope, manager: runner.manager }, () => runtime.environments!.of(accessOf(runner).session)),
  );
  return obstacleIn(environment, model) ?? (seesAllLinks(environment, model) ? undefined : "hiddenLinks");
}

async function setObstacle(scope: CallScope, model: Model): Promise<Obstacle | undefined> {
  if (usesTriggers(model)) return undefined;
  const { table } = model;
  const plain = await reading(scope, (db) => table.dialect.setRecorder!.plainTables(db, [table]), "master");
  return obstacleToSets(model) ?? (plain.has(table) ? undefined : "notPlain");
}
