import { valueText } from "../../presentation/wording";
import { html } from "../html";
import { actorOf, recordAddress, recordHeading, timeOf } from "../parts";
import { type Page, requestedRecord, type Visit } from "../visit";

export async function blamePage(visit: Visit): Promise<Page> {
  const record = await requestedRecord(visit);
  const rows = Object.entries(await visit.versions.blame(record.ref)).map(
    ([field, { value, exact, version }]) =>
      html`<tr>
        <th scope="row">${field}</th>
        <td><span class="value">${valueText(value, 240)}</span></td>
        <td class="short">
          <a href="${recordAddress("version", record, { version: version.version })}"
            >Version&nbsp;${version.version}</a
          >
          ${!exact && "or before"}
        </td>
        <td class="short">${exact ? actorOf(version) : html`<span class="muted">unknown</span>`}</td>
        <td class="short">${timeOf(version)}</td>
      </tr>`,
  );
  const body = html`${recordHeading(record, "blame")}
    <table class="card">
      <thead>
        <tr>
          ${["Field", "Value", "Last set in", "Actor", "Time"].map((title) => html`<th scope="col">${title}</th>`)}
        </tr>
      </thead>
      <tbody>
        ${rows}
      </tbody>
    </table>`;
  return { title: `Blame of ${record.name}`, body };
}
