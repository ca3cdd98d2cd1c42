import type { State } from "../../../entities/state";
import type { Loss } from "../../base/data-loss";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { pagesOf } from "../../base/sql/pages";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { changesetIdOf } from "../../read/history/changesets";
import { keyTaken, type ResolvedRecord } from "../../read/history/record";
import { checkPoint, noSuchChangeset, UUID } from "../../read/history/when";
import { isPartial } from "../../store/partial-changesets";
import { checkNotRedactedSince } from "../../store/redacted-since";
import { supersededAmong } from "../../store/reuses";
import { type Consequences, consequencesOf, entityIdOf } from "../rows/consequences";
import { LiveRows } from "../rows/live-rows";
import { checkSameTargets, type Restored } from "../rows/reused-keys";
import { rewriteRows } from "../rows/rewrite-rows";
import type { Rewrite } from "../rows/vacate";
import { joinKeyChanges } from "./key-changes";
import { halfMoves } from "./moves";
import { type NetChange, netChanges } from "./net-changes";
import { checkOwnChangeset } from "./own-changeset";
import { type Reversal, reversalOf } from "./reversal";
import { withoutStamps } from "./without-stamps";

/** The options of `undo()`. */
export interface UndoOptions {
  /** Overwrite what has changed since, and give up what history cannot bring back. */
  force?: boolean;
  /** Only look for conflicts and losses. */
  dryRun?: boolean;
  /** The comment of the new versions. */
  comment?: string;
}

/** A record with later changes, or with data that is not in history, which the undo would destroy. */
export interface UndoConflict {
  /** The entity's name in history. */
  entityType: string;
  /** The record's key, as text. */
  entityId: string;
  /** The fields that are in conflict. */
  fields: string[];
}

/** What `undo()` did, or the conflicts that stopped it. */
export interface UndoResult {
  /** `false` if conflicts kept it from writing. */
  ok: boolean;
  /** The undo's own changeset; `null` if it recorded nothing. */
  changesetId: string | null;
  /** With `force`, those that were overwritten. */
  conflicts: UndoConflict[];
  /** The part of the conflicts that undoing the undo would not bring back. Absent if there is none. */
  losses?: Loss[];
}

/** Reverses one changeset, as a new one. */
export async function undo(scope: CallScope, changeset: unknown, options: UndoOptions = {}): Promise<UndoResult> {
  checkOptionNames("undo()", options, ["force", "dryRun", "comment"]);
  for (const name of ["force", "dryRun"] as const) checkChoice("undo()", name, options[name], [true, false]);
  const id = changesetIdOf("undo()", changeset);
  if (!UUID.test(id)) throw noSuchChangeset(JSON.stringify(id));
  const action = `undo changeset ${id}`;

  const reverse = async (work: WriteScope): Promise<UndoResult> => {
    const { operation, runtime } = work;
    await checkPoint(work.db, runtime, id);
    await checkOwnChangeset(work, id);
    await checkWhole(work, id, action);
    const { rewrites, consequences, conflicts, losses, keyLost } = await plan(work, id, action);
    if (keyLost && options.force) throw keyTaken(keyLost, `${action} for ${keyLost.model.describe(keyLost.entityId)}`);
    const ok = conflicts.length === 0 || options.force === true;
    const result: UndoResult = { ok, changesetId: null, conflicts, ...(losses.length > 0 && { losses }) };
    if (!ok || options.dryRun || rewrites.length === 0) return result;
    for (const { table, live, wanted } of rewrites) {
      // These are two records where the key is edited back.
      for (const row of [live ?? wanted!, { ...live, ...wanted }]) {
        operation.intend(table.model!, table.model!.idOf(row), { event: "revert", metadata: { undoes: id } });
      }
    }
    await rewriteRows(work, rewrites, { action, remedy, consequences });
    return { ...result, changesetId: runtime.records(operation.context) ? operation.transaction.changesetId : null };
  };
  return transact(scope, reverse, options);
}

function remedy(fields: string): string {
  return `revert() that record with values: { ${fields} }, then undo the rest`;
}

