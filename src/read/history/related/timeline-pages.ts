import { grouped } from "../../../base/grouped";
import { invalidOption } from "../../../base/options-check";
import type { VersionStore } from "../../../model/version-store";
import { inOrder, type Outline } from "./outlines";

/** The versions of one changeset that concern a record, in order. */
export type Entry = Outline[];

/**
 * Where a page ended: the time of its last entry and, for each version table, the lowest id that has been listed at
 * that time, or 0. It names no version, so it outlasts pruning, and what is written later lies before it.
 */
export interface Cursor {
  time: number;
  ids: bigint[];
}

export interface Page {
  entries: Entry[];
  cursor: string | null;
}

/** The last time that a Date can have. */
const END_OF_TIME = 8.64e15;
const CURSOR = /^-?\d{1,15}(\.\d{1,19})+$/;

export function parseCursor(call: string, stores: readonly VersionStore[], text: unknown): Cursor {
  if ((text ?? null) === null) return { time: END_OF_TIME, ids: stores.map(() => 0n) };
  const [time, ...ids] = typeof text === "string" && CURSOR.test(text) ? text.split(".") : [];
  if (ids.length !== stores.length) throw invalidOption(call, `"cursor" must be one that an earlier page gave`);
  return { time: Number(time), ids: ids.map(BigInt) };
}

/** The changesets of `outlines` that follow a cursor, newest first. */
export function pageOf(
  outlines: readonly Outline[],
  stores: readonly VersionStore[],
  after: Cursor,
  take: number,
): Page {
  const placed = [...grouped(outlines, ({ changesetId }) => changesetId).values()]
    .map((entry) => place(entry.sort(inOrder), stores))
    .filter(
      ({ time, table, ids }) =>
        time < after.time || (time === after.time && (!after.ids[table] || ids[table] < after.ids[table])),
    );
  // Ids order the changesets of one table only. So each table has a list, oldest first, and these are merged.
  const lists = [...grouped(placed, ({ table }) => table).values()].map((list) => list.sort(byPlace));

  const entries: Entry[] = [];
  let { time, ids } = after;
  for (;;) {
    const [list] = lists.filter(({ length }) => length > 0).sort((a, b) => byPlace(b.at(-1)!, a.at(-1)!));
    if (!list || entries.length === take) return { entries, cursor: list ? [time, ...ids].join(".") : null };
    const next = list.pop()!;
    ids = ids.map((id, table) => (table === next.table ? next.ids[table] : next.time === time ? id : 0n));
    time = next.time;
    entries.push(next.entry);
  }
}

interface Placed extends Cursor {
  entry: Entry;
  /** The first version table that the entry has a version in. `ids` has its last id in each. */
  table: number;
}

function place(entry: Entry, stores: readonly VersionStore[]): Placed {
  const ids = stores.map((store) => BigInt(entry.findLast(({ model }) => model.store === store)?.id ?? 0));
  return { entry, time: entry.at(-1)!.time, ids, table: ids.findIndex((id) => id > 0n) };
}

function byPlace(first: Placed, second: Placed): number {
  const shared = first.ids.findIndex((id, table) => id > 0n && second.ids[table] > 0n);
  return first.time - second.time || (shared < 0 ? 0 : Number(first.ids[shared] - second.ids[shared]));
}
