import type { EntityVersion } from "../../../../entities/entity-version";
import { actorText, findActor } from "../../presentation/actor-text";
import { exact, type Html, html } from "../html";
import { entityChoices } from "../layout";
import { changesetEntry, changesetJson, type Entry, listOf } from "../lists";
import { address, pager } from "../parts";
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
    from: dayAt(visit, from, "start"),
    to: dayAt(visit, to, "end"),
  };
  const wanted = typeof filters.actor === "object" ? `${filters.actor.type}:${filters.actor.id}` : filters.actor;
  // Checked on each version, or a hidden one could bring its changeset into the list.
  const matches = (version: EntityVersion) =>
    (entity === undefined || version.entityType === entity) && (wanted === undefined || actorText(version) === wanted);

  let cursor = start;
  async function* read(): AsyncGenerator<Entry> {
    for (let [pages, found] = [0, 0]; pages < MOST_PAGES_READ && found < visit.pageSize; pages++) {
      const page = await visit.versions.changesets({ ...filters, take: visit.pageSize, cursor });
      for (const { id, entityTypes } of page.items) {
        if (!visit.models.some(({ entityType }) => entityTypes.includes(entityType))) continue;
        const entry = await visibleVersions(visit, id, { take: RECORDS_LISTED, mostRead: MOST_VERSIONS_READ, matches });
        if (entry.items.length === 0) continue;
        found++;
        yield entry;
      }
      cursor = page.cursor ?? undefined;
      if (cursor === undefined) return;
    }
  }
  const [entries, items] = [[] as Html[], [] as object[]];
  for await (const entry of visit.narrator.loading(read(), (each) => each.items)) {
    if (visit.asJson) items.push(changesetJson(visit, entry));
    else entries.push(changesetEntry(visit, entry));
  }
  if (visit.asJson) return { json: { items, cursor: cursor ?? null } };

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
    ${listOf(entries, nothing)}
    ${pager(["Newest", start && address(kept)], ["Older", cursor && address({ ...kept, cursor })])}`;
  return { title: "Recent changes", body };
}

function dayAt({ zone }: Visit, day: string | undefined, edge: "start" | "end"): Date | undefined {
  if (day === undefined) return undefined;
  const date = new Date(`${day}T00:00:00Z`);
  if (/^[1-9]\d{3}-/.test(day) && date.toJSON()?.slice(0, 10) === day) return zone.edgeOfDay(date.getTime(), edge);
  throw new Refusal(400, `"${day}" is not a date. Write it as 2026-03-04.`);
}
