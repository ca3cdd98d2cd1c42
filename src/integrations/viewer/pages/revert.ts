import type { EntityVersion } from "../../../../entities/entity-version";
import type { Loss } from "../../../base/data-loss";
import { type CallScope, transact } from "../../../capture/entry/scope";
import { findRecord } from "../../../read/history/record";
import { entityIdOf } from "../../../write/rows/consequences";
import { preview, revert as revertRecord } from "../../../write/revert/revert";
import type { Subject } from "../../presentation/directory";
import { revertDiff } from "../../presentation/version-diffs";
import { html } from "../html";
import { demandAll, digestOf, lossNotice } from "../losses";
import { confirmation, diffOf, recordAddress } from "../parts";
import { Refusal } from "../refusal";
import { type Page, type RequestedRecord, requestedRecord, requestedVersion, type Visit } from "../visit";

/** What a revert would do to other rows. */
interface Effects {
  /** The rows that it would change or delete in turn. */
  reached: Subject[];
  losses: Loss[];
  /** Differs when those do, or the record has another version. */
  seen: string;
}

export async function revertPage(visit: Visit): Promise<Page> {
  const { record, version, losses, seen } = await requestedRevert(visit);
  const title = `Revert ${record.name} to version ${version.version}?`;
  const effect =
    record.latest.event === "delete" ? "The deleted record comes back under its own key" : "These changes are written";
  const force = html`<label class="row"><input type="checkbox" name="force" required /> Give up that data</label>`;
  const body = html`<h1>${title}</h1>
    <p>${effect}, as a new version. No version is lost.</p>
    ${losses.length > 0 && lossNotice(visit, losses, "revert")}
    ${diffOf(await revertDiff(visit.versions, record, version), "side-by-side")}
    ${confirmation(visit, { seen, button: "Revert", back: recordAddress("record", record), more: losses.length > 0 && force })}`;
  return { title, body };
}

export async function revert(visit: Visit, form: URLSearchParams): Promise<string> {
  const { record, version, seen } = await requestedRevert(visit);
  const changed = new Refusal(409, `${record.name} has changed since the preview. Go back and reload it.`);
  if (form.get("seen") !== seen) throw changed;
  await transact(scopeOf(visit), async (work) => {
    const resolved = await findRecord(work, record.ref, { selectors: version, mode: "master" });
    // A row that came after `authorize` was asked stops it.
    if ((await effectsOf(work, record, version)).seen !== seen) throw changed;
    await revertRecord(work, resolved, version, { force: form.has("force") });
  });
  return recordAddress("record", record, { done: 1 });
}

async function requestedRevert(visit: Visit): Promise<{ record: RequestedRecord; version: EntityVersion } & Effects> {
  const record = await requestedRecord(visit);
  if (!(await visit.access.allows("revert", record))) throw new Refusal(403, `You may not revert ${record.name}.`);
  const version = await requestedVersion(visit, record, "version");
  const effects = await effectsOf(scopeOf(visit), record, version);
  await demandAll(visit, "revert", effects.reached, `You may not change all that a revert of ${record.name} would.`);
  return { record, version, ...effects };
}

async function effectsOf(scope: CallScope, record: RequestedRecord, version: EntityVersion): Promise<Effects> {
  const resolved = await findRecord(scope, record.ref, { selectors: version });
  const { dependents, losses } = (await preview(scope, resolved, version, { force: true })).consequences;
  const reached = [
    ...dependents.map(({ table, row }) => ({ entityType: table.entityType, entityId: entityIdOf(table, row) })),
    ...losses,
  ];
  return { reached, losses, seen: reached.length > 0 ? `${record.latest.id} ${digestOf(reached)}` : record.latest.id };
}

function scopeOf({ directory: { runtime } }: Visit): CallScope {
  return { runtime, manager: runtime.dataSource.manager };
}
