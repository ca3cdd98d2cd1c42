import type { EntityVersion } from "../../../../entities/entity-version";
import type { Loss } from "../../../base/data-loss";
import { transact } from "../../../capture/entry/scope";
import { undo as undoChangeset, type UndoConflict } from "../../../write/undo/undo";
import { changedRecords } from "../../presentation/changed-records";
import { captionAt, counted } from "../../presentation/wording";
import { html } from "../html";
import { demandAll, digestOf, lossesJson, lossNotice } from "../losses";
import { address, confirmation, recordAddress } from "../parts";
import { Refusal } from "../refusal";
import type { Page, Visit } from "../visit";
import { changeSection, requestedChangeset } from "./changeset";

interface UndoPlan {
  id: string;
  /** The first page of the changeset. */
  items: EntityVersion[];
  total: number;
  conflicts: UndoConflict[];
  losses: Loss[];
  /** Differs when the conflicts or the losses do. */
  seen: string;
}

export async function undoPage(visit: Visit): Promise<Page> {
  const { id, items, total, conflicts, losses, seen } = await requestedUndo(visit);
  const { directory, pageSize } = visit;
  await visit.narrator.load(items);
  if (visit.asJson) {
    const versions = items.map((version) => visit.narrator.describe(version));
    const changed = conflicts.map(({ entityType, entityId, fields }) => ({ type: entityType, id: entityId, fields }));
    return {
      json: {
        id,
        total,
        versions,
        conflicts: changed,
        losses: lossesJson(losses),
        form: { token: visit.formToken(), seen },
      },
    };
  }
  const captionsOf = (conflict: UndoConflict) =>
    conflict.fields.map((field) => captionAt(directory.modelOf(conflict)!, field)).join(", ");
  const back = address({ view: "changeset", id });
  const warning = html`<div class="notice warning stack" role="alert">
    <p>
      These have changed since${losses.length > 0 && ", or hold more than history does"}. Undoing overwrites the later
      changes.
    </p>
    <ul>
      ${conflicts.slice(0, pageSize).map((each) => html`<li><a href="${recordAddress("record", each)}">${directory.nameOf(each)}</a>: ${captionsOf(each)}</li>`)}
      ${conflicts.length > pageSize && html`<li>and ${conflicts.length - pageSize} more</li>`}
    </ul>
  </div>`;
  const force = html`<label class="row"
    ><input type="checkbox" name="force" required /> Overwrite the later
    changes${losses.length > 0 && ", and give up that data"}</label
  >`;

  const body = html`<h1>Undo this changeset?</h1>
    <p>
      It has ${counted(total, "version")}. These changes are written together, as a new changeset, which can be undone
      too.
    </p>
    ${conflicts.length > 0 && warning} ${losses.length > 0 && lossNotice(visit, losses, "undo")}
    ${items.map((version) => changeSection(visit, version, { reversed: true }))}
    ${total > items.length && html`<p>The <a href="${back}">changeset</a> has ${total - items.length} more.</p>`}
    ${confirmation(visit, { seen, button: "Undo", back, more: conflicts.length > 0 && force })}`;
  return { title: "Undo this changeset?", body };
}

export async function undo(visit: Visit, form: URLSearchParams): Promise<string> {
  const { id, conflicts, seen } = await requestedUndo(visit);
  const force = conflicts.length > 0 && form.has("force");
  const changed = new Refusal(409, "Records of this changeset have changed since. Go back and reload the preview.");
  if (form.get("seen") !== seen) throw changed;
  const outcome = await transact(visit.directory.scope, async (work) => {
    const result = await undoChangeset(work, id, { force });
    // A row that came after `authorize` was asked takes it all back.
    if (!result.ok || digestOf([...result.conflicts, ...(result.losses ?? [])]) !== seen) throw changed;
    return result;
  });
  if (!outcome.changesetId) throw new Refusal(409, "Nothing was left to undo.");
  return address({ view: "changeset", id: outcome.changesetId, done: 1 });
}

/** An undo is all or nothing, so it needs the right to every record that it touches. */
async function requestedUndo(visit: Visit): Promise<UndoPlan> {
  const { id, items } = await requestedChangeset(visit);
  const denial = "You may not undo all of this changeset.";
  let total = 0;
  for await (const record of changedRecords(visit.directory, items[0].changesetId)) {
    if (!(await visit.access.allows("undo", record))) throw new Refusal(403, denial);
    total++;
  }
  const { conflicts, losses = [] } = await visit.versions.undo(id, { dryRun: true });
  await demandAll(visit, "undo", conflicts, denial);
  return { id, items, total, conflicts, losses, seen: digestOf([...conflicts, ...losses]) };
}
