import { changeDiff, valuesOf } from "../../presentation/version-diffs";
import { valueText } from "../../presentation/wording";
import { html } from "../html";
import { actorOf, changesetLink, diffOf, eventOf, recordAddress, recordHeading, tagsOf, timeOf } from "../parts";
import { type Page, requestedRecord, requestedVersion, type Visit } from "../visit";

const LONGEST_VALUE = 100_000;

export async function versionPage(visit: Visit): Promise<Page> {
  const record = await requestedRecord(visit);
  const version = await requestedVersion(visit, record, "version");
  const number = version.version;
  const revertible = !record.earlier && (await visit.access.allows("revert", record));
  const table = (values: object) =>
    html`<table class="card">
      <tbody>
        ${Object.entries(values).map(
          ([name, value]) =>
            html`<tr>
              <th scope="row">${name}</th>
              <td><span class="value">${valueText(value, LONGEST_VALUE)}</span></td>
            </tr>`,
        )}
      </tbody>
    </table>`;

  const body = html`${recordHeading(record)}
    <div class="stack">
      <div class="row">
        <h2>Version ${number}</h2>
        ${eventOf(version)} ${tagsOf(version)} <span class="row end">${actorOf(version)} ${timeOf(version)}</span>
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
        ${diffOf(changeDiff(visit.directory, version), "side-by-side")}`
    }
    <h2>State</h2>
    ${table(valuesOf(visit.directory, version))}
    ${
      version.metadata &&
      html`<h2>Metadata</h2>
        ${table(version.metadata)}`
    }`;
  return { title: `${record.name}, version ${number}`, body };
}
