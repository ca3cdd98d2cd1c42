import { checkChoice, checkCount } from "../../base/options-check";
import { pagesOf } from "../../base/sql/pages";
import { type CallScope, reading, transact } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { readByKeys } from "../../store/table-rows";
import { type BatchOptions, checkBatchOptions, recordIds, rowKeys, Walk } from "../batches";
import { fieldsWith } from "../rows/agreement";
import { disagreements, type ProblemKind, recordDisagreements } from "./disagreements";
import { type UnclaimedHistory, unclaimedHistory } from "./unclaimed";

/** The options of `verify()`. */
export interface VerifyOptions extends BatchOptions {
  /** Give each record that has a problem the version that it lacks. */
  record?: boolean;
  /** How many problems to list. All are counted. Default: 100. */
  maxProblems?: number;
}

/** A record whose row and history disagree. */
export interface Problem {
  /** The entity's name in history. */
  entityType: string;
  /** The record's key, as text. */
  entityId: string;
  /** How the two disagree. */
  kind: ProblemKind;
  /** For `differs`. */
  fields?: string[];
}

/** What `verify()` found. */
export interface VerifyResult {
  /** Whether no problem was found. */
  ok: boolean;
  /** Rows, and histories without a row. */
  checked: number;
  /** How many problems of each kind there are, listed or not. */
  counts: Record<ProblemKind, number>;
  /** The first `maxProblems` of them. */
  problems: Problem[];
  /** How many versions `record` made. */
  recorded: number;
  /** History that no entity reads, if there is any. It counts against `ok` where it has an `entity`. */
  unclaimed?: UnclaimedHistory[];
}

/** Reports where tables and history disagree. */
export async function verify(
  scope: CallScope,
  models: readonly Model[],
  options: VerifyOptions = {},
): Promise<VerifyResult> {
  checkBatchOptions("verify()", options, ["record", "maxProblems"]);
  checkChoice("verify()", "record", options.record, [true, false]);
  checkCount("verify()", "maxProblems", options.maxProblems);
  const { maxProblems = 100 } = options;
  const counts = { differs: 0, untracked: 0, missing: 0 };
  const result: VerifyResult = { ok: true, checked: 0, counts, problems: [], recorded: 0 };

  const isWanted = ({ entity }: UnclaimedHistory): boolean =>
    models === scope.runtime.catalog.models || models.some(({ entityName }) => entityName === entity);
  const unclaimed = scope.tenant === undefined ? (await unclaimedHistory(scope)).filter(isWanted) : [];
  if (unclaimed.length > 0) Object.assign(result, { unclaimed, ok: unclaimed.every(({ entity }) => !entity) });

  for (const model of models) {
    for await (const entityIds of candidates(scope, model, options)) {
      result.checked += entityIds.length;
      const suspects = (await disagreements(scope, model, entityIds)).map(({ entityId }) => entityId);
      if (suspects.length === 0) continue;
      // Only with its row locked is a record known not to be in the middle of a write.
      const confirmed = await transact(scope, async (work) => {
        const found = await disagreements(work, model, suspects, scope.runtime.dialect.lock("values"));
        if (options.record) result.recorded += await recordDisagreements(work, model, found);
        return found;
      });
      for (const { entityId, kind, keys } of confirmed) {
        result.ok = false;
        counts[kind]++;
        const fields = kind === "differs" ? { fields: fieldsWith(model, keys) } : {};
        const problem = { entityType: model.entityType, entityId, kind, ...fields };
        if (result.problems.length < maxProblems) result.problems.push(problem);
      }
    }
  }
  return result;
}

/** The records that have a row, and then those that have only a history, a page at a time. */
async function* candidates(scope: CallScope, model: Model, options: BatchOptions): AsyncGenerator<string[]> {
  const [rows, records] = [rowKeys(model), recordIds(model)];
  const walk = new Walk(scope, model.entityType, options, [rows, records]);
  for await (const keys of walk.over(rows)) yield* pagesOf(keys.map((key) => model.idOf(key)));
  for await (const entityIds of walk.over(records)) yield* pagesOf(await withoutRow(scope, model, entityIds));
}

/** Those of the records that have no row. */
export async function withoutRow(scope: CallScope, model: Model, entityIds: readonly string[]): Promise<string[]> {
  const { table, key: by } = model;
  const keys = entityIds.map((id) => model.rowOfId(id));
  const found = await reading(scope, (db) => readByKeys(db, table, keys, { by, columns: by }), "master");
  const present = new Set(found.map((row) => model.idOf(row)));
  return entityIds.filter((id) => !present.has(id));
}
