import type { EntityVersion } from "../../../../entities/entity-version";
import { inWords } from "../../../model/captions";
import { type Join, joinsOf } from "../../../read/history/related/joins";
import type { TimelineItem } from "../../../read/history/related/timeline";
import { relationsOption } from "../../presentation/children";
import { exact, html } from "../html";
import { recordJson } from "../json";
import { changesetEntry, changesetJson, type Entry, listOf } from "../lists";
import { hiddenFields, pager, recordAddress, recordHeading } from "../parts";
import { Refusal } from "../refusal";
import { type Page, parameter, type RequestedRecord, requestedRecord, type Visit, visibleChildren } from "../visit";

const RECORDS_LISTED = 8;
const DEEPEST = 8;

/** The changesets that touched a record or its children. */
export async function timelinePage(visit: Visit): Promise<Page> {
  const { versions, narrator, pageSize } = visit;
  const record = await requestedRecord(visit);
  const children = visibleChildren(visit, record.model);
  const paths = requestedRelations(visit, record) ?? children;
  const start = parameter(visit, "cursor");
  const options = { relations: relationsOption(paths), take: pageSize, cursor: start };
  const { items, cursor } = await versions.timeline(record.ref, options);
  await visit.directory.noteEarlier(items.flatMap((item) => item.versions));
  const entries: Entry[] = [];
  for (const item of items) entries.push(...(await entryOf(visit, item)));
  await narrator.load(entries.flatMap((entry) => entry.items));
  if (visit.asJson) {
    const listed = entries.map((entry) => changesetJson(visit, entry));
    return { json: { record: recordJson(visit, record), relations: paths, items: listed, cursor } };
  }

  const { captions = {} } = record.model.options;
  const choices = [...new Set([...children, ...paths])].map(
    (path) =>
      html`<label class="row"
        ><input type="checkbox" name="relations" value="${exact(path)}" ${paths.includes(path) && html`checked`} />
        ${(Object.hasOwn(captions, path) && captions[path]) || inWords(path)}</label
      >`,
  );
  const of = record.earlier && { of: String(record.latest.version) };
  const from = (cursor?: string) => recordAddress("timeline", record, { relations: paths.join(), cursor });
  const body = html`${recordHeading(visit, record, "timeline")}
  ${
    choices.length > 0 &&
    html`<form class="row links" aria-label="Related records">
      ${hiddenFields({ view: "timeline", entity: record.entityType, id: record.entityId, ...of, relations: "" })}
      <span class="muted">With the changes to</span> ${choices} <button>Show</button>
    </form>`
  }
  ${listOf(
    entries.map((entry) => changesetEntry(visit, entry)),
    cursor ? "Nothing to show so far. There may be older changes." : "No changes to show.",
  )}
  ${pager(["Newest", start && from()], ["Older", cursor && from(cursor)])}`;
  return { title: narrator.name(record.latest), body };
}

/** `undefined` if the address names none. Each entity on the way must be one that the visitor may view. */
function requestedRelations(visit: Visit, { model }: RequestedRecord): string[] | undefined {
  if (!visit.query.has("relations")) return undefined;
  const paths = [...new Set(visit.query.getAll("relations").join().split(","))].filter(Boolean);
  const refusal = new Refusal(404, "There is no such relation, or you may not see it.");
  if (paths.some((path) => path.split(".").length > DEEPEST)) throw refusal;
  const isVisible = (join: Join): boolean => visit.models.includes(join.model) && join.joins.every(isVisible);
  let joins: Join[];
  try {
    joins = joinsOf(visit.directory.runtime.catalog, "timeline()", model, relationsOption(paths));
  } catch {
    // Its message would list relations to entities that are hidden.
    throw refusal;
  }
  if (joins.every(isVisible)) return paths;
  throw refusal;
}

async function entryOf({ access, asJson }: Visit, { versions }: TimelineItem): Promise<Entry[]> {
  const items: EntityVersion[] = [];
  for (const version of versions) {
    if (!(await access.allows("view", version))) continue;
    if (items.length === RECORDS_LISTED && !asJson) return [{ items, more: true }];
    items.push(version);
  }
  return items.length > 0 ? [{ items, more: false }] : [];
}
