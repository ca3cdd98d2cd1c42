import { toJsonValue } from "../../../read/diff/json-value";
import { captionAt } from "../../presentation/wording";
import { html } from "../html";
import { recordJson } from "../json";
import { actorOf, recordAddress, recordHeading, timeOf, valueOf } from "../parts";
import { type Page, requestedRecord, type Visit } from "../visit";

export async function blamePage(visit: Visit): Promise<Page> {
  const { narrator } = visit;
  const record = await requestedRecord(visit);
  const blamed = Object.entries(await visit.versions.blame(record.ref));
  await narrator.load([record.latest], "all");
  await narrator.load([...new Set(blamed.map(([, { version }]) => version))], "none");
  const related = narrator.relatedIn(record.latest);
  if (visit.asJson) {
    const fields = blamed.map(([field, { value, exact, version: setter }]) => {
      const { version, createdAt, changesetId, comment, actor } = narrator.describe(setter);
      const own = { field, caption: captionAt(record.model, field), value: toJsonValue(value) };
      const titles = related(field, value)?.map(({ title }) => title ?? null);
      return { ...own, titles, exact, version, createdAt, changesetId, comment, actor: exact ? actor : null };
    });
    return { json: { record: recordJson(visit, record), fields } };
  }

  const rows = blamed.map(
    ([field, { value, exact, version }]) =>
      html`<tr>
        <th scope="row">${captionAt(record.model, field)}</th>
        <td>${valueOf(related, field, value, 240)}</td>
        <td class="short">
          <a href="${recordAddress("version", record, { version: version.version })}"
            >Version&nbsp;${version.version}</a
          >
          ${!exact && "or before"}
        </td>
        <td class="short">${exact ? actorOf(visit, version) : html`<span class="muted">unknown</span>`}</td>
        <td class="short">${timeOf(visit, version)}</td>
      </tr>`,
  );
  const body = html`${recordHeading(visit, record, "blame")}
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
  return { title: `Blame of ${narrator.name(record.latest)}`, body };
}
