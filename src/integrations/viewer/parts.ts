import type { EntityVersion } from "../../../entities/entity-version";
import { shortened } from "../../read/diff/short-text";
import type { VersionDiff } from "../../read/diff/version-diff";
import { actorText } from "../presentation/actor-text";
import type { Subject } from "../presentation/directory";
import { type RelatedTitles, titledValue } from "../presentation/narrator";
import type { DiffWording } from "../presentation/version-diffs";
import { type Content, exact, Html, html } from "./html";
import { type RequestedRecord, visibleChildren, type Visit } from "./visit";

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

/** The main page of the record that a version is of: its timeline if it has children, or else its versions. */
function mainAddress(visit: Visit, version: EntityVersion): string {
  const { directory } = visit;
  const view = visibleChildren(visit, directory.modelOf(version)!).length > 0 ? "timeline" : "record";
  return recordAddress(view, version, { of: directory.isEarlier(version) ? version.version : undefined });
}

export function hiddenFields(fields: Record<string, string>): Html[] {
  return Object.entries(fields).map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${exact(value)}" />`,
  );
}

export function timeOf({ zone }: Visit, { createdAt }: EntityVersion): Html {
  return html`<time datetime="${createdAt.toISOString()}">${zone.text(createdAt)}</time>`;
}

export function actorOf({ narrator }: Visit, version: EntityVersion): Html {
  const actor = actorText(version);
  if (!actor) return html`<span class="muted">no actor</span>`;
  return html`<a href="${address({ actor })}">${narrator.actorTitle(version) ?? actor}</a>`;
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

/** A version's record, by its entity and key and by the title that it had then. */
export function recordLink(visit: Visit, version: EntityVersion): Html {
  const [name, title] = [visit.directory.nameOf(version), visit.narrator.title(version)];
  const text = title ? html`<span class="muted">${name}</span> ${shortened(title, 100)}` : name;
  return html`<a class="record" href="${mainAddress(visit, version)}">${text}</a>`;
}

export function valueOf(related: RelatedTitles, field: string, value: unknown, most: number): Html {
  return html`<span class="value">${titledValue(related, field, value, most)}</span>`;
}

/** For the diffs of one record, whose `versions` the narrator has loaded. Scripts get paths and keys. */
export function wordingOf({ narrator, asJson }: Visit, ...versions: EntityVersion[]): DiffWording {
  return asJson ? {} : { related: narrator.relatedIn(...versions), captions: true };
}

export function diffOf(diff: VersionDiff, layout: "inline" | "side-by-side"): Html {
  return new Html(diff.toHtml({ layout }));
}

export function recordHeading(visit: Visit, record: RequestedRecord, current?: "timeline" | "record" | "blame"): Html {
  const tab = (view: string, text: string) =>
    html`<a href="${recordAddress(view, record)}" ${view === current && html`aria-current="page"`}>${text}</a>`;
  const title = visit.narrator.title(record.latest);
  const hasTimeline = current === "timeline" || visibleChildren(visit, record.model).length > 0;
  return html`<div class="row">
      <h1>${title ? html`<span class="kind">${record.name}</span> ${title}` : record.name}</h1>
      ${record.isDeleted && html`<span class="badge delete">deleted</span>`}
      ${record.isRestorable && html`<a class="button end" href="${recordAddress("restore", record)}">Restore…</a>`}
    </div>
    <nav class="tabs" aria-label="Record">
      ${hasTimeline && tab("timeline", "Timeline")} ${tab("record", "Versions")} ${tab("blame", "Blame")}
    </nav>`;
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
