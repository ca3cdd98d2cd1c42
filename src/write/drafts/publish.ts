import type { ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { checkAnnotations } from "../../base/annotations";
import type { Loss } from "../../base/data-loss";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { loadRecord, lockRow, noRow } from "../../read/history/live-record";
import { keyTaken, recordOfVersion } from "../../read/history/record";
import { partCount } from "../../store/draft-parts";
import { differing } from "../../store/patches";
import { checkNotRedactedSince } from "../../store/redacted-since";
import { checkFit } from "../rows/check-fit";
import { checkLosses, consequencesOf } from "../rows/consequences";
import { checkSameTargets } from "../rows/reused-keys";
import { conflictsOf, type DraftConflict } from "./conflicts";
import { deleteDraft, lockDraft, recordOfDraft } from "./drafts";
import { type Step, stepsOf } from "./steps";
import { rewritesOf, writeSteps } from "./write-steps";

/** The options of `publish()`. */
export interface PublishOptions {
  /** Apply the draft over conflicting changes, and give up what history cannot bring back. */
  force?: boolean;
  /** In place of the draft's own. */
  comment?: string;
}

/** What `publish()` did, or the conflicts that stopped it. */
export interface PublishResult<T = unknown> {
  /** `false` if conflicts kept the draft from being applied. */
  ok: boolean;
  /** The record as it is now. */
  entity: T;
  /** What has changed since the draft was made, and disagrees with it. */
  conflicts: DraftConflict[];
  /** What publishing destroys, or would, that history cannot bring back. Absent if there is none. */
  losses?: Loss[];
}

/** Writes the fields and records that a draft changes, and leaves the others as they are now. */
export async function publish(
  scope: CallScope,
  given: EntityVersion,
  options: PublishOptions = {},
): Promise<PublishResult<ObjectLiteral>> {
  checkOptionNames("publish()", options, ["force", "comment"]);
  checkChoice("publish()", "force", options.force, [true, false]);
  checkAnnotations("publish()", options);
  const record = recordOfDraft(scope, "publish()", given);
  const { model, entityId } = record;
  return transact(scope, async (work) => {
    const live = await lockRow(work, model.table, model.rowOfId(entityId), model.key);
    const stored = await lockDraft(work, record, given);
    if (!live) throw noRow(record, "publish a draft of");
    const action = `publish a draft of ${model.describe(entityId)}`;
    if ((await recordOfVersion(work, stored)).superseded) throw keyTaken(record, action);
    await checkNotRedactedSince(work.db, model, [stored]);
    const steps = await stepsOf(work, model, stored, live, action);
    if (steps.length <= partCount(stored) && !options.force) {
      throw new VersioningError(
        "RECORD_NOT_FOUND",
        `Cannot ${action}: a related record that it changes has been purged. Pass force: true to publish the rest.`,
      );
    }
    const conflicts: DraftConflict[] = [];
    for (const step of steps) conflicts.push(...(await conflictsOf(work.db, step)));
    const ok = conflicts.length === 0 || options.force === true;
    // With conflicts the losses are returned, since the `force` that settles those accepts these too.
    const losses = await lossesOf(work, steps, action, !ok || options.force);
    if (ok) {
      const remedy = (): string => "make a new draft";
      const written = steps.filter((step) => step.live ?? step.action === "create");
      for (const step of written) checkFit(step.model, { ...step, row: step.wanted, action, remedy });
      const restored = written.map((step) => ({ ...step, values: differing(step.wanted, step.live ?? {}) }));
      await checkSameTargets(work.db, restored, action, remedy);
      const { comment, metadata, label } = stored;
      const intent = { comment: options.comment ?? comment, metadata, label };
      await writeSteps(work, steps, { action, remedy, intent });
      await deleteDraft(work, record, stored);
    }
    return { ok, conflicts, ...(losses.length > 0 && { losses }), entity: (await loadRecord(work, record))! };
  });
}

/** To delete a record is what its draft asks for, so what goes with that is reported but needs no `force`. */
async function lossesOf(work: WriteScope, steps: Step[], action: string, force: boolean | undefined): Promise<Loss[]> {
  const rewrites = rewritesOf(steps);
  const updates = rewrites.filter(({ wanted }) => wanted);
  const { losses } = await checkLosses(work, updates, { action, force });
  return updates.length === rewrites.length ? losses : (await consequencesOf(work, rewrites)).losses;
}
