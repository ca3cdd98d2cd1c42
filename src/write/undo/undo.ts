import { grouped } from "../../base/grouped";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { changesetIdOf } from "../../read/history/changesets";
import { checkPoint, noSuchChangeset, UUID } from "../../read/history/when";
import { LiveRows } from "../rows/live-rows";
import { rewriteRows } from "../rows/rewrite-rows";
import type { Rewrite } from "../rows/vacate";
import { dependents } from "./dependents";
import { netChanges } from "./net-changes";
import { reversalOf } from "./reversal";

export interface UndoOptions {
  /** Overwrite what has changed since. */
  force?: boolean;
  /** Only look for conflicts. */
  dryRun?: boolean;
  comment?: string;
}

/** A record that has changed since, in a way that the undo would destroy. */
export interface UndoConflict {
  entityType: string;
  entityId: string;
  fields: string[];
}

export interface UndoResult {
  /** `false` if conflicts kept it from writing. */
  ok: boolean;
  /** The undo's own changeset; `null` if it recorded nothing. */
  changesetId: string | null;
  /** With `force`, those that were overwritten. */
  conflicts: UndoConflict[];
}

/** Reverses one changeset, as a new one. */
export async function undo(scope: CallScope, changeset: unknown, options: UndoOptions = {}): Promise<UndoResult> {
  checkOptionNames("undo()", options, ["force", "dryRun", "comment"]);
  for (const name of ["force", "dryRun"] as const) checkChoice("undo()", name, options[name], [true, false]);
  const id = changesetIdOf("undo()", changeset);
  if (!UUID.test(id)) throw noSuchChangeset(JSON.stringify(id));
  const action = `undo changeset ${id}`;
  const remedy = (fields: string): string => `revert() that record with values: { ${fields} }, then undo the rest`;

  const reverse = async (work: WriteScope): Promise<UndoResult> => {
    const { operation, runtime } = work;
    await checkPoint(work.db, runtime, id);
    const { rewrites, conflicts } = await plan(work, id, action);
    const ok = conflicts.length === 0 || options.force === true;
    if (!ok || options.dryRun || rewrites.length === 0) return { ok, changesetId: null, conflicts };
    for (const { table, live, wanted } of rewrites) {
      operation.intend(table.model!, table.model!.idOf(live ?? wanted!), { event: "revert", metadata: { undoes: id } });
    }
    await rewriteRows(work, rewrites, { action, remedy });
    return {
      ok,
      changesetId: runtime.records(operation.context) ? operation.transaction.changesetId : null,
      conflicts,
    };
  };
  return transact(scope, reverse, options);
}

/** Locks the changeset's records, and works out what to write. */
async function plan(
  work: WriteScope,
  id: string,
  action: string,
): Promise<{ rewrites: Rewrite[]; conflicts: UndoConflict[] }> {
  const { catalog, dialect } = work.runtime;
  const rows = new LiveRows(work.db, catalog, dialect.lock("keys"));
  const rewrites: Rewrite[] = [];
  const conflicts = new Map<string, UndoConflict>();
  const note = (entityType: string, entityId: string, fields: string[]): void => {
    const record = JSON.stringify([entityType, entityId]);
    const all = new Set([...(conflicts.get(record)?.fields ?? []), ...fields]);
    if (all.size > 0) conflicts.set(record, { entityType, entityId, fields: [...all] });
  };

  for (const [model, changes] of grouped(await netChanges(work, id), (change) => change.model)) {
    const keys = changes.map(({ entityId }) => model.rowOfId(entityId));
    const live = new Map((await rows.find(model.table, keys, model.key)).map((row) => [model.idOf(row), row]));
    for (const change of changes) {
      const reversal = reversalOf(change, live.get(change.entityId), action);
      if (reversal.rewrite) rewrites.push(reversal.rewrite);
      note(model.entityType, change.entityId, reversal.conflicts);
    }
  }
  for (const { table, row, field } of await dependents(work, rewrites)) {
    const { model } = table;
    const key = model?.key.every(({ name }) => name in row) ? model.key : table.primary;
    note(table.entityType, table.keyText(row, key), [field]);
  }
  return { rewrites, conflicts: [...conflicts.values()] };
}
