import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import type { WriteScope } from "../../capture/entry/scope";
import type { Intent } from "../../capture/record/operation";
import { keyTaken, type ResolvedRecord } from "../../read/history/record";
import { differing } from "../../store/patches";
import { checkNotRedactedSince } from "../../store/redacted-since";
import { supersededAmong } from "../../store/reuses";
import { checkLosses } from "../rows/consequences";
import { deleteDateOf, isSoftDeleted, LiveRows } from "../rows/live-rows";
import { passValues } from "../rows/obstacles";
import type { Plan } from "../../model/relation-plan";
import { checkSameTargets, type Restored } from "../rows/reused-keys";
import { rewriteRows } from "../rows/rewrite-rows";
import { type GraphRow, RowGraph } from "../rows/row-graph";
import type { Rewrite } from "../rows/vacate";
import { softDeleteRows } from "../rows/write-rows";
import type { Returning } from "./deleted-with";
import { pastRows } from "./past-rows";
import type { ReadVersions } from "./version-to-restore";

/** A record's revert that takes its children along. */
export interface FamilyRevert {
  record: ResolvedRecord;
  /** Absent for a record that has no history of its own. */
  version: EntityVersion | undefined;
  /** Its row. */
  live: State | undefined;
  wanted: State;
  plan: Plan;
  versionsThen: ReadVersions;
  action: string;
  /** What reverting a child to a version writes. */
  wantedOf(record: ResolvedRecord, version: EntityVersion, live: State | undefined): Promise<State>;
}

/** What a revert has to do to a record and its children. */
export interface FamilyChanges {
  own: Rewrite;
  /** The children to write or delete. */
  children: Rewrite[];
  /** Which version each written child goes back to. */
  restored: Restored[];
  toSoftDelete: GraphRow[];
}

/** Writes a record, whose row is locked, and restores, re-creates or removes its children. Returns whether a child changed. */
export async function revertFamily(
  work: WriteScope,
  job: FamilyRevert & { intent: Intent; force?: boolean },
): Promise<boolean> {
  const { operation, runtime } = work;
  const { own, children, restored, toSoftDelete } = await familyChanges(work, job, runtime.dialect.lock("values"));
  for (const { model, version } of restored) {
    operation.intend(model, version.entityId, { ...job.intent, sourceId: version.id });
  }
  for (const { table, live } of [
    ...children.filter(({ wanted }) => !wanted),
    ...toSoftDelete.map(({ table, row }) => ({ table, live: row })),
  ]) {
    operation.intend(table.model!, table.model!.idOf(live!), { ...job.intent, event: undefined });
  }
  const consequences = await checkLosses(work, [own, ...children], job);
  // First, since a unique index may leave out the soft-deleted rows.
  for (const [table, group] of grouped(toSoftDelete, (node) => node.table)) {
    await softDeleteRows(
      operation,
      table,
      deleteDateOf(table)!,
      group.map(({ row }) => row),
    );
  }
  await rewriteRows(work, [own, ...children], { action: job.action, remedy, consequences });
  return children.length + toSoftDelete.length > 0;
}

/** Writes a record, whose row is locked, and brings back those that were deleted with it. */
export async function undeleteFamily(
  work: WriteScope,
  own: Rewrite,
  returning: readonly Returning[],
  job: { intent: Intent; action: string; force?: boolean },
): Promise<void> {
  const { action } = job;
  for (const [model, group] of grouped(returning, (each) => each.model)) {
    const versions = group.map(({ version }) => version);
    await checkNotRedactedSince(work.db, model, versions);
    for (const { entityId, id } of versions) work.operation.intend(model, entityId, { ...job.intent, sourceId: id });
  }
  const restored = returning.map((each) => ({ ...each, values: each.wanted }));
  await checkSameTargets(work.db, restored, action, remedy);
  const rewrites = [own, ...returning.map(({ model, live, wanted }) => ({ table: model.table, live, wanted }))];
  await rewriteRows(work, rewrites, { action, remedy, consequences: await checkLosses(work, rewrites, job) });
}

