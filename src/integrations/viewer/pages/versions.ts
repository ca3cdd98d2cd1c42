import type { EntityVersion } from "../../../../entities/entity-version";
import { shortened } from "../../../read/diff/short-text";
import { counted } from "../../presentation/wording";
import { type Html, html } from "../html";
import { recordJson } from "../json";
import { changeList } from "../lists";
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

export async function versionsPage(visit: Visit): Promise<Page> {
  const { versions, narrator, pageSize } = visit;
  const record = await requestedRecord(visit);
  const skip = numberParameter(visit, "skip", 0);
  const total = await versions.count(record.ref);
  const revertible = !record.earlier && (await visit.access.allows("revert", record));
  // A deleted record's latest version holds its last state, which can be brought back.
  const offersRevert = (version: EntityVersion) =>
    revertible && (version.id !== record.latest.id || version.event === "delete");

  // Each version is let go once its entry is made, since a page of large ones may not fit in memory.
  const [items, json] = [[] as Html[], [] as object[]];
  const listed = versions.iterate(record.ref, { order: "DESC", take: pageSize, skip });
  for await (const version of narrator.loading(listed, (each) => [each])) {
    const picked = { from: items.length === Math.min(1, pageSize - 1, total - skip - 1), to: items.length === 0 };
    if (visit.asJson) json.push({ ...narrator.describe(version), label: version.label, pinned: version.pinned });
    else items.push(html`<li>${picker(version, picked)} ${entry(visit, version, offersRevert(version))}</li>`);
  }
  if (visit.asJson) {
    const next = skip + pageSize < total ? skip + pageSize : null;
    return { json: { record: recordJson(visit, record), items: json, total, next } };
  }

  const from = (skip: number) => recordAddress("record", record, { skip });
  const body = html`${parameter(visit, "done") && html`<p class="notice" role="status">${parameter(visit, "done") === "restore" ? "Restored" : "Reverted"}. The earlier versions are all still here.</p>`}
    ${recordHeading(visit, record, "record")} ${await predecessorLink(visit, record)}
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
  return { title: narrator.name(record.latest), body };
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

function entry(visit: Visit, version: EntityVersion, offersRevert: boolean): Html {
  const number = { version: version.version };
  return html`<div class="stack">
    <div class="row">
      <h2><a class="title" href="${recordAddress("version", version, number)}">Version ${version.version}</a></h2>
      ${eventOf(version)} ${tagsOf(version)}
      <span class="row end">${actorOf(visit, version)} ${timeOf(visit, version)}</span>
    </div>
    ${version.comment && html`<p>${shortened(version.comment, 300)}</p>`}
    ${version.previous && changeList(visit, version)}
    <div class="row links">
      <a href="${recordAddress("version", version, number)}">Details</a>
      ${changesetLink(version)}
      ${offersRevert && html`<a href="${recordAddress("revert", version, number)}">Revert to version ${version.version}…</a>`}
    </div>
  </div>`;
}
