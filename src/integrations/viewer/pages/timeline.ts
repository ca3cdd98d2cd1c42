import type { EntityVersion } from "../../../../entities/entity-version";
import { alteredFields, counted, shortened, valueText } from "../../presentation/wording";
import { type Html, html } from "../html";
import {
  actorOf,
  changesetLink,
  eventOf,
  hiddenFields,
  pager,
  recordAddress,
  recordHeading,
  tagsOf,
  timeOf,
} from "../parts";
import { numberParameter, type Page, parameter, type RequestedRecord, requestedRecord, type Visit } from "../visit";

const FIELDS_LISTED = 6;
const VALUE_LENGTH = 70;

export async function timelinePage(visit: Visit): Promise<Page> {
  const { versions, pageSize } = visit;
  const record = await requestedRecord(visit);
  const skip = numberParameter(visit, "skip", 0);
  const total = await versions.count(record.ref);
  const revertible = !record.earlier && (await visit.access.allows("revert", record));
  // A deleted record's latest version holds its last state, which can be brought back.
  const offersRevert = (version: EntityVersion) =>
    revertible && (version.id !== record.latest.id || version.event === "delete");

  // Each version is let go once its entry is made, since a page of large ones may not fit in memory.
  const items: Html[] = [];
  for await (const version of versions.iterate(record.ref, { order: "DESC", take: pageSize, skip })) {
    const picked = { from: items.length === Math.min(1, pageSize - 1, total - skip - 1), to: items.length === 0 };
    items.push(html`<li>${picker(version, picked)} ${entry(version, offersRevert(version))}</li>`);
  }

  const from = (skip: number) => recordAddress("record", record, { skip });
  const body = html`${parameter(visit, "done") && html`<p class="notice" role="status">Reverted. The earlier versions are all still here.</p>`}
    ${recordHeading(record, "record")} ${await predecessorLink(visit, record)}
    <form class="stack">
      ${hiddenFields({ view: "compare", entity: record.entityType, id: record.entityId })}
      <div class="row">
        <span class="muted">${counted(total, "version")}</span>
        ${total > 1 && items.length > 0 && html`<button class="end">Compare selected</button>`}
      </div>
      <ol class="card timeline">
        ${items}
      </ol>
    </form>
    ${pager(["Newer", skip > 0 && from(Math.max(0, skip - pageSize))], ["Older", skip + pageSize < total && from(skip + pageSize)])}`;
  return { title: record.name, body };
}

async function predecessorLink({ versions, access }: Visit, record: RequestedRecord): Promise<Html | false> {
  if (!record.hasPredecessor || !(await access.allows("view", { ...record, earlier: true }))) return false;
  const [entity, key] = record.ref;
  const { version: first } = (await versions.get(record.ref, "first")) ?? record.latest;
  const [last] = await versions.history([entity, key, { all: true }], { to: first! - 1, order: "DESC", take: 1 });
  const href = last && recordAddress("record", last, { of: last.version });
  return Boolean(href) && html`<p class="muted"><a href="${href}">An earlier record</a> had this key.</p>`;
}

function picker({ version }: EntityVersion, picked: { from: boolean; to: boolean }): Html {
  const radio = (side: "from" | "to") =>
    html`<label
      ><input
        type="radio"
        name="${side}"
        value="${version}"
        aria-label="Compare ${side} version ${version}"
        ${picked[side] && html`checked`}
      />${side}</label
    >`;
  return html`<div class="pick">${radio("from")} ${radio("to")}</div>`;
}

function entry(version: EntityVersion, offersRevert: boolean): Html {
  const number = { version: version.version };
  return html`<div class="stack">
    <div class="row">
      <h2><a class="title" href="${recordAddress("version", version, number)}">Version ${version.version}</a></h2>
      ${eventOf(version)} ${tagsOf(version)}
      <span class="row end">${actorOf(version)} ${timeOf(version)}</span>
    </div>
    ${version.comment && html`<p>${shortened(version.comment, 300)}</p>`} ${summary(version)}
    <div class="row links">
      <a href="${recordAddress("version", version, number)}">Details</a>
      ${changesetLink(version)}
      ${offersRevert && html`<a href="${recordAddress("revert", version, number)}">Revert to version ${version.version}…</a>`}
    </div>
  </div>`;
}

function summary(version: EntityVersion): Html | false {
  const [fields, { changes }] = [alteredFields(version), version];
  const rows = fields.slice(0, FIELDS_LISTED).map((field) => {
    const [before, after] = fromFirstDifference(valueText(changes[field]?.old), valueText(changes[field]?.new));
    return html`<dt>${field}</dt>
      <dd>
        <del><code>${before}</code></del> → <ins><code>${after}</code></ins>
      </dd>`;
  });
  const rest = fields.length - FIELDS_LISTED;
  return (
    rows.length > 0 &&
    html`<dl class="changes">
      ${rows}
      ${
        rest > 0 &&
        html`<dt>…</dt>
          <dd class="muted">and ${rest} more</dd>`
      }
    </dl>`
  );
}

/** Two long texts that were cut at the same length would often read alike. */
function fromFirstDifference(...texts: [string, string]): string[] {
  let same = 0;
  while (same < texts[0].length && texts[0][same] === texts[1][same]) same++;
  const wordStart = texts[0].slice(0, Math.max(0, same - 12)).search(/(?<=[\s,])\S{0,20}$/);
  const start = same < VALUE_LENGTH / 2 ? 0 : wordStart > 0 ? wordStart : same - 12;
  return texts.map((text) => (start > 0 ? "…" : "") + shortened(text.slice(start), VALUE_LENGTH));
}
