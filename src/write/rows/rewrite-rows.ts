import type { State, StoredValue } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import type { WriteScope } from "../../capture/entry/scope";
import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import type { Table } from "../../model/table";
import type { Consequences } from "./consequences";
import {
  checkRequired,
  checkTargets,
  explainingConstraints,
  isEnforced,
  referenceName,
  type Remedy,
} from "./obstacles";
import { leavePartialIndexes } from "./partial-indexes";
import { removeRows } from "./remove-rows";
import { type GraphRow, keyOfLink, RowGraph } from "./row-graph";
import { placeInTree } from "./trees/place-in-tree";
import { successions } from "./unique-indexes";
import { type Rewrite, vacateUniqueValues } from "./vacate";
import { inWaves, nullableOf } from "./write-order";
import { deleteRows, entriesBeyond, insertRows, patchRows, updateRow } from "./write-rows";

export interface RewriteJob {
  /** Completes "Cannot …" in an error. */
  action: string;
  remedy: Remedy;
  consequences: Consequences;
}

type Write = Rewrite & { wanted: State };

/** Inserts, changes and deletes any rows, each under its own key, in an order that their constraints allow. */
export async function rewriteRows(work: WriteScope, rewrites: readonly Rewrite[], job: RewriteJob): Promise<void> {
  const { operation } = work;
  const writes = rewrites.filter((each): each is Write => each.wanted !== undefined);
  recordDependents(work, job.consequences);
  for (const [{ model }, group] of grouped(job.consequences.undeclared, (each) => each.table)) {
    const rows = group.map(({ row }) => row);
    if (model) await operation.touched(model).noteBefore(rows, false);
  }
  const [lost, gained] = linkChanges(work, rewrites);
  for (const [link, rows] of lost) await deleteRows(operation, link.junction, rows, keyOfLink(link));

  // Rows leave first, to free their unique values, unless one that stays refers to them until it is rewritten.
  const present = new RowGraph();
  const nodes = new Map(
    rewrites.flatMap((each) => (each.live ? [[present.add(each.table, { row: each.live }), each]] : [])),
  );
  present.connect();
  const needed = new Set(present.rows.filter((node) => nodes.get(node)!.wanted ?? job.consequences.deleteLast));
  for (const node of needed) for (const { to } of node.references) needed.add(to);
  const late = [...needed].filter((node) => !nodes.get(node)!.wanted);
  const early = present.rows.filter((node) => !needed.has(node));
  await removeRows(operation, early, job.action);
  await vacateUniqueValues(operation, [...writes, ...late.map((node) => nodes.get(node)!)]);
  await leavePartialIndexes(operation, writes);

  await writeInOrder(work, writes, job);
  for (const [link, rows] of gained) {
    await checkTargets(work.db, link.target, rows, needs(link.owner.parent, link.relation.propertyPath, job));
    await insertRows(operation, link.junction, rows);
  }
  await removeRows(operation, late, job.action);
  for (const [table, group] of grouped(writes, (each) => each.table)) {
    const written = group.every(({ live }) => live)
      ? group.reduce((all, { wanted }) => Object.assign(all, wanted), {})
      : undefined;
    await placeInTree(operation, table, group.map(futureOf), written);
  }
}

/** History can bring back what a cascade takes only from a version, which `auto`, `when` or `minor` might not make. */
function recordDependents({ operation, runtime }: WriteScope, { dependents }: Consequences): void {
  for (const { table, row } of runtime.records(operation.context) ? dependents : []) {
    const { model } = table;
    if (model?.covers(row) && !operation.intentFor(model, model.idOf(row))) {
      operation.intend(model, model.idOf(row), { force: true });
    }
  }
}

/** The junction rows to delete, and those to insert. */
function linkChanges(work: WriteScope, rewrites: readonly Rewrite[]): Map<Link, State[]>[] {
  const [lost, gained] = [new Map<Link, State[]>(), new Map<Link, State[]>()];
  const note = (rows: Map<Link, State[]>, link: Link, owner: State, entries: StoredValue[]): void => {
    if (!rows.has(link)) rows.set(link, []);
    for (const entry of entries) rows.get(link)!.push(link.rowOf(owner, entry));
  };
  for (const { table, live, wanted } of rewrites) {
    for (const link of work.runtime.catalog.linksOf(table).filter(({ name }) => !wanted || name in wanted)) {
      const [now, then] = [live?.[link.name], wanted?.[link.name]];
      if (live) note(lost, link, live, entriesBeyond(link, now, then));
      note(gained, link, { ...live, ...wanted }, entriesBeyond(link, then, now));
    }
  }
  return [lost, gained];
}