/** Only reads. `locking` is a clause of the dialect's for the children's rows. */
export async function familyChanges(
  work: Pick<WriteScope, "db" | "runtime">,
  job: FamilyRevert,
  locking = "",
): Promise<FamilyChanges> {
  const { record, version, live, wanted, plan, versionsThen, action } = job;
  const rows = new LiveRows(work.db, work.runtime.catalog, locking);
  const past = new RowGraph();
  past.add(record.model.table, { row: { ...version?.state, ...live, ...wanted }, live }, plan);
  const superseded = new Set<State>();
  await past.follow(pastRows(work, versionsThen, rows, superseded));
  for (const { table, version: then } of past.rows.filter(({ row }) => superseded.has(row))) {
    const child = { model: table.model!, entityId: then!.entityId };
    throw keyTaken(child, `${action} with ${child.model.describe(child.entityId)}`);
  }
  const { added, soft, adopted } = await childrenSince(work, past, rows, versionsThen);

  const children: Rewrite[] = [];
  const restored: Restored[] = [];
  for (const node of [...past.rows, ...adopted].filter((each) => each.version)) {
    const { table } = node;
    const child = { model: table.model!, entityId: node.version!.entityId };
    const state = adopted.has(node) ? node.row : await job.wantedOf(child, node.version!, node.live);
    for (const { name } of node.plans[0]?.unlinked ?? []) delete state[name];
    const changes = node.live ? differing(state, node.live) : state;
    if (Object.keys(changes).length === 0) continue;
    children.push({ table, live: node.live, wanted: changes });
    restored.push({ model: child.model, version: node.version!, values: changes });
  }
  await checkSameTargets(work.db, restored, action, remedy);
  for (const { table, row } of added) if (!soft.has(row)) children.push({ table, live: row });
  const toSoftDelete = added.filter(({ table, row }) => soft.has(row) && !isSoftDeleted(table, row));
  const own = { table: record.model.table, live, wanted: live ? differing(wanted, live) : wanted };
  return { own, children, restored, toSoftDelete };
}

function remedy(fields: string): string {
  return `${passValues(fields)} to a revert() of that record`;
}

/**
 * The present children of a past family that were not in it. `added` did not exist then, while `adopted` had another
 * parent: the `row` of each is that parent's key. `soft` has the rows of the added ones whose relation asks for
 * soft deletion.
 */
async function childrenSince(
  { db }: Pick<WriteScope, "db">,
  past: RowGraph,
  rows: LiveRows,
  versionsThen: ReadVersions,
): Promise<{ added: GraphRow[]; soft: Set<State>; adopted: Set<GraphRow> }> {
  const present = new RowGraph();
  const [absent, soft, adopted] = [new Set<State>(), new Set<State>(), new Set<GraphRow>()];
  for (const { table, live, plans } of past.rows) {
    for (const plan of live ? plans : []) present.add(table, { row: { ...live } }, plan);
  }
  await present.follow(async (step, parents) => {
    const { table, far, key } = step;
    const model = table.model!;
    const sides = [step.relation, step.relation.inverseRelation];
    const isSoft = deleteDateOf(table) && sides.some((side) => side?.orphanedRowAction === "soft-delete");
    const others = (await rows.along(step, parents)).filter((row) => !past.get(table, row));
    const versions = await versionsThen(
      model,
      others.map((row) => model.idOf(row)),
    );
    // The row did not exist then if its key was another record's.
    const then = [...versions.values()].filter((version) => version !== null);
    for (const { entityId } of await supersededAmong(db, model, then)) versions.set(entityId, null);
    for (const live of others) {
      const version = versions.get(model.idOf(live));
      if (version === null) absent.add(live);
      if (version === null && isSoft) soft.add(live);
      if (!version || far !== key.columns || far.some(({ name }) => !(name in version.state))) continue;
      const row = Object.fromEntries(far.map(({ name }) => [name, version.state[name]]));
      adopted.add({ table, row, version, live, depth: 1, plans: [], references: [] });
    }
    return others.filter((row) => absent.has(row)).map((row) => ({ row }));
  });
  return { soft, adopted, added: present.rows.filter(({ row }) => absent.has(row)) };
}
