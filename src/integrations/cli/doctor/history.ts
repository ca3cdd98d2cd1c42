import { type CallScope, reading } from "../../../capture/entry/scope";
import type { Model } from "../../../model/model";
import { unclaimedHistory } from "../../../write/verify/unclaimed";
import { counted } from "../../presentation/wording";
import { type Finding, note, problem } from "./finding";

/** A check of a large table stops when it has found this many. */
export const ENOUGH = 1000;

function some(entityIds: readonly string[], noun: string): string {
  const count = entityIds.length >= ENOUGH ? `at least ${counted(ENOUGH, noun)}` : counted(entityIds.length, noun);
  return `${count} (${entityIds.slice(0, 3).join(", ")}${entityIds.length > 3 ? ", …" : ""})`;
}

export function untrackedRows({ entityName }: Model, entityIds: readonly string[]): Finding[] {
  if (entityIds.length === 0) return [];
  const message = `${entityName} has ${some(entityIds, "row")} with no history, which asOf() does not show.`;
  return [problem(message, `Run typeorm-versioned backfill ${entityName}`)];
}

export function missingRows({ entityName }: Model, entityIds: readonly string[]): Finding[] {
  if (entityIds.length === 0) return [];
  const message = `${entityName} has ${some(entityIds, "record")} whose row is gone, with no deletion in the history.`;
  return [problem(message, `Run typeorm-versioned verify ${entityName} --record, or replay to bring the rows back.`)];
}

export async function checkUnclaimed(scope: CallScope): Promise<Finding[]> {
  return (await unclaimedHistory(scope)).map(({ entityType, table, entity, remedy }) =>
    (entity ? problem : note)(`No entity reads the history of "${entityType}" in "${table}".`, remedy),
  );
}

/** Empty where the role sees all rows of the model's table. */
export async function checkRowSecurity(scope: CallScope, model: Model): Promise<Finding[]> {
  const rowSecurity = scope.runtime.dialect.environment?.rowSecurity;
  const restricted = rowSecurity
    ? await reading(scope, (db) => rowSecurity.restrictedModels(db, [model]), "master")
    : [];
  const [table, store] = [model, model.store].map(({ metadata }) => metadata.tablePath);
  return restricted.map(({ historyHasPolicies }) => {
    const what = `Row security on "${table}" hides rows from the role, so they were not matched with their history.`;
    const unrestricted = "Run doctor and verify as a role that it does not restrict.";
    if (historyHasPolicies) return note(what, unrestricted);
    return note(
      `${what} "${store}" has no policies: plain SQL can read the hidden rows there, and calls such as asOf() are refused.`,
      `Give "${store}" policies of its own, as docs/deployment.md shows. ${unrestricted}`,
    );
  });
}
