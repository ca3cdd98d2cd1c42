import type { EntityVersion } from "../../../../entities/entity-version";
import { revertDiff } from "../../presentation/version-diffs";
import { html } from "../html";
import { confirmation, diffOf, recordAddress } from "../parts";
import { Refusal } from "../refusal";
import { type Page, type RequestedRecord, requestedRecord, requestedVersion, type Visit } from "../visit";

export async function revertPage(visit: Visit): Promise<Page> {
  const { record, version } = await requestedRevert(visit);
  const title = `Revert ${record.name} to version ${version.version}?`;
  const effect =
    record.latest.event === "delete" ? "The deleted record comes back under its own key" : "These changes are written";
  const body = html`<h1>${title}</h1>
    <p>${effect}, as a new version. No version is lost.</p>
    ${diffOf(await revertDiff(visit.versions, record, version), "side-by-side")}
    ${confirmation(visit, { seen: record.latest.id, button: "Revert", back: recordAddress("record", record) })}`;
  return { title, body };
}

export async function revert(visit: Visit, form: URLSearchParams): Promise<string> {
  const { record, version } = await requestedRevert(visit);
  if (form.get("seen") !== record.latest.id) {
    throw new Refusal(409, `${record.name} has changed since the preview. Go back and reload it.`);
  }
  await visit.versions.revert(record.ref, version);
  return recordAddress("record", record, { done: 1 });
}

async function requestedRevert(visit: Visit): Promise<{ record: RequestedRecord; version: EntityVersion }> {
  const record = await requestedRecord(visit);
  if (!(await visit.access.allows("revert", record))) throw new Refusal(403, `You may not revert ${record.name}.`);
  return { record, version: await requestedVersion(visit, record, "version") };
}
