import type { EntityVersion } from "../../../../entities/entity-version";
import type { Loss } from "../../../base/data-loss";
import { type CallScope, transact } from "../../../capture/entry/scope";
import { findRecord } from "../../../read/history/record";
import { entityIdOf } from "../../../write/rows/consequences";
import { preview, revert as revertRecord } from "../../../write/revert/revert";
import type { Subject } from "../../presentation/directory";
import { revertDiff } from "../../presentation/version-diffs";
import { type Html, html } from "../html";
import { recordJson } from "../json";
import { demandAll, digestOf, lossesJson, lossNotice } from "../losses";
import { address, confirmation, diffOf, recordAddress, wordingOf } from "../parts";
import { Refusal } from "../refusal";
import { type Page, type RequestedRecord, requestedRecord, requestedVersion, type Visit } from "../visit";

/** What a revert would do to other rows. */
interface Effects {
  /** The rows that it would change or delete in turn. */
  reached: Subject[];
  losses: Loss[];
  /** The deletions of the records that a restore brings back too. */
  children: EntityVersion[];
  /** Differs when those do, or the record has another version. */
  seen: string;
}

interface RevertPlan extends Effects {
  record: RequestedRecord;
  version: EntityVersion;
  undelete: boolean;
}

/** A restore is a revert of a deleted record to its last version, without its delete date and with its children. */
type Kind = "revert" | "restore";

export const revertPage = (visit: Visit): Promise<Page> => previewPage(visit, "revert");
export const restorePage = (visit: Visit): Promise<Page> => previewPage(visit, "restore");
export const revert = (visit: Visit, form: URLSearchParams): Promise<string> => write(visit, form, "revert");
export const restore = (visit: Visit, form: URLSearchParams): Promise<string> => write(visit, form, "restore");

async function previewPage(visit: Visit, kind: Kind): Promise<Page> {
  const { record, version, undelete, losses, children, seen } = await requestedRevert(visit, kind);
  const { latest } = record;
  await visit.narrator.load([latest, version], "all");
  const diff = await revertDiff(visit.versions, record, version, { undelete }, wordingOf(visit, version, latest));
  if (visit.asJson) {
    const form = { token: visit.formToken(), seen };
    const json = {
      record: recordJson(visit, record),
      version: version.version,
      diff,
      losses: lossesJson(losses),
      form,
    };
    const along = children.map((child) => ({ type: child.entityType, id: child.entityId }));
    return { json: undelete ? { ...json, children: along } : json };
  }

  const name = visit.narrator.name(latest);
  const title = kind === "restore" ? `Restore ${name}?` : `Revert ${name} to version ${version.version}?`;
  const isGone = latest.event === "delete";
  const effect = isGone ? "The deleted record comes back under its own key" : "These changes are written";
  const changeset = address({ view: "changeset", id: latest.changesetId });
  const more =
    losses.length > 0 &&
    html`<label class="row"><input type="checkbox" name="force" required /> Give up that data</label>`;
  const body = html`<h1>${title}</h1>
    <p>
      ${effect}, as a new version. No version is lost.
      ${isGone && html`To reverse all that its deletion did, undo <a href="${changeset}">that changeset</a> instead.`}
    </p>
    ${children.length > 0 && childList(visit, children)} ${losses.length > 0 && lossNotice(visit, losses, "revert")}
    ${diffOf(diff, isGone ? "inline" : "side-by-side")}
    ${confirmation(visit, { seen, button: kind === "restore" ? "Restore" : "Revert", back: recordAddress("record", record), more })}`;
  return { title, body };
}

function childList({ narrator, pageSize }: Visit, children: readonly EntityVersion[]): Html {
  return html`<p>These were deleted with it, and come back too:</p>
    <ul>
      ${children.slice(0, pageSize).map((child) => html`<li>${narrator.name(child)}</li>`)}
      ${children.length > pageSize && html`<li>and ${children.length - pageSize} more</li>`}
    </ul>`;
}

async function write(visit: Visit, form: URLSearchParams, kind: Kind): Promise<string> {
  const { record, version, undelete, seen } = await requestedRevert(visit, kind);
  const changed = new Refusal(409, `${record.name} has changed since the preview. Go back and reload it.`);
  if (form.get("seen") !== seen) throw changed;
  await transact(visit.directory.scope, async (work) => {
    const resolved = await findRecord(work, record.ref, { selectors: version, mode: "master" });
    // A row that came after `authorize` was asked stops it.
    if ((await effectsOf(work, record, version, undelete)).seen !== seen) throw changed;
    await revertRecord(work, resolved, version, {
      undelete,
      force: form.has("force"),
      ifVersion: record.latest.version!,
    });
  });
  return recordAddress("record", record, { done: kind === "restore" ? kind : 1 });
}

async function requestedRevert(visit: Visit, kind: Kind): Promise<RevertPlan> {
  const record = await requestedRecord(visit);
  if (!(await visit.access.allows("revert", record))) throw new Refusal(403, `You may not ${kind} ${record.name}.`);
  if (kind === "restore" && !record.isDeleted) throw new Refusal(409, `${record.name} is not deleted.`);
  const version = kind === "restore" ? record.latest : await requestedVersion(visit, record, "version");
  const undelete = kind === "restore";
  const effects = await effectsOf(visit.directory.scope, record, version, undelete);
  await demandAll(visit, "revert", effects.reached, `You may not change all that a revert of ${record.name} would.`);
  return { record, version, undelete, ...effects };
}

async function effectsOf(
  scope: CallScope,
  record: RequestedRecord,
  version: EntityVersion,
  undelete: boolean,
): Promise<Effects> {
  const resolved = await findRecord(scope, record.ref, { selectors: version });
  const { consequences, returning } = await preview(scope, resolved, version, { undelete, force: true });
  const { dependents, losses } = consequences;
  const children = returning.map((each) => each.version);
  const reached = [
    ...dependents.map(({ table, row }) => ({ entityType: table.entityType, entityId: entityIdOf(table, row) })),
    ...losses,
    ...children.map(({ entityType, entityId }) => ({ entityType, entityId })),
  ];
  return {
    reached,
    losses,
    children,
    seen: reached.length > 0 ? `${record.latest.id} ${digestOf(reached)}` : record.latest.id,
  };
}
