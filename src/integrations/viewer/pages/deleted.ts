import type { EntityVersion } from "../../../../entities/entity-version";
import type { Model } from "../../../model/model";
import type { DeletedPage } from "../../../read/history/deleted";
import { shortened } from "../../../read/diff/short-text";
import { type Html, html } from "../html";
import { changeList, listOf } from "../lists";
import { actorOf, address, changesetLink, pager, recordAddress, recordLink, timeOf } from "../parts";
import { type Page, parameter, requestedModel, type Visit } from "../visit";

/** Bounds the work for a visitor who may see little: the page then ends early, with a link to go on. */
const MOST_PAGES_READ = 8;

/** An entity's recycle bin. */
export async function deletedPage(visit: Visit): Promise<Page> {
  const { versions, directory, access, narrator, pageSize } = visit;
  if (parameter(visit, "entity") === undefined) {
    if (visit.asJson) return { json: { entities: visit.models.map(({ entityType }) => entityType) } };
    return binPage(visit, undefined, listOf([], "Choose an entity to see its deleted records."));
  }
  const model = requestedModel(visit);
  const start = parameter(visit, "cursor");
  const items: EntityVersion[] = [];
  let cursor: string | null | undefined = start;
  for (let read = 0; read < MOST_PAGES_READ && items.length < pageSize && cursor !== null; read++) {
    const page: DeletedPage<unknown> = await versions.deleted<unknown>(model.metadata.target, {
      take: pageSize,
      cursor,
    });
    await directory.noteEarlier(page.items);
    items.push(...(await access.visible(page.items)));
    cursor = page.cursor;
  }
  await narrator.load(items);

  const [entries, json] = [[] as Html[], [] as object[]];
  for (const version of items) {
    const restorable = !directory.isEarlier(version) && (await access.allows("revert", version));
    if (visit.asJson) json.push({ ...narrator.describe(version), restorable });
    else entries.push(entry(visit, version, restorable));
  }
  if (visit.asJson) return { json: { items: json, cursor } };
  const from = (cursor?: string) => address({ view: "deleted", entity: model.entityType, cursor });
  const nothing = cursor ? "Nothing to show so far. There may be older deletions." : "No deleted records.";
  const links = pager(["Newest", start && from()], ["Older", cursor && from(cursor)]);
  return binPage(visit, model, html`${listOf(entries, nothing)} ${links}`);
}

function binPage({ models }: Visit, current: Model | undefined, content: Html): Page {
  const tabs = models.map(
    (model) =>
      html`<a
        href="${address({ view: "deleted", entity: model.entityType })}"
        ${model === current && html`aria-current="page"`}
        >${model.entityName}</a
      > `,
  );
  const body = html`<h1>Recycle bin</h1>
    <nav class="chips" aria-label="Entities">${tabs}</nav>
    ${content}`;
  return { title: current ? `Recycle bin of ${current.entityName}` : "Recycle bin", body };
}

function entry(visit: Visit, version: EntityVersion, restorable: boolean): Html {
  const restore = recordAddress("restore", version);
  return html`<li class="stack">
    <div class="row">
      <h2>${recordLink(visit, version)}</h2>
      ${version.event !== "delete" && html`<span class="badge tag">soft-deleted</span>`}
      <span class="row end">${actorOf(visit, version)} ${timeOf(visit, version)}</span>
    </div>
    ${version.comment && html`<p>${shortened(version.comment, 300)}</p>`}
    ${version.event === "delete" && changeList(visit, version)}
    <div class="row links">
      ${restorable && html`<a href="${restore}" aria-label="Restore ${visit.narrator.name(version)}">Restore…</a>`}
      ${changesetLink(version)}
    </div>
  </li>`;
}
