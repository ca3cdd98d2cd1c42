import type { EntityVersion } from "../../../entities/entity-version";
import { shortened } from "../../read/diff/short-text";
import type { ChangeLine } from "../presentation/narrator";
import { type Content, type Html, html } from "./html";
import { actorOf, address, eventOf, recordLink, timeOf } from "./parts";
import type { Visit } from "./visit";

const [CHANGES_LISTED, VALUES_LISTED] = [6, 4];
const VALUE_LENGTH = 70;

/** The versions of one changeset that a list shows, and whether it has more. */
export interface Entry {
  items: EntityVersion[];
  more: boolean;
}

/** A changeset in a list: who, when and why, and what it did to each record. */
export function changesetEntry(visit: Visit, { items, more }: Entry): Html {
  const [leading] = items;
  const href = address({ view: "changeset", id: leading.changesetId });
  const others = more || items.some((each) => visit.directory.nameOf(each) !== visit.directory.nameOf(leading));
  const title = leading.comment
    ? shortened(leading.comment, 160)
    : `${visit.narrator.title(leading) ?? visit.directory.nameOf(leading)}${others ? " and others" : ""}`;
  return html`<li class="stack">
    <div class="row">
      <h2><a class="title" href="${href}">${title}</a></h2>
      <span class="row end">${actorOf(visit, leading)} ${timeOf(visit, leading)}</span>
    </div>
    <ul class="records">
      ${items.map(
        (version) =>
          html`<li>
            ${eventOf(version)}
            <div>${recordLink(visit, version)} ${changeList(visit, version)}</div>
          </li>`,
      )}
      ${more && html`<li><a class="rest" href="${href}">All records of this changeset</a></li>`}
    </ul>
  </li>`;
}

/** The same entry as JSON. It has no count, which would tell of versions that the visitor may not view. */
export function changesetJson({ narrator }: Visit, { items, more }: Entry): object {
  const versions = items.map((version) => narrator.describe(version));
  const [{ changesetId: id, createdAt, actor, comment }] = versions;
  return { id, createdAt, actor, comment, versions, more };
}

/** A version's old and new values or, where its record appeared or went, the first of the values that it had. */
export function changeList({ narrator }: Visit, version: EntityVersion): Content {
  const lines = narrator.changes(version, VALUE_LENGTH);
  const isWhole = version.previous === null;
  const shown = lines.slice(0, isWhole ? VALUES_LISTED : CHANGES_LISTED);
  const rest = lines.length > shown.length && `and ${lines.length - shown.length} more`;
  if (lines.length === 0) return false;
  if (isWhole) {
    return html`<ul class="values">
      ${shown.map(({ caption, before, after }) => html`<li><span class="muted">${caption}</span> ${before ?? after}</li> `)}
      ${rest && html`<li class="muted">${rest}</li>`}
    </ul>`;
  }
  return html`<dl class="changes">
    ${shown.map(
      (line) =>
        html`<dt>${line.caption}</dt>
          <dd>${oldAndNew(line)}</dd> `,
    )}
    ${
      rest &&
      html`<dt>…</dt>
        <dd class="muted">${rest}</dd>`
    }
  </dl>`;
}

function oldAndNew({ before, after, isLinks }: ChangeLine): Html {
  // The text "null" comes in quotes.
  const side = (text?: string): Content => (text === "null" ? html`<i>empty</i>` : text);
  if (!isLinks) return html`<del>${side(before)}</del> → <ins>${side(after)}</ins>`;
  return html`${before && html`<del>− ${before}</del>`} ${after && html`<ins>+ ${after}</ins>`}`;
}

export function listOf(entries: readonly Html[], whenEmpty: string): Html {
  if (entries.length === 0) return html`<p class="card empty">${whenEmpty}</p>`;
  return html`<ol class="card">
    ${entries}
  </ol>`;
}