async function checkWhole({ db, runtime }: WriteScope, id: string, action: string): Promise<void> {
  if (!(await isPartial(db, runtime.catalog, id))) return;
  throw new VersioningError(
    "VERSION_NOT_FOUND",
    `Cannot ${action}: some of its versions have been pruned or erased, so only a part of it could be reversed. ` +
      `revert() its records one by one.`,
  );
}

interface UndoPlan {
  rewrites: Rewrite[];
  consequences: Consequences;
  conflicts: UndoConflict[];
  losses: Loss[];
  /** A record that would have to come back under a key that has gone to another. No force helps there. */
  keyLost?: ResolvedRecord;
}

/** Locks the changeset's records, and works out what to write. */
async function plan(work: WriteScope, id: string, action: string): Promise<UndoPlan> {
  const rewrites: Rewrite[] = [];
  const conflicts = new Map<string, UndoConflict>();
  const note = (entityType: string, entityId: string, fields: string[]): void => {
    const record = JSON.stringify([entityType, entityId]);
    const all = new Set([...(conflicts.get(record)?.fields ?? []), ...fields]);
    if (all.size > 0) conflicts.set(record, { entityType, entityId, fields: [...all] });
  };

  const restored: Restored[] = [];
  let keyLost: ResolvedRecord | undefined;
  const changes = await netChanges(work, id);
  for (const [model, group] of grouped(changes, (change) => change.model)) {
    const superseded = await supersededAmong(
      work.db,
      model,
      group.map(({ last }) => last),
    );
    for (const change of group.filter(({ before, last }) => before && superseded.has(last))) {
      keyLost ??= change;
      note(
        model.entityType,
        change.entityId,
        model.key.map(({ metadata }) => metadata.propertyPath),
      );
    }
    const own = joinKeyChanges(
      model,
      group.filter(({ last }) => !superseded.has(last)),
    );
    const reversals = await reversalsOf(work, model, own, action);
    await checkNotRedactedSince(
      work.db,
      model,
      group.flatMap(({ before, last }) => (before ? [last] : [])),
    );
    for (const { rewrite, conflicts: fields, first } of reversals) {
      if (!rewrite) continue;
      restored.push({ model, version: first, values: rewrite.wanted ?? {} });
      rewrites.push(rewrite);
      note(model.entityType, model.idOf(rewrite.live ?? rewrite.wanted!), fields);
    }
  }
  if (!keyLost) await checkSameTargets(work.db, restored, action, remedy);
  const consequences = await consequencesOf(work, rewrites);
  const losses = [...(rewrites.length > 0 ? await halfMoves(work, changes) : []), ...consequences.losses];
  for (const { table, row, field } of consequences.dependents) note(table.entityType, entityIdOf(table, row), [field]);
  for (const { entityType, entityId, fields } of losses) {
    if (!conflicts.has(JSON.stringify([entityType, entityId]))) note(entityType, entityId, fields);
  }
  return { rewrites, consequences, conflicts: [...conflicts.values()], losses, keyLost };
}

async function reversalsOf(
  work: WriteScope,
  model: Model,
  changes: NetChange[],
  action: string,
): Promise<(Reversal & Pick<NetChange, "first" | "after">)[]> {
  const { table, store, entityType } = model;
  const rows = new LiveRows(work.db, work.runtime.catalog, table.dialect.lock("keys"));
  const reversals = [];
  for (const [by, group] of grouped(changes, ({ byPrimaryKey }) => (byPrimaryKey ? table.primary : model.key))) {
    const keyOf = ({ byPrimaryKey, entityId, before, after }: NetChange): State =>
      byPrimaryKey ? (after ?? before)!.state : model.rowOfId(entityId);
    const live = new Map((await rows.find(table, group.map(keyOf), by)).map((row) => [table.keyText(row, by), row]));
    for (const page of pagesOf(group)) {
      const lacking = page.filter(
        ({ before, after }) => !before && after && model.keys.some((key) => !(key in after.state)),
      );
      const heads = await store.heads(
        work.db,
        entityType,
        lacking.map(({ entityId }) => entityId),
      );
      for (const change of page) {
        const isLatest = heads.get(change.entityId)?.id === change.last.id;
        const row = live.get(table.keyText(keyOf(change), by));
        reversals.push({ ...reversalOf(change, row, isLatest, action), first: change.first, after: change.after });
      }
    }
  }
  return withoutStamps(work, model, reversals);
}
