import type { DeepPartial, FindOptionsRelations, ObjectLiteral } from "typeorm";
import { checkOptionNames } from "../../base/options-check";
import { accessOf } from "../../capture/entry/access";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { valuesToRow } from "../../model/dehydrate";
import type { Model } from "../../model/model";
import { loadEntity, lockRecord } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import type { VersionSelector } from "../../read/history/selector";
import { without } from "../../store/rewrite";
import { checkPastPlan, pastRows } from "../revert/past-rows";
import { childVersions, versionToRestore } from "../revert/version-to-restore";
import { isSoftDeleted, LiveRows } from "../rows/live-rows";
import { passValues, type Remedy } from "../rows/obstacles";
import { Planner } from "../../model/relation-plan";
import { checkRenames, restoredState } from "../rows/restored-state";
import { checkSameTargets, type Restored } from "../rows/reused-keys";
import { RowGraph } from "../rows/row-graph";
import { copiesOf, type Copy } from "./copies";
import { inheritHistories } from "./inherit";
import { giveUnusedKeys, hasCountedKey, KeyHasHistory } from "./unused-keys";
import { readBack, writeCopies } from "./write-copies";

/** The options of `branch()` and `fork()`. */
export interface BranchOptions<T = unknown> {
  /** Written over the copied state. A key that is not generated must be among them. */
  values?: DeepPartial<T>;
  /** Children to copy as they were then, in the shape of TypeORM's find option. */
  relations?: FindOptionsRelations<T>;
  /** The comment of the new record's version. */
  comment?: string;
}

/** Makes a new record in the state of a version. A branch gets a copy of the history up to it; a fork does not. */
export async function branchOrFork(
  event: "branch" | "fork",
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  options: BranchOptions = {},
): Promise<ObjectLiteral> {
  checkOptionNames(`${event}()`, options, ["values", "relations", "comment"]);
  const { model, entityId } = record;
  const { table } = model;
  const { catalog } = scope.runtime;
  const given = valuesToRow(table, model.allFields, options.values ?? {});
  const plan = new Planner(catalog).plan(model.metadata, options.relations);
  checkPastPlan(plan, event);

  const needUnusedKeys = new Set<Model>();
  const make = async (work: WriteScope): Promise<ObjectLiteral> => {
    const { db, operation } = work;
    const { record: locked, live } = await lockRecord(work, record);
    const version = await versionToRestore(work, record, selector, { withChildren: plan.steps.length > 0 });
    const action = `${event} ${model.describe(entityId)} at ${version.version ? `version ${version.version}` : "a draft"}`;
    const graph = new RowGraph();
    const root = graph.add(table, { row: { ...live, ...restoredState(model, version) }, version }, plan);
    if (plan.steps.length > 0) {
      const read = pastRows(
        work,
        await childVersions(work, record, selector, version, action),
        new LiveRows(db, catalog),
        new Set(locked.superseded ? [root.row] : []),
      );
      await graph.follow(async (step, parents) =>
        (await read(step, parents)).filter(({ row }) => !isSoftDeleted(step.table, row)),
      );
    }
    graph.addJunctionRows(catalog);
    graph.connect();

    const copies = copiesOf(graph);
    const records = copies.filter(({ link }) => !link);
    const versioned = records.filter(({ source }) => source.version);
    for (const { table: each, source, depth } of versioned) {
      checkRenames(each.model!, source.version!, each.model!.fields, depth === 0 ? given : {}, action);
    }
    for (const copy of records) copy.startAfresh();
    copies[0].set(given);
    for (const copy of records) copy.dropUnchangedKeys();
    await checkSameTargets(
      db,
      versioned.map((copy) => keptReferences(copy, graph)),
      action,
      passValues,
    );
    await giveUnusedKeys(db, needUnusedKeys, records);
    await writeCopies({ writer: operation, action, remedy, supplying: "Revert that record first" }, copies);

    await readBack(db, versioned);
    for (const { table: each, row, source } of versioned) {
      operation.intend(each.model!, each.model!.idOf(row), { event, sourceId: source.version!.id });
    }
    if (event === "branch" && work.runtime.records(operation.context))
      await inheritHistories(work, graph, records, action);
    return (await loadEntity(work, table, copies[0].row))!;
  };
  // Inside another operation, such as a subscriber's, a first try would not be rolled back.
  const { queryRunner } = scope.manager;
  const canRetry = !queryRunner || !accessOf(queryRunner).operation;
  for (;;) {
    try {
      return await transact(scope, make, options);
    } catch (error) {
      const taken = error instanceof KeyHasHistory ? error.model : undefined;
      if (!taken || !canRetry || !hasCountedKey(taken) || needUnusedKeys.has(taken)) throw error;
      needUnusedKeys.add(taken);
    }
  }
}

/** What a copy takes from its version, without the references that are going to point at other copies. */
function keptReferences(copy: Copy, graph: RowGraph): Restored {
  const model = copy.table.model!;
  const replaced = [
    ...copy.given,
    ...copy.references.flatMap(({ columns }) => columns.map(({ name }) => name)),
    ...model.links.filter(({ target }) => graph.has(target.parent)).map(({ name }) => name),
  ];
  return { model, version: copy.source.version!, values: without(copy.row, replaced) };
}

function remedy({ depth }: Copy): Remedy {
  return depth === 0 ? passValues : () => `leave that relation out of "relations"`;
}
