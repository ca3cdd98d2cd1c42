import type { EntityVersion } from "../../../../entities/entity-version";
import { changeDiff } from "../../presentation/version-diffs";
import { type Html, html } from "../html";
import { changesetJson } from "../lists";
import { actorOf, address, diffOf, eventOf, pager, recordLink, tagsOf, timeOf, wordingOf } from "../parts";
import { Refusal } from "../refusal";
import { visibleVersions } from "../visible-versions";
import { numberParameter, type Page, parameter, type Visit } from "../visit";

export async function changesetPage(visit: Visit): Promise<Page> {
  const { id, items, more, skip } = await requestedChangeset(visit);
  const [leading] = items;
  let undoable = true;
  for (const version of items) undoable &&= await visit.access.allows("undo", version);

  await visit.narrator.load(items);
  if (visit.asJson) {
    const next = more ? skip + items.length : null;
    return { json: { ...changesetJson(visit, { items, more }), next, undoable } };
  }

  const from = (skip: number) => address({ view: "changeset", id, skip });
  const body = html`${parameter(visit, "done") && html`<p class="notice" role="status">Undone. This is the changeset that reversed it.</p>`}
    <div class="row">
      <h1>${leading.comment || "Changeset"}</h1>
      ${undoable && html`<a class="button end" href="${address({ view: "undo", id })}">Undo…</a>`}
    </div>
    <div class="row">${actorOf(visit, leading)} ${timeOf(visit, leading)} <code class="muted">${id}</code></div>
    ${items.map((version) => changeSection(visit, version))}
    ${pager(["Previous", skip > 0 && from(Math.max(0, skip - visit.pageSize))], ["Next", more && from(skip + items.length)])}`;
  return { title: "Changeset", body };
}

/** A page of the changeset that the address names. A hidden one looks like one that does not exist. */
export async function requestedChangeset(
  visit: Visit,
): Promise<{ id: string; skip: number; items: EntityVersion[]; more: boolean }> {
  const [id, skip] = [parameter(visit, "id"), numberParameter(visit, "skip", 0)];
  const excerpt = id !== undefined && (await visibleVersions(visit, id, { take: visit.pageSize, skip }));
  if (!excerpt || excerpt.items.length === 0)
    throw new Refusal(404, "There is no such changeset, or you may not see it.");
  return { id, skip, ...excerpt };
}

export function changeSection(visit: Visit, version: EntityVersion, { reversed = false } = {}): Html {
  return html`<section class="stack">
    <div class="row">
      <h2>${recordLink(visit, version)}</h2>
      ${eventOf(version)} ${tagsOf(version)}
    </div>
    ${diffOf(changeDiff(visit.directory, version, { reversed, ...wordingOf(visit, version) }), "inline")}
  </section>`;
}
