import type { State } from "../../../entities/state";
import { join, raw, sql } from "../../base/sql/sql";
import { ageInMilliseconds } from "../../model/check-options";
import type { Model } from "../../model/model";
import { isHandover } from "../../model/tenant";
import { CHANGED_ROW, isPartial } from "../../store/partial-changesets";
import { differing, storedStates } from "../../store/patches";
import { isSource, reliedOn } from "../../store/references";
import { deleteVersions } from "../../store/version-rows";
import { forgetVersions } from "../session/announce";
import { amendVersion } from "./amend";
import type { Operation } from "./operation";
import { isRealChange } from "./policy";

/** The most records of one transaction that are folded. Each takes a few statements. */
export const MOST_FOLDED = 100;

/** A thousand years, which every database can count back. */
const LONGEST_WINDOW = 31_557_600_000_000;

const CREATED = "v.previous IS NULL AND v.event <> 'baseline'";

interface Listed {
  id: string;
  entity_type: string;
  entity_id: string;
  version: number;
  event: string;
}

interface Locked extends Listed {
  state: string;
  previous: string | null;
  metadata: string | null;
  base_version: number | null;
  changeset_id: string;
  actor_type: string | null;
  actor_id: string | null;
  comment: string | null;
  foldable: boolean | number | string;
}

interface Fold {
  model: Model;
  earlier: Locked;
  later: Locked;
  /** Of the later version. */
  state: State;
  previous: State;
}

/**
 * Folds the transaction's versions into those before them, all or none. Both changesets must be of the same records,
 * so that what is left is one whole changeset.
 */
export async function foldChangeset(operation: Operation): Promise<void> {
  const { db, runtime, transaction } = operation;
  const edits = await changesOf(operation, transaction.changesetId);
  const modelOf = ({ entity_type }: Listed): Model | undefined => runtime.catalog.modelOfType(entity_type);
  if (edits.length === 0 || edits.length > MOST_FOLDED) return;
  if (!edits.every((edit) => edit.event === "update" && modelOf(edit)?.options.autosave)) return;

  const folds: Fold[] = [];
  for (const edit of edits) {
    const fold = await foldOf(operation, modelOf(edit)!, edit);
    if (!fold || fold.earlier.changeset_id !== (folds[0] ?? fold).earlier.changeset_id) return;
    folds.push(fold);
  }
  const target = folds[0].earlier.changeset_id;
  if (target === transaction.changesetId || (await changesOf(operation, target)).length !== folds.length) return;
  if (await isPartial(db, runtime.catalog, target)) return;

  forgetVersions(operation);
  for (const { model, earlier, later, state, previous } of folds) {
    const metadata = later.metadata === null ? null : (JSON.parse(later.metadata) as Record<string, unknown>);
    await deleteVersions(db, model.store, [later]);
    await amendVersion(db, model, earlier, { entityId: later.entity_id, state, previous, metadata });
  }
}

async function changesOf({ db, runtime }: Operation, changesetId: string): Promise<Listed[]> {
  const changes: Listed[] = [];
  for (const store of runtime.stores) {
    const rows = await db.rows<Listed>(sql`
      SELECT ${raw(store.dialect.asText("v.id"))} AS id, v.entity_type, v.entity_id, v.version, v.event FROM ${store.sql} v
      WHERE v.changeset_id = ${changesetId} AND ${CHANGED_ROW} LIMIT ${raw(String(MOST_FOLDED + 1))}`);
    changes.push(...rows);
  }
  return changes;
}

async function foldOf(operation: Operation, model: Model, edit: Listed): Promise<Fold | undefined> {
  const [earlier, later] = await lockWithPredecessor(operation, model, edit);
  if (!later || earlier.event !== "update" || !Number(earlier.foldable) || !Number(later.foldable)) return undefined;
  const notes = ["actor_type", "actor_id", "comment"] as const;
  if (later.actor_id === null || notes.some((name) => earlier[name] !== later[name])) return undefined;

  const [then, state] = [await stateOf(operation, model, earlier), await stateOf(operation, model, later)];
  const [previous, replaced] = [later, earlier].map((each) => JSON.parse(each.previous ?? "{}") as State);
  if (isHandover(model, previous) || isHandover(model, replaced)) return undefined;
  // The edit must go on from the earlier version as that is stored. If it does not, a write between them went unrecorded
  // or was erased, or a field was redacted, and folding would bring such a value into that version.
  const before = { ...state, ...previous };
  const departures = Object.keys({ ...differing(before, then), ...differing(then, before) });
  if (departures.some((key) => !model.minor.has(key) || !(key in then))) return undefined;
  // An edit that takes the earlier one back would leave a version without a change.
  if (!isRealChange(model, differing({ ...previous, ...replaced }, state), state)) return undefined;
  const fold = { model, earlier, later, state, previous };
  return (await passesRelatedVersion(operation, fold)) ? undefined : fold;
}

