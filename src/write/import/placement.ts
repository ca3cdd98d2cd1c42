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

  let hasShifted = false;
  for (const each of incoming) {
    const name = namesOf(each, each.line).find((name) => seen.has(name));
    const { line } = each;
    const shifted = name === undefined ? shiftedNumber(slots, each) : undefined;
    const same = isNoteOfVersion(each)
      ? slots.find((slot) => isNoteOf(each, rowOf(slot)))
      : name === undefined && slots.find((slot) => isRenumbered(slot, each, shifted));
    if (name !== undefined || same) {
      placement.present.push({ incoming: each, known: same ? same.known : seen.get(name!) });
      continue;
    }
    if (line?.version === null) unnumbered.push({ version: null, added: each });
    else if (!(line ? !(hasShifted && shifted) && placeLine(slots, each, line.version) : placeEntry(slots, each))) {
      if (!shifted || !placeInGap(slots, each, shifted)) {
        placement.unplaced.push({ place: each.place, reason: line ? "conflict" : "overlap" });
        continue;
      }
      hasShifted = true;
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

/** For a line that was exported before the entries of its key were imported: the number that it would have got. */
function shiftedNumber(slots: readonly Slot[], incoming: Incoming): number | undefined {
  const { line } = incoming;
  if (!line?.version || wasEntry(incoming)) return undefined;
  const last = slots.findLast(({ known }) => known && wasEntry(known));
  return last && BigInt(line.id) < BigInt(last.known!.id) ? line.version + last.version! : undefined;
}

/** Whether a line is of a known version whose id and number have both changed, here or where the line was exported. */
function isRenumbered({ known, version }: Slot, incoming: Incoming, shifted: number | undefined): boolean {
  if (!known || (version !== incoming.line?.version && version !== shifted)) return false;
  const { changesetId, event, createdAt } = incoming;
  return known.changesetId === changesetId && known.event === event && +known.createdAt === +createdAt;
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
  const at = indexFor(slots, added, version);
  if (at > 0 && slots[at - 1].version! >= version) return false;
  const next = slots.at(at);
  const makesRoom = next?.known && (BEGINNINGS.includes(next.known.event) || wasEntry(added));
  if (next && next.version! <= version && !makesRoom) return false;
  if (next?.known && makesRoom) {
    // An entry that was imported after that version has moved it on by one where it comes from, over any gap.
    const hasMoved = wasEntry(added) && BigInt(added.line!.id) > BigInt(next.known.id);
    const shift = Math.max(version + 1 - next.version!, hasMoved ? 1 : 0);
    for (const slot of slots.slice(at)) slot.version! += shift;
  }
  slots.splice(at, 0, { version, added });
  return true;
}

/** Puts a line under a number that is free between the versions before and after it. */
function placeInGap(slots: Slot[], added: Incoming, version: number): boolean {
  const at = indexFor(slots, added, version);
  if (at === 0 || at === slots.length) return false;
  if (slots[at - 1].version! >= version || slots[at].version! <= version) return false;
  slots.splice(at, 0, { version, added });
  return true;
}

function indexFor(slots: readonly Slot[], { createdAt }: Incoming, version: number): number {
  return slots.findLastIndex((slot) => (+rowOf(slot).createdAt - +createdAt || slot.version! - version) < 0) + 1;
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
