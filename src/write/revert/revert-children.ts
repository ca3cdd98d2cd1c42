import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import type { WriteScope } from "../../capture/entry/scope";
import type { Intent } from "../../capture/record/operation";
import type { Link } from "../../model/link";
import type { ResolvedRecord } from "../../read/history/record";
import { differing } from "../../store/patches";
import { LiveRows } from "../rows/live-rows";
import { putRow } from "../rows/put-row";
import type { Plan } from "../rows/relation-plan";
import { removeRows } from "../rows/remove-rows";
import { type GraphRow, RowGraph } from "../rows/row-graph";
import { type Rewrite, vacateUniqueValues } from "../rows/vacate";
import { inWaves, nullableOf } from "../rows/write-order";
import type { Moment } from "./moment";
import { pastRows } from "./past-rows";

/** A record's revert that takes its children along. */
export interface FamilyRevert {
  record: ResolvedRecord;
  version: EntityVersion;
  /** Its locked row. */
  live: State | undefined;
  wanted: State;
  plan: Plan;
  moment: Moment;
  /** For the children's versions. */
  intent: Intent;
  action: string;
  /** What reverting a child to a version writes. */
  wantedOf(record: ResolvedRecord, version: EntityVersion, live: State | undefined): Promise<State>;
}

/** Writes a record and restores, re-creates or removes its children. Returns whether a child changed. */
export async function revertFamily(work: WriteScope, job: FamilyRevert): Promise<boolean> {
  const { record, version, live, wanted, plan, moment, action } = job;
  const { operation, runtime } = work;
  const rows = new LiveRows(work.db, runtime.catalog, runtime.dialect.lock("values"));
  const past = new RowGraph();
  const root = past.add(record.model.table, { row: { ...version.state, ...live, ...wanted }, live }, plan);
  await past.follow(pastRows(work, moment, rows));
  past.connect();
  const { present, newcomers, strays } = await presentFamily(past, rows, moment);

  const rewrites = new Map<GraphRow, Rewrite>([[root, { table: root.table, live, wanted }]]);
  for (const node of [...past.rows, ...strays].filter((each) => each.version)) {
    const { table } = node;
    const child = { model: table.model!, entityId: node.version!.entityId };
    const state = strays.has(node) ? node.row : await job.wantedOf(child, node.version!, node.live);
    for (const { name } of node.plans[0]?.unlinked ?? []) delete state[name];
    if (node.live && Object.keys(differing(state, node.live)).length === 0) continue;
    rewrites.set(node, { table, live: node.live, wanted: state });
    operation.intend(child.model, child.entityId, { ...job.intent, sourceId: node.version!.id });
  }
  for (const { table, row } of newcomers) operation.intend(table.model!, table.model!.idOf(row), job.intent);

  // Newcomers go first, to free their unique values, unless a row that stays refers to them until it is rewritten.
  const late = new Set(present.rows.filter((node) => !newcomers.has(node)));
  for (const node of late) for (const { to } of node.references) late.add(to);
  const [before, after] = [false, true].map((isLate) => [...newcomers].filter((node) => late.has(node) === isLate));
  await removeRows(operation, before, action);
  const leaving = after.map(({ table, row }): Rewrite => ({ table, live: { ...row } }));
  await vacateUniqueValues(operation, [...rewrites.values(), ...leaving]);
  past.connect(strays);
  await rewrite(work, past, rewrites, (node) => (node === root ? action : `${action} with ${describe(node)}`));
  await removeRows(operation, after, action);
  return rewrites.size > 1 || newcomers.size > 0;
}

/**
 * The live rows of a past family with their present children. Of those that were not in it, `newcomers` did not exist
 * then, while `strays` had another parent: the `row` of each is that parent's key.
 */
async function presentFamily(
  past: RowGraph,
  rows: LiveRows,
  moment: Moment,
): Promise<{ present: RowGraph; newcomers: Set<GraphRow>; strays: Set<GraphRow> }> {
  const present = new RowGraph();
  const [absent, strays] = [new Set<State>(), new Set<GraphRow>()];
  for (const { table, live, plans } of past.rows) {
    for (const plan of live ? plans : []) present.add(table, { row: { ...live } }, plan);
  }
  await present.follow(async (step, parents) => {
    const { table, far, key } = step;
    const model = table.model!;
    const others = (await rows.along(step, parents)).filter((row) => !past.get(table, row));
    const versions = await moment.versions(
      model,
      others.map((row) => model.idOf(row)),
    );
    for (const live of others) {
      const version = versions.get(model.idOf(live));
      if (version === null) absent.add(live);
      if (!version || far !== key.columns || far.some(({ name }) => !(name in version.state))) continue;
      const row = Object.fromEntries(far.map(({ name }) => [name, version.state[name]]));
      strays.add({ table, row, version, live, depth: 1, plans: [], references: [] });
      present.add(table, { row: live });
    }
    return others.filter((row) => absent.has(row)).map((row) => ({ row }));
  });
  present.connect();
  return { present, strays, newcomers: new Set(present.rows.filter(({ row }) => absent.has(row))) };
}

/** Writes each row after the deleted ones that it refers to are back. What refers ahead is written in a second pass. */
async function rewrite(
  work: WriteScope,
  past: RowGraph,
  rewrites: Map<GraphRow, Rewrite>,
  action: (node: GraphRow) => string,
): Promise<void> {
  const missing = new Set([...rewrites.keys()].filter(({ live }) => !live));
  const linksOf = (node: GraphRow): Link[] => node.table.model!.links.filter(({ target }) => past.has(target.parent));
  for (const node of rewrites.keys()) node.references = node.references.filter(({ to }) => missing.has(to));
  const secondPass: [GraphRow, State, State][] = [];
  for (const node of inWaves([...rewrites.keys()]).flat()) {
    const { table, live, wanted = {} } = rewrites.get(node)!;
    const ahead = node.references.filter(({ to }) => to !== node && missing.has(to)).flatMap(nullableOf);
    const [now, later]: State[] = [{ ...wanted }, {}];
    for (const { name } of [...ahead, ...(missing.size > 0 ? linksOf(node) : [])]) {
      if (!(name in wanted)) continue;
      later[name] = wanted[name];
      if (table.column(name)) now[name] = null;
      else delete now[name];
    }
    const row = await putRow(work, table, live, now, action(node));
    missing.delete(node);
    if (Object.keys(later).length > 0) secondPass.push([node, { ...live, ...row }, later]);
  }
  for (const [node, row, later] of secondPass) await putRow(work, node.table, row, later, action(node));
}

function describe({ table, version }: GraphRow): string {
  return table.model!.describe(version!.entityId);
}
