import { toJsonValue } from "../../../read/diff/json-value";
import { changeDiff, valuesOf } from "../../presentation/version-diffs";
import { captionAt, valueText } from "../../presentation/wording";
import { type Html, html } from "../html";
import { recordJson } from "../json";
import {
  actorOf,
  changesetLink,
  diffOf,
  eventOf,
  recordAddress,
  recordHeading,
  tagsOf,
  timeOf,
  valueOf,
  wordingOf,
} from "../parts";
import { type Page, requestedRecord, requestedVersion, type Visit } from "../visit";

const LONGEST_VALUE = 100_000;

export async function versionPage(visit: Visit): Promise<Page> {
  const record = await requestedRecord(visit);
  const version = await requestedVersion(visit, record, "version");
  const number = version.version;
  const revertible = !record.earlier && (await visit.access.allows("revert", record));
  const { narrator } = visit;
  await narrator.load([version], "all");
  const [state, related] = [Object.entries(valuesOf(visit.directory, version)), narrator.relatedIn(version)];
  if (visit.asJson) {
    const fields = state.map(([field, value]) => ({
      field,
      caption: captionAt(record.model, field),
      value: toJsonValue(value),
      titles: related(field, value)?.map(({ title }) => title ?? null),
    }));
    const { label, pinned, metadata } = version;
    return {
      json: {
        record: recordJson(visit, record),
        version: { ...narrator.describe(version), label, pinned, metadata },
        fields,
      },
    };
  }

  const table = (rows: [name: string, value: Html][]) =>
    html`<table class="card">
      <tbody>
        ${rows.map(
          ([name, value]) =>
            html`<tr>
              <th scope="row">${name}</th>
              <td>${value}</td>
            </tr>`,
        )}
      </tbody>
    </table>`;

  const body = html`${recordHeading(visit, record)}
    <div class="stack">
      <div class="row">
        <h2>Version ${number}</h2>
        ${eventOf(version)} ${tagsOf(version)}
        <span class="row end">${actorOf(visit, version)} ${timeOf(visit, version)}</span>
      </div>
      ${version.comment && html`<p>${version.comment}</p>`}
      <div class="row links">
        <a href="${recordAddress("compare", record, { from: number, to: record.latest.version })}"
          >Compare with the latest</a
        >
        ${changesetLink(version)}
        ${revertible && html`<a href="${recordAddress("revert", record, { version: number })}">Revert to version ${number}…</a>`}
      </div>
    </div>
    ${
      version.previous &&
      html`<h2>Changes</h2>
        ${diffOf(changeDiff(visit.directory, version, wordingOf(visit, version)), "side-by-side")}`
    }
    <h2>State</h2>
    ${table(state.map(([field, value]) => [captionAt(record.model, field), valueOf(related, field, value, LONGEST_VALUE)]))}
    ${
      version.metadata &&
      html`<h2>Metadata</h2>
        ${table(Object.entries(version.metadata).map(([name, value]) => [name, html`<span class="value">${valueText(value, LONGEST_VALUE)}</span>`]))}`
    }`;
  return { title: `${narrator.name(record.latest)}, version ${number}`, body };
}
