import { NOTED_NUMBER } from "../../model/version-access";
import { hasGeneratedKey } from "../../store/reuses";
import { type HistoryOfKey, type Incoming, type Unplaced, wasEntry } from "./incoming";
import type { Known } from "./known-rows";

// Along the versions of a key, numbers and ids grow and times never go back. So what comes in is placed by its time,
// and the versions after it make room: they get higher numbers, and new ids.

/** A row of a key's history as it will be. It has either `added` or `known`. */
export interface Slot {
  version: number | null;
  added?: Incoming;
  known?: Known;
}

export interface Placement {
  key: HistoryOfKey;
  /** In order. */
  slots: Slot[];
  /** What the history holds already. */
  present: { incoming: Incoming; known?: Known }[];
  unplaced: Unplaced[];
  /** Notes whose versions come back. */
  replaced: Known[];
  redactions: Known[];
}

/** The events that do not rest on the version before them, so that other history can come first. */
const BEGINNINGS = ["baseline", "snapshot", "create", "fork"];

/** `rows` are what `knownRows()` gives for the key. */
export function place(key: HistoryOfKey, rows: readonly Known[], incoming: readonly Incoming[]): Placement {
  const slots: Slot[] = rows.flatMap((known) => (known.version === null ? [] : { version: known.version, known }));
  const redactions = rows.filter(({ event }) => event === "redact");
  const placement: Placement = { key, slots, present: [], unplaced: [], replaced: [], redactions };
  const unnumbered: Slot[] = [];
  const seen = new Map<string, Known | undefined>();
  for (const known of rows) for (const name of namesOf(known, known)) seen.set(name, known);

  for (const each of incoming) {
    const name = namesOf(each, each.line).find((name) => seen.has(name));
    const noted = isNoteOfVersion(each) ? slots.find((slot) => isNoteOf(each, rowOf(slot))) : undefined;
    if (name !== undefined || noted) {
      placement.present.push({ incoming: each, known: noted ? noted.known : seen.get(name!) });
      continue;
    }
    const { line } = each;
    if (line?.version === null) unnumbered.push({ version: null, added: each });
    else if (!(line ? placeLine(slots, each, line.version) : placeEntry(slots, each))) {
      placement.unplaced.push({ place: each.place, reason: line ? "conflict" : "overlap" });
      continue;
    }
    seen.set(namesOf(each, line)[0], undefined);
  }
  dropBeforeCreation(placement);
  renumber(slots);

  placement.replaced = rows.filter((note) => slots.some((slot) => slot.added && isNoteOf(note, slot.added)));
  // Where a key was given out again, their ids tell whose drafts and notes these are.
  const others = rows.filter((known) => known.version === null && !placement.replaced.includes(known));
  if (isReused(placement, others)) unnumbered.push(...others.map((known) => ({ version: null, known })));
  for (const slot of unnumbered) slots.splice(slots.findLastIndex((each) => isBefore(each, slot)) + 1, 0, slot);
  return placement;
}

export function rowOf({ added, known }: Slot): Incoming | Known {
  return (added ?? known)!;
}

/** The id that a row has, or had where it was exported. */
export function idOf({ added, known }: Slot): string | undefined {
  return known?.id ?? added?.line?.id;
}

/** What makes two rows of a key the same. An import may have changed the id or the number, but not the changeset. */
function namesOf(row: Incoming | Known, numbers?: { id: string; version: number | null }): string[] {
  const { changesetId, event, createdAt } = row;
  if (wasEntry(row)) return [changesetId];
  const common = `${changesetId} ${event} ${+createdAt}`;
  // One transaction may make several drafts of a record, or parts of them, in one millisecond.
  const values =
    event === "draft" ? row.state : event === "draftPart" ? [row.metadata?.draft, row.metadata?.place] : {};
  return [
    `${common} #${numbers!.id}`,
    `${common} ${numbers!.version ?? JSON.stringify(Object.entries(values).sort())}`,
  ];
}

function isNoteOfVersion({ event }: Incoming | Known): boolean {
  return event === "reuse" || event === "moved";
}

/** Whether `note` is what pruning left of a version. */
function isNoteOf(note: Incoming | Known, version: Incoming | Known): boolean {
  if (!isNoteOfVersion(note) || note.changesetId !== version.changesetId) return false;
  const number = "version" in version ? version.version : version.line?.version;
  const noted = note.state[NOTED_NUMBER];
  return +note.createdAt === +version.createdAt && (noted ? Number(noted) === number : version.event !== "delete");
}

/** An entry goes before all that this package recorded: from then on, it would tell of the same writes again. */
function placeEntry(slots: Slot[], added: Incoming): boolean {
  const isEarlier = (row: Incoming | Known): boolean =>
    wasEntry(row) ? row.createdAt <= added.createdAt : row.createdAt < added.createdAt;
  const at = slots.findLastIndex((slot) => isEarlier(rowOf(slot))) + 1;
  if (at > 0 && !wasEntry(rowOf(slots[at - 1]))) return false;
  slots.splice(at, 0, { version: 0, added });
  return true;
}

/** A line keeps its number. That must fit its time, or else the two histories have gone separate ways. */
function placeLine(slots: Slot[], added: Incoming, version: number): boolean {
  const isEarlier = (slot: Slot): boolean => (+rowOf(slot).createdAt - +added.createdAt || slot.version! - version) < 0;
  const at = slots.findLastIndex(isEarlier) + 1;
  if (at > 0 && slots[at - 1].version! >= version) return false;
  const next = slots.at(at);
  const makesRoom = next?.known && (BEGINNINGS.includes(next.known.event) || wasEntry(added));
  if (next && next.version! <= version && !makesRoom) return false;
  slots.splice(at, 0, { version, added });
  return true;
}

/** Entries right before a recorded creation tell of that creation again, unless they end with a deletion. */
function dropBeforeCreation({ slots, unplaced }: Placement): void {
  const first = slots.findIndex((slot) => !wasEntry(rowOf(slot)));
  if (first === -1 || rowOf(slots[first]).event !== "create") return;
  for (let at = first - 1; at >= 0; at--) {
    const { added } = slots[at];
    if (!added || added.line || added.event === "delete") return;
    unplaced.push({ place: added.place, reason: "overlap" });
    slots.splice(at, 1);
  }
}

/** Gaps stay: they tell that versions were removed. */
function renumber(slots: readonly Slot[]): void {
  let [last, shift] = [0, 0];
  for (const slot of slots) {
    if (slot.added && !slot.added.line) [slot.version, shift] = [last + 1, shift + 1];
    else {
      shift = Math.max(shift, last + 1 - slot.version!);
      slot.version! += shift;
    }
    last = slot.version!;
  }
}

function isReused({ key: { model }, slots }: Placement, unnumbered: readonly Known[]): boolean {
  const startsRecord = (slot: Slot): boolean => slot.version! > 1 && ["create", "fork"].includes(rowOf(slot).event);
  const isNoted = unnumbered.some(isNoteOfVersion);
  return isNoted || (model !== undefined && hasGeneratedKey(model) && slots.some(startsRecord));
}

function isBefore(first: Slot, second: Slot): boolean {
  const difference = +rowOf(first).createdAt - +rowOf(second).createdAt;
  return difference === 0 ? BigInt(idOf(first) ?? 0) < BigInt(idOf(second)!) : difference < 0;
}
