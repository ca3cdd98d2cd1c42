import { createHash } from "node:crypto";
import type { EntityVersion } from "../../../../entities/entity-version";
import type { Loss } from "../../../base/data-loss";
import { transact } from "../../../capture/entry/scope";
import { undo as undoChangeset, type UndoConflict, type UndoResult } from "../../../write/undo/undo";
import { changedRecords } from "../../presentation/changed-records";
import type { Subject } from "../../presentation/directory";
import { changeDiff } from "../../presentation/version-diffs";
import { counted } from "../../presentation/wording";
import { html } from "../html";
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
  const back = address({ view: "changeset", id });
  const lost = html`<div class="notice warning stack" role="alert">
    <p>History cannot bring these back, not even by undoing the undo.</p>
    <ul>
      ${losses.slice(0, pageSize).map(({ message }) => html`<li>${message}</li>`)}
      ${losses.length > pageSize && html`<li>and ${losses.length - pageSize} more</li>`}
    </ul>
  </div>`;
  const warning = html`<div class="notice warning stack" role="alert">
    <p>
      These have changed since${losses.length > 0 && ", or hold more than history does"}. Undoing overwrites the later
      changes.
    </p>
    <ul>
      ${conflicts.slice(0, pageSize).map((each) => html`<li><a href="${recordAddress("record", each)}">${directory.nameOf(each)}</a>: ${each.fields.join(", ")}</li>`)}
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
    ${conflicts.length > 0 && warning} ${losses.length > 0 && lost}
    ${items.map((version) => changeSection(visit, version, changeDiff(directory, version, { reversed: true })))}
    ${total > items.length && html`<p>The <a href="${back}">changeset</a> has ${total - items.length} more.</p>`}
    ${confirmation(visit, { seen, button: "Undo", back, more: conflicts.length > 0 && force })}`;
  return { title: "Undo this changeset?", body };
}

export async function undo(visit: Visit, form: URLSearchParams): Promise<string> {
  const { id, conflicts, seen } = await requestedUndo(visit);
  const force = conflicts.length > 0 && form.has("force");
  const changed = new Refusal(409, "Records of this changeset have changed since. Go back and reload the preview.");
  if (form.get("seen") !== seen) throw changed;
  const { runtime } = visit.directory;
  const outcome = await transact({ runtime, manager: runtime.dataSource.manager }, async (work) => {
    const result = await undoChangeset(work, id, { force });
    // A row that came after `authorize` was asked takes it all back.
    if (!result.ok || digestOf(result) !== seen) throw changed;
    return result;
  });
  if (!outcome.changesetId) throw new Refusal(409, "Nothing was left to undo.");
  return address({ view: "changeset", id: outcome.changesetId, done: 1 });
}

/** An undo is all or nothing, so it needs the right to every record that it touches. */
async function requestedUndo(visit: Visit): Promise<UndoPlan> {
  const { id, items } = await requestedChangeset(visit);
  const demand = async (subject: Subject): Promise<void> => {
    if (!(await visit.access.allows("undo", subject)))
      throw new Refusal(403, "You may not undo all of this changeset.");
  };
  let total = 0;
  for await (const record of changedRecords(visit.directory, items[0].changesetId)) {
    await demand(record);
    total++;
  }
  const trial = await visit.versions.undo(id, { dryRun: true });
  const { conflicts, losses = [] } = trial;
  const unversioned = new Set<string>();
  for (const conflict of conflicts) {
    if (visit.directory.modelOf(conflict)) await demand(conflict);
    else unversioned.add(conflict.entityType);
  }
  if (unversioned.size > 0) {
    throw new Refusal(
      409,
      `This undo would change rows that keep no history, in ${[...unversioned].join(", ")}. Only code or the ` +
        `command line can force it.`,
    );
  }
  return { id, items, total, conflicts, losses, seen: digestOf(trial) };
}

function digestOf({ conflicts, losses = [] }: UndoResult): string {
  // The database may give the same rows in another order.
  const entries = [...conflicts, ...losses].map((each) => JSON.stringify(each)).sort();
  return createHash("sha256").update(entries.join()).digest("base64url");
}
