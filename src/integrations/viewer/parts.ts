import type { EntityVersion } from "../../../entities/entity-version";
import type { VersionDiff } from "../../read/diff/version-diff";
import { actorText } from "../presentation/actor-text";
import type { Directory, Subject } from "../presentation/directory";
import { alteredFields, shortened } from "../presentation/wording";
import { type Content, exact, Html, html } from "./html";
import type { RequestedRecord, Visit } from "./visit";

type Parameters = Record<string, string | number | null | undefined>;

/** Pages differ only in their query, so links work under any path and behind any proxy. */
export function address(parameters: Parameters): string {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== null);
  return `?${new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString()}`;
}

/** An earlier record is told from the one that has its key now by `of`, the number of one of its versions. */
export function recordAddress(view: string, record: Subject | RequestedRecord, more: Parameters = {}): string {
  const of = "latest" in record && record.earlier ? record.latest.version : undefined;
  return address({ view, entity: record.entityType, id: record.entityId, of, ...more });
}

/** The timeline of the record that a version is of. */
export function timelineAddress(directory: Directory, version: EntityVersion): string {
  return recordAddress("record", version, { of: directory.isEarlier(version) ? version.version : undefined });
}

export function hiddenFields(fields: Record<string, string>): Html[] {
  return Object.entries(fields).map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${exact(value)}" />`,
  );
}

export function timeOf({ createdAt }: EntityVersion): Html {
  const iso = createdAt.toISOString();
  return html`<time datetime="${iso}">${iso.slice(0, 19).replace("T", " ")}</time>`;
}

export function actorOf(version: EntityVersion): Html {
  const actor = actorText(version);
  return actor ? html`<a href="${address({ actor })}">${actor}</a>` : html`<span class="muted">no actor</span>`;
}

export function eventOf({ event }: EntityVersion): Html {
  return html`<span class="badge ${event}">${event}</span>`;
}

export function tagsOf({ label, pinned }: EntityVersion): Html[] {
  return [label, pinned && "pinned"].filter(Boolean).map((tag) => html`<span class="badge tag">${tag}</span>`);
}

/** A baseline and an inherited copy are no changes, so their changeset does not list them. */
export function changesetLink({ event, inherited, changesetId: id }: EntityVersion): Content {
  return event !== "baseline" && !inherited && html`<a href="${address({ view: "changeset", id })}">Changeset</a>`;
}

/** One line for a version in a list of several records. */
export function recordLine({ directory }: Visit, version: EntityVersion): Html {
  return html`<li class="row">
    ${eventOf(version)} <a href="${timelineAddress(directory, version)}">${directory.nameOf(version)}</a>
    <span class="muted">${shortened(alteredFields(version).join(", "), 100)}</span>
  </li>`;
}

export function diffOf(diff: VersionDiff, layout: "inline" | "side-by-side"): Html {
  return new Html(diff.toHtml({ layout }));
}

export function recordHeading(record: RequestedRecord, current?: "record" | "blame"): Html {
  const tab = (view: string, text: string) =>
    html`<a href="${recordAddress(view, record)}" ${view === current && html`aria-current="page"`}>${text}</a>`;
  return html`<div class="row">
      <h1>${record.name}</h1>
      ${record.latest.event === "delete" && html`<span class="badge delete">deleted</span>`}
    </div>
    <nav class="tabs" aria-label="Record">${tab("record", "Timeline")} ${tab("blame", "Blame")}</nav>`;
}

export function pager(...links: [text: string, href: string | false | null | undefined][]): Content {
  const shown = links
    .filter(([, href]) => href)
    .map(([text, href]) => html`<a class="button" href="${href}">${text}</a>`);
  return shown.length > 0 && html`<nav class="row" aria-label="Pages">${shown}</nav>`;
}

/** Posts to the page's own address. `seen` stands for what the preview showed, which must still hold. */
export function confirmation(visit: Visit, form: { seen: string; button: string; back: string; more?: Content }): Html {
  return html`<form method="post" class="card padded stack">
    ${hiddenFields({ token: visit.formToken(), seen: form.seen })} ${form.more}
    <div class="fields">
      <label>Comment (optional) <input name="comment" maxlength="1000" autocomplete="off" /></label>
      <button class="primary">${form.button}</button>
      <a class="button" href="${form.back}">Cancel</a>
    </div>
  </form>`;
}