async function lockWithPredecessor({ db, runtime }: Operation, model: Model, edit: Listed): Promise<Locked[]> {
  const { store, entityType, options } = model;
  const { dialect } = store;
  const [predecessor] = await db.rows<{
    id: string;
  }>(sql`SELECT ${raw(dialect.asText("v.id"))} AS id FROM ${store.sql} v
    WHERE v.entity_type = ${entityType} AND v.entity_id = ${edit.entity_id} AND v.version = ${Number(edit.version) - 1}`);
  if (!predecessor) return [];
  const window = Math.ceil(Math.min(ageInMilliseconds(options.autosave || 0), LONGEST_WINDOW));
  const texts = ["id", "state", "previous", "metadata"].map((name) => `${dialect.asText(`v.${name}`)} AS ${name}`);
  const columns = sql`${raw(texts.join(", "))}, v.entity_type, v.entity_id, v.version, v.base_version, v.event,
    v.changeset_id, v.actor_type, v.actor_id, v.comment,
    (v.created_at >= ${dialect.ago(window)} AND NOT v.pinned AND NOT v.inherited AND v.label IS NULL
      AND v.trashed_at IS NULL AND NOT ${reliedOn(runtime.catalog, store, "v")}
      AND NOT ${isSource(store, "v")}) AS foldable`;
  const rows = await db.rows<Locked>(store.access.byId([predecessor.id, edit.id]).lock(columns));
  return rows.sort((first, second) => first.version - second.version);
}

async function stateOf({ db }: Operation, { store, entityType }: Model, version: Locked): Promise<State> {
  const { entity_id: entityId, base_version: base } = version;
  const [whole] = base === null ? [] : await storedStates(db, store, [{ entityType, entityId, version: base }], true);
  return { ...whole, ...(JSON.parse(version.state) as State) };
}

/**
 * Whether folding would move the edit back past a version of a record that it refers to: the one that created that
 * record, or a marked one, by which a parent is restored with its children as they were then.
 */
async function passesRelatedVersion({ db }: Operation, { model, earlier, state, previous }: Fold): Promise<boolean> {
  const own = model.table.foreignKeys.map((key) => {
    const isNew = key.columns.some(({ name }) => name in previous);
    return { key, isNew, rows: isNew ? [state, { ...state, ...previous }] : [state] };
  });
  const linked = model.links
    .filter(({ name }) => name in previous)
    .map((link) => {
      const had = new Set([previous[link.name]].flat().map((entry) => JSON.stringify(entry)));
      const added = [state[link.name]].flat().filter((entry) => !had.has(JSON.stringify(entry)));
      return { key: link.target, isNew: true, rows: added.map((entry) => link.rowOf(state, entry)) };
    });
  for (const { key, isNew, rows } of [...own, ...linked]) {
    const { parent, columns, referenced } = key;
    const target = parent.model;
    const keys = rows
      .filter((row) => columns.every(({ name }) => (row[name] ?? null) !== null))
      .map((row) => Object.fromEntries(referenced.map(({ name }, at) => [name, row[columns[at].name]])));
    if (!target || keys.length === 0) continue;
    // History is not searched by other columns than its key, nor for very many records.
    if (!target.key.every((column) => referenced.includes(column)) || keys.length > MOST_FOLDED) {
      if (isNew) return true;
      continue;
    }
    const entityIds = join(keys.map((each) => sql`${target.idOf(each)}`));
    const found = await db.rows(sql`SELECT 1 AS one FROM ${target.store.sql} v
      WHERE v.entity_type = ${target.entityType} AND v.entity_id IN (${entityIds}) AND v.version > 0
        AND (v.pinned OR v.label IS NOT NULL OR v.event = 'snapshot'${raw(isNew ? ` OR ${CREATED}` : "")})
        AND v.created_at >= (SELECT created_at FROM ${model.store.sql} WHERE id = ${earlier.id}) LIMIT 1`);
    if (found.length > 0) return true;
  }
  return false;
}
