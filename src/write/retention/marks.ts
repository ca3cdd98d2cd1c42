import { MAX_NAME_LENGTH } from "../../../entities/version-schema";
import { checkText } from "../../base/annotations";
import { invalidOption } from "../../base/options-check";
import { raw, sql } from "../../base/sql/sql";
import { type CallScope, transact } from "../../capture/entry/scope";
import { announceRemoved } from "../../capture/session/announce";
import type { ResolvedRecord } from "../../read/history/record";
import type { VersionSelector } from "../../read/history/selector";
import { updateVersions } from "../../store/version-rows";
import { lockSelected, type VersionSelection } from "./selection";

// What can be changed of a version once it is written: its label, its pin, and whether it is in the trash.

export function setPinned(
  scope: CallScope,
  record: ResolvedRecord,
  which: VersionSelection,
  pinned: boolean,
): Promise<void> {
  return transact(scope, async (work) => {
    const versions = await lockSelected(work, record, which);
    await updateVersions(work.db, record.model.store, versions, raw(`pinned = ${pinned ? "TRUE" : "FALSE"}`));
  });
}

export function trash(scope: CallScope, record: ResolvedRecord, which: VersionSelection): Promise<void> {
  const { store, entityType } = record.model;
  return transact(scope, async (work) => {
    const versions = (await lockSelected(work, record, which)).filter(({ trashed }) => !trashed);
    // Shards take only a time that stands still for the statement.
    const now = store.access.isSharded ? store.dialect.ago(0) : store.dialect.now;
    await updateVersions(work.db, store, versions, sql`trashed_at = ${now}`);
    announceRemoved(work.operation, "trashed", entityType, versions);
  });
}

export function untrash(scope: CallScope, record: ResolvedRecord, which: VersionSelection): Promise<void> {
  return transact(scope, async (work) => {
    const versions = await lockSelected(work, record, which, true);
    await updateVersions(work.db, record.model.store, versions, sql`trashed_at = NULL`);
  });
}

export async function setLabel(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  label: string | null,
): Promise<void> {
  if (label === undefined) throw invalidOption("label()", "it needs a label, or null to remove one");
  checkText("label()", "label", label, MAX_NAME_LENGTH);
  return transact(scope, async (work) => {
    const versions = await lockSelected(work, record, [selector]);
    await updateVersions(work.db, record.model.store, versions, sql`label = ${label}`);
  });
}