/** Writes each row after those that it needs. Where rows need each other, a reference is filled in afterwards. */
async function writeInOrder(work: WriteScope, writes: readonly Write[], job: RewriteJob): Promise<void> {
  const { operation } = work;
  const future = new RowGraph();
  const writeOf = new Map(writes.map((each) => [future.add(each.table, { row: futureOf(each) }), each]));
  future.connect();
  const sets = (node: GraphRow, columns: Column[]): boolean =>
    columns.some(({ name }) => name in writeOf.get(node)!.wanted);
  for (const node of future.rows) {
    node.references = node.references.filter(
      ({ to, columns, referenced }) => to !== node && sets(node, columns) && sets(to, referenced),
    );
  }
  for (const [table, group] of grouped(future.rows, (node) => node.table)) {
    for (const key of table.foreignKeys.filter(isEnforced)) {
      const outward = group.filter((node) => sets(node, key.columns) && !future.target(key, node.row));
      const rows = outward.map(({ row }) => row);
      await checkTargets(work.db, key, rows, needs(table, referenceName(key), job));
    }
    const nodeOf = new Map(group.map((node) => [writeOf.get(node)!, node]));
    for (const [taker, holder] of await successions(work.db, table, [...nodeOf.keys()])) {
      nodeOf.get(taker)!.references.push({ to: nodeOf.get(holder)!, columns: [], referenced: [] });
    }
  }

  const waiting = new Set(future.rows);
  const postponed: [GraphRow, State][] = [];
  const withoutAhead = (node: GraphRow): Write => {
    const write = writeOf.get(node)!;
    const ahead = node.references.filter(({ to }) => waiting.has(to)).flatMap(nullableOf);
    if (ahead.length > 0) postponed.push([node, Object.fromEntries(ahead.map(({ name }) => [name, node.row[name]]))]);
    return { ...write, wanted: { ...write.wanted, ...Object.fromEntries(ahead.map(({ name }) => [name, null])) } };
  };
  for (const wave of inWaves(future.rows)) {
    for (const [table, group] of grouped(wave.map(withoutAhead), (each) => each.table)) {
      const rows = group.map(({ wanted }) => wanted);
      await explainingConstraints(table, rows, job.action, () => writeWave(work, table, group, job), job.remedy);
    }
    for (const node of wave) waiting.delete(node);
  }
  for (const [table, group] of grouped(postponed, ([node]) => node.table)) {
    const patches = group.map(([{ row }, values]) => [row, values] as const);
    const rows = patches.map(([, values]) => values);
    await explainingConstraints(table, rows, job.action, () => patchRows(operation, table, patches), job.remedy);
  }
}

async function writeWave({ operation, db }: WriteScope, table: Table, writes: Write[], job: RewriteJob): Promise<void> {
  for (const { live, wanted } of writes) if (live) await updateRow(operation, table, live, wanted);
  const rows = writes.flatMap(({ live, wanted }) => (live ? [] : [wanted]));
  for (const row of rows) {
    checkRequired(table, row, `${job.action}, which brings back ${table.entityName} ${table.keyText(row)}`, job.remedy);
  }
  const shapeOf = (row: State): string => table.columns.map(({ name }) => Number(name in row)).join("");
  for (const alike of grouped(rows, shapeOf).values()) await insertRows(operation, table, alike);
  for (const column of table.columns.filter(({ isIncrement }) => isIncrement && rows.length > 0)) {
    await table.dialect.advanceGenerator(db, table, column);
  }
}

function needs(table: Table, field: string, { action }: RewriteJob): (target: string) => string {
  return (target) =>
    `Cannot ${action}: ${table.entityName}.${field} needs ${target}, which does not exist. Restore that first.`;
}

function futureOf({ live, wanted }: Write): State {
  return { ...live, ...wanted };
}
