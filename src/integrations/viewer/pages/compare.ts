import type { EntityVersion } from "../../../../entities/entity-version";
import { shortened } from "../../../read/diff/short-text";
import { versionsDiff } from "../../presentation/version-diffs";
import { html } from "../html";
import { recordJson } from "../json";
import { actorOf, diffOf, eventOf, hiddenFields, recordAddress, recordHeading, timeOf, wordingOf } from "../parts";
import { type Page, parameter, requestedRecord, requestedVersion, type Visit } from "../visit";

export async function comparePage(visit: Visit): Promise<Page> {
  const record = await requestedRecord(visit);
  const [from, to] = [await requestedVersion(visit, record, "from"), await requestedVersion(visit, record, "to")];
  const inline = parameter(visit, "layout") === "inline";
  const { narrator } = visit;
  await narrator.load([from, to], "all");
  const diff = versionsDiff(visit.directory, from, to, wordingOf(visit, from, to));
  if (visit.asJson) {
    return {
      json: { record: recordJson(visit, record), from: narrator.describe(from), to: narrator.describe(to), diff },
    };
  }

  // Numbers are typed, not picked from a list: a record may have many thousands of versions.
  const numberField = (label: string, name: string, { version }: EntityVersion) =>
    html`<label
      >${label} <input type="number" name="${name}" value="${version}" min="1" max="${record.latest.version}" required
    /></label>`;
  const side = (version: EntityVersion) =>
    html`<li class="stack">
      <div class="row">
        <h2>
          <a class="title" href="${recordAddress("version", record, { version: version.version })}"
            >Version ${version.version}</a
          >
        </h2>
        ${eventOf(version)} <span class="row end">${actorOf(visit, version)} ${timeOf(visit, version)}</span>
      </div>
      ${version.comment && html`<p>${shortened(version.comment, 300)}</p>`}
    </li>`;

  const body = html`${recordHeading(visit, record)}
    <form class="fields" aria-label="Versions to compare">
      ${hiddenFields({ view: "compare", entity: record.entityType, id: record.entityId })}
      ${numberField("From version", "from", from)} ${numberField("To version", "to", to)}
      <label
        >Layout
        <select name="layout">
          <option value="">Side by side</option>
          <option value="inline" ${inline && html`selected`}>Inline</option>
        </select></label
      >
      <button class="primary">Compare</button>
    </form>
    <ol class="card sides">
      ${side(from)} ${side(to)}
    </ol>
    ${diffOf(diff, inline ? "inline" : "side-by-side")}`;
  return { title: `${narrator.name(record.latest)}, versions ${from.version} and ${to.version}`, body };
}
