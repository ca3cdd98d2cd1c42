import { VersioningError } from "../../base/errors";
import type { WriteScope } from "../../capture/entry/scope";
import type { ResolvedRecord } from "../../read/history/record";
import { findVersion } from "../../read/history/selector";
import { lockVersions } from "../../store/version-rows";

/** Refuses a revert unless the latest version of a record, whose row is locked if it has one, has this number. */
export async function checkLatest(
  work: WriteScope,
  record: ResolvedRecord,
  expected: number,
  hasRow: boolean,
): Promise<void> {
  const { db, operation } = work;
  const { model, entityId } = record;
  const { store, entityType } = model;
  await operation.flush();
  // A deleted record has no row to lock, so those who would bring it back wait for its last version.
  const last = !hasRow && (await findVersion(work, record, "latest", true));
  if (last) await lockVersions(db, store, [last.id]);
  const head = (await store.heads(db, entityType, [entityId])).get(entityId);
  if (head) await store.access.confirmHead?.(db, head.id);
  if (head?.version === expected) return;
  // Callers know the latest version that history lists, which is never one in the trash.
  const listed = head?.unseen ? null : await findVersion(work, record, "latest");
  if (listed?.version === expected) return;
  throw new VersioningError(
    "CONFLICT",
    `Cannot revert ${model.describe(entityId)}: its latest version is ${listed?.version ?? head?.version ?? "gone"}, not ${expected}. ` +
      `Read it again, and decide anew.`,
  );
}
