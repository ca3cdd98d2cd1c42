import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames, invalidOption } from "../../base/options-check";
import { raw, sql } from "../../base/sql/sql";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { announceRemoved } from "../../capture/session/announce";
import type { Model } from "../../model/model";
import { lockRecord, lockRecords } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import { deletePartsOfAll } from "../../store/draft-parts";
import { rebase } from "../../store/rebase";
import { noteRemoval } from "../../store/partial-changesets";
import { referencesTo, removeVersions } from "../../store/remove";
import { keepStartOfActor } from "../../store/reuse-notes";
import { deleteVersions, type LockedVersion, lockVersions } from "../../store/version-rows";
import { deleteRows } from "../rows/write-rows";
import { checkFormerNames } from "./former-names";
import { type Lifetime, rowsOfKey, within } from "./lifetimes";
import { followMoves } from "./moved-history";
import { transactSeeingAll } from "./seeing-all";
import { lockSelected, lockWhere, type VersionSelection } from "./selection";

/** The options of `erase()` and `purge()`. */
export interface EraseOptions {
  /** Erase pinned versions too. */
  force?: boolean;
  /** For `purge()`: go on although a name that no entity has holds versions that look like this record's. They stay. */
  ignoreUnclaimed?: boolean;
}

const WITH_FORCE = "Unpin it, or pass force: true";

export async function erase(
  scope: CallScope,
  record: ResolvedRecord,
  which: VersionSelection,
  options: EraseOptions = {},
): Promise<{ erased: number }> {
  checkEraseOptions("erase()", options);
  return transact(scope, async (work) => {
    await lockRecords(work, record.model, [record.entityId]);
    const versions = await lockSelected(work, record, which);
    await eraseLocked(work, record, versions, options.force ? undefined : WITH_FORCE);
    return { erased: versions.length };
  });
}

/** Erases what came after `version` in the history of a locked record. */
export async function discardLater(
  work: WriteScope,
  record: ResolvedRecord,
  { version }: EntityVersion,
): Promise<void> {
  if (version === null) throw invalidOption("revert()", `"discardLater" needs a version, and this is a draft`);
  const later = await lockWhere(work, record, sql`version > ${version}`);
  await eraseLocked(work, record, later, "Unpin it, or revert without discardLater");
}

/** Deletes a record's row, if it has one, and all its versions and drafts, those from before a move too. */
export async function purge(
  scope: CallScope,
  record: ResolvedRecord,
  options: EraseOptions = {},
): Promise<{ erased: number }> {
  checkEraseOptions("purge()", options, ["ignoreUnclaimed"]);
  const { model, entityId } = record;
  const { entityType, store } = model;
  return transactSeeingAll(scope, `purge ${model.describe(entityId)}`, async (work) => {
    const { span, superseded } = (await lockRecord(work, record)).record;
    if (!superseded) await deleteUnrecorded(work, record);
    const { own, others } = await followMoves(work, { entityType, entityId, span }, { locking: true, endedOnly: true });
    const lifetimes = [
      { entityType, entityId, store, model, ...span },
      ...own.filter((each) => each.store !== store),
      ...others,
    ];
    if (!options.ignoreUnclaimed) await checkFormerNames(work, lifetimes, `purge ${model.describe(entityId)}`);
    let erased = 0;
    for (const lifetime of lifetimes)
      erased += await eraseLifetime(work, lifetime, options.force ? undefined : WITH_FORCE);
    return { erased };
  });
}

async function eraseLifetime(work: WriteScope, lifetime: Lifetime, ifPinned: string | undefined): Promise<number> {
  const { db } = work;
  const { store, entityType, entityId, model } = lifetime;
  const { dialect } = store;
  const found = await db.rows<{ id: string }>(sql`
    SELECT ${raw(dialect.asText("v.id"))} AS id FROM ${store.sql} v${store.access.byRecord}
    WHERE ${rowsOfKey(lifetime)} AND ${within(lifetime)}${raw(dialect.currentRead)}`);
  const rows = await lockVersions(
    db,
    store,
    found.map(({ id }) => id),
  );
  const versions = rows.filter(({ version }) => version > 0);
  await checkErasable(work, { store, entityName: model?.entityName ?? entityType }, rows, ifPinned);
  // The versions of the next record under this key may be patches on these.
  const head = lifetime.until ? (await store.heads(db, entityType, [entityId])).get(entityId) : undefined;
  if (head) await rebase(db, lifetime, versions, new Map([[entityId, head.version]]));
  await noteRemoval(db, work.runtime.catalog, store, rows, { isPurge: true });
  await deletePartsOfAll(db, work.runtime.catalog, store, rows);
  const { from } = lifetime;
  const followsAnother = from !== undefined && model?.store === store;
  await deleteVersions(
    db,
    store,
    followsAnother ? await keepStartOfActor(db, model, rows, from, work.runtime.stores) : rows,
  );
  announceRemoved(work.operation, "erased", entityType, versions);
  return versions.length;
}

function checkEraseOptions(call: string, options: EraseOptions, more: "ignoreUnclaimed"[] = []): void {
  const names = ["force" as const, ...more];
  checkOptionNames(call, options, names);
  for (const name of names) checkChoice(call, name, options[name], [true, false]);
}

async function deleteUnrecorded({ operation }: WriteScope, { model, entityId }: ResolvedRecord): Promise<void> {
  operation.intend(model, entityId, { skip: true });
  try {
    await deleteRows(operation, model.table, [model.rowOfId(entityId)], model.key);
  } catch (cause) {
    if (model.table.dialect.failureOf(cause) !== "foreignKey") throw cause;
    const problem = `Cannot purge ${model.describe(entityId)}: other rows refer to it. Delete or change those first.`;
    throw new VersioningError("STILL_REFERENCED", problem, { cause });
  }
}

async function eraseLocked(
  work: WriteScope,
  record: ResolvedRecord,
  versions: LockedVersion[],
  ifPinned: string | undefined,
): Promise<void> {
  await checkErasable(work, record.model, versions, ifPinned);
  await noteRemoval(work.db, work.runtime.catalog, record.model.store, versions);
  await removeVersions(work.db, work.runtime.catalog, record.model, versions);
  announceRemoved(work.operation, "erased", record.model.entityType, versions);
}

/** `ifPinned` is the advice that refuses a pinned version; without it, one may go. */
async function checkErasable(
  { db, runtime }: WriteScope,
  model: Pick<Model, "store" | "entityName">,
  versions: LockedVersion[],
  ifPinned: string | undefined,
): Promise<void> {
  const references = await referencesTo(db, runtime.catalog, model, versions);
  for (const { id, entityId, version, pinned } of versions) {
    const cannot = `Cannot erase ${version ? `version ${version}` : "a draft"} of ${model.entityName} ${entityId}`;
    const referrer = references.get(id)?.child.entityName;
    if (referrer) {
      throw new VersioningError("STILL_REFERENCED", `${cannot}: a row of ${referrer} refers to it. Change that first.`);
    }
    if (pinned && ifPinned) throw new VersioningError("PROTECTED_VERSION", `${cannot}: it is pinned. ${ifPinned}.`);
  }
}
