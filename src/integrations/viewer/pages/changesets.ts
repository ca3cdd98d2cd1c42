import type { EntityVersion } from "../../../../entities/entity-version";
import { actorText, findActor } from "../../presentation/actor-text";
import { shortened } from "../../presentation/wording";
import { exact, type Html, html } from "../html";
import { entityChoices } from "../layout";
import { actorOf, address, pager, recordLine, timeOf } from "../parts";
import { Refusal } from "../refusal";
import { visibleVersions } from "../visible-versions";
import { type Page, parameter, requestedModel, type Visit } from "../visit";

// These bound the work for a visitor who may see little: the page then ends early, with a link to go on.
const MOST_PAGES_READ = 8;
const MOST_VERSIONS_READ = 1000;
const RECORDS_LISTED = 5;

export async function changesetsPage(visit: Visit): Promise<Page> {
  const [entity, actor, from, to, start] = ["entity", "actor", "from", "to", "cursor"].map((name) =>
    parameter(visit, name),
  );
  const filters = {
    entity: entity === undefined ? undefined : requestedModel(visit).metadata.target,
    actor: actor === undefined ? undefined : await findActor(visit.directory, visit.versions, actor),
    from: dayAt(from, "00:00:00.000"),
    to: dayAt(to, "23:59:59.999"),
  };
  const wanted = typeof filters.actor === "object" ? `${filters.actor.type}:${filters.actor.id}` : filters.actor;
  // Checked on each version, or a hidden one could bring its changeset into the list.
  const matches = (version: EntityVersion) =>
    (entity === undefined || version.entityType === entity) && (wanted === undefined || actorText(version) === wanted);

  const entries: Html[] = [];
  let cursor = start;
  for (let read = 0; read < MOST_PAGES_READ && entries.length < visit.pageSize; read++) {
    const page = await visit.versions.changesets({ ...filters, take: visit.pageSize, cursor });
    for (const { id, entityTypes } of page.items) {
      if (!visit.models.some(({ entityType }) => entityTypes.includes(entityType))) continue;
      const excerpt = await visibleVersions(visit, id, { take: RECORDS_LISTED, mostRead: MOST_VERSIONS_READ, matches });
      if (excerpt.items.length > 0) entries.push(entry(visit, excerpt.items, excerpt.more));
    }
    cursor = page.cursor ?? undefined;
    if (cursor === undefined) break;
  }

  const kept = { entity, actor, from, to };
  const filtered = Object.values(kept).some(Boolean);
  const nothing = cursor
    ? "Nothing to show so far. There may be older changes."
    : filtered
      ? "No changes match these filters."
      : "No changes yet.";
  const body = html`<h1>Recent changes</h1>
    <form class="fields" aria-label="Filters">
      <label
        >Entity
        <select name="entity">
          <option value="">All</option>
          ${entityChoices(visit.models, entity)}
        </select></label
      >
      <label>Actor <input name="actor" value="${exact(actor ?? "")}" placeholder="Anyone" /></label>
      <label>From <input type="date" name="from" value="${from}" /></label>
      <label>To <input type="date" name="to" value="${to}" /></label>
      <button class="primary">Filter</button>
      ${filtered && html`<a class="button" href="${address({})}">Clear</a>`}
    </form>
    ${
      entries.length > 0
        ? html`<ol class="card">
            ${entries}
          </ol>`
        : html`<p class="card empty">${nothing}</p>`
    }
    ${pager(["Newest", start && address(kept)], ["Older", cursor && address({ ...kept, cursor })])}`;
  return { title: "Recent changes", body };
}

function entry(visit: Visit, versions: EntityVersion[], more: boolean): Html {
  const [leading] = versions;
  const href = address({ view: "changeset", id: leading.changesetId });
  const others = more || versions.some((each) => visit.directory.nameOf(each) !== visit.directory.nameOf(leading));
  const title = leading.comment
    ? shortened(leading.comment, 160)
    : `${visit.directory.nameOf(leading)}${others ? " and others" : ""}`;
  return html`<li class="stack">
    <div class="row">
      <h2><a class="title" href="${href}">${title}</a></h2>
      <span class="row end">${actorOf(leading)} ${timeOf(leading)}</span>
    </div>
    <ul class="records">
      ${versions.map((version) => recordLine(visit, version))}
      ${more && html`<li><a href="${href}">All records of this changeset</a></li>`}
    </ul>
  </li>`;
}

function dayAt(day: string | undefined, time: string): Date | undefined {
  if (day === undefined) return undefined;
  const date = new Date(`${day}T${time}Z`);
  if (/^[1-9]\d{3}-/.test(day) && date.toJSON()?.slice(0, 10) === day) return date;
  throw new Refusal(400, `"${day}" is not a date. Write it as 2026-03-04.`);
}
