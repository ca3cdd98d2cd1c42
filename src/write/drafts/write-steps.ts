import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import type { WriteScope } from "../../capture/entry/scope";
import type { Intent } from "../../capture/record/operation";
import { differing } from "../../store/patches";
import { without } from "../../store/rewrite";
import { consequencesOf } from "../rows/consequences";
import { deleteDateOf } from "../rows/live-rows";
import type { Remedy } from "../rows/obstacles";
import { putRow } from "../rows/put-row";
import { rewriteRows } from "../rows/rewrite-rows";
import { isComplete } from "../rows/row-graph";
import type { Rewrite } from "../rows/vacate";
import { softDeleteRows } from "../rows/write-rows";
import type { Step } from "./steps";

export interface Publishing {
  /** Completes "Cannot …". */
  action: string;
  remedy: Remedy;
  intent: Intent;
}

/** The updates and deletions among some steps. */
export function rewritesOf(steps: readonly Step[]): Rewrite[] {
  return steps.flatMap(({ model: { table }, live, wanted, action }): Rewrite[] => {
    if (!live || action === "softDelete") return [];
    return action === "delete" ? [{ table, live }] : [{ table, live, wanted: differing(wanted, live) }];
  });
}

/** Writes in the order of `save()`: new records, so that their keys are known, then changes and deletions. */
export async function writeSteps(work: WriteScope, steps: readonly Step[], job: Publishing): Promise<void> {
  const { operation } = work;
  const { action, remedy, intent } = job;
  const [root] = steps;
  if (steps.length === 1) await putRow(work, root.model.table, root.live, root.wanted, action, remedy);
  else {
    await insertNew(work, steps, job);
    for (const step of steps) if (step.live) resolve(step);
    const rewrites = rewritesOf(steps);
    await rewriteRows(work, rewrites, { action, remedy, consequences: await consequencesOf(work, rewrites) });
    const hidden = steps.filter((step) => step.action === "softDelete" && step.live);
    for (const [table, group] of grouped(hidden, ({ model }) => model.table)) {
      const keys = group.map(({ live }) => live!);
      await softDeleteRows(operation, table, deleteDateOf(table)!, keys);
    }
  }
  for (const { model, live, wanted } of steps) {
    for (const row of live ? [live, { ...live, ...wanted }] : []) operation.intend(model, model.idOf(row), intent);
  }
}

/** Inserts each new record after those that it needs. Its links, and references in a circle, are left in `wanted`. */
async function insertNew(work: WriteScope, steps: readonly Step[], { action, remedy }: Publishing): Promise<void> {
  const waiting = new Set(steps.filter((step) => step.action === "create" && !step.live));
  const needs = new Map([...waiting].map((step) => [step, needsOf(step, waiting)]));
  while (waiting.size > 0) {
    const ahead = (step: Step): Need[] => needs.get(step)!.filter(({ target }) => waiting.has(target));
    const all = [...waiting];
    const ready = all.filter((step) => ahead(step).length === 0);
    const next = ready.length > 0 ? ready : [all.find((step) => ahead(step).every((need) => need.canWait)) ?? all[0]];
    for (const step of next) {
      const { table, links } = step.model;
      resolve(step);
      const later = [...links.map(({ name }) => name), ...ahead(step).flatMap(({ keys }) => keys)];
      const now = without(step.wanted, later);
      step.live = await putRow(work, table, undefined, now, `${action}, which adds a ${table.entityName}`, remedy);
      step.wanted = without(step.wanted, Object.keys(now));
      waiting.delete(step);
    }
  }
}

interface Need {
  target: Step;
  keys: string[];
  canWait: boolean;
}

/** The new records that a new one refers to: as objects, or by the keys that the application gave them. */
function needsOf(step: Step, others: ReadonlySet<Step>): Need[] {
  const { model, wanted, pending } = step;
  const byKey = model.table.foreignKeys
    .filter(({ columns }) => isComplete(wanted, columns))
    .flatMap(({ parent, columns, referenced }) => {
      const text = parent.keyText(wanted, columns);
      const isTarget = (other: Step): boolean =>
        other !== step && other.model.table === parent && parent.keyText(other.wanted, referenced) === text;
      return [...others].filter(isTarget).map((target) => ({ target, columns }));
    });
  const byObject = pending.map(({ reference: { columns }, target }) => ({ target, columns }));
  return [...byKey, ...byObject]
    .filter(({ columns }) => columns.length > 0)
    .map(({ target, columns }) => ({
      target,
      keys: columns.map(({ name }) => name),
      canWait: columns.every(({ metadata }) => metadata.isNullable),
    }));
}

/** Gives a step the keys of those of its new records that have been inserted. */
function resolve(step: Step): void {
  for (const { reference, target } of step.pending) {
    const row: State | undefined = target.live;
    if (row) Object.assign(step.wanted, reference.to(row, { ...step.live, ...step.wanted }));
  }
}
