import type { DeepPartial, FindOptionsRelations, ObjectLiteral } from "typeorm";
import { checkOptionNames } from "../../base/options-check";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { valuesToRow } from "../../model/dehydrate";
import { loadEntity, lockRow } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import type { VersionSelector } from "../../read/history/selector";
import { checkPastPlan, pastRows } from "../revert/past-rows";
import { childVersions, versionToRestore } from "../revert/version-to-restore";
import { isSoftDeleted, LiveRows } from "../rows/live-rows";
import { passValues, type Remedy } from "../rows/obstacles";
import { Planner } from "../rows/relation-plan";
import { checkRenames, restoredState } from "../rows/restored-state";
import { RowGraph } from "../rows/row-graph";
import { copiesOf, type Copy } from "./copies";
import { inheritHistories } from "./inherit";
import { readBack, writeCopies } from "./write-copies";

export interface BranchOptions<T = unknown> {
  /** Written over the copied state. A key that is not generated must be among them. */
  values?: DeepPartial<T>;
  /** Children to copy as they were then, in the shape of TypeORM's find option. */
  relations?: FindOptionsRelations<T>;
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

  const make = async (work: WriteScope): Promise<ObjectLiteral> => {
    const { db, operation } = work;
    const live = await lockRow(work, table, model.rowOfId(entityId), model.key);
    const version = await versionToRestore(work, record, selector, { withChildren: plan.steps.length > 0 });
    const action = `${event} ${model.describe(entityId)} at ${version.version ? `version ${version.version}` : "a draft"}`;
    const graph = new RowGraph();
    graph.add(table, { row: { ...live, ...restoredState(model, version) }, version }, plan);
    if (plan.steps.length > 0) {
      const read = pastRows(
        work,
        await childVersions(work, record, selector, version, action),
        new LiveRows(db, catalog),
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
    await writeCopies({ writer: operation, action, remedy, supplying: "Revert that record first" }, copies);

    await readBack(db, versioned);
    for (const { table: each, row, source } of versioned) {
      operation.intend(each.model!, each.model!.idOf(row), { event, sourceId: source.version!.id });
    }
    if (event === "branch" && work.runtime.records(operation.context))
      await inheritHistories(work, graph, records, action);
    return (await loadEntity(work, table, model.keyOfId(model.idOf(copies[0].row))))!;
  };
  return transact(scope, make, options);
}

function remedy({ depth }: Copy): Remedy {
  return depth === 0 ? passValues : () => `leave that relation out of "relations"`;
}
