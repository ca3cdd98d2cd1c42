import { diffArrays } from "diff";
import type { Allowance } from "./work-budget";

/** The old items from `oldStart` up to `oldEnd` give way to the new ones from `newStart` up to `newEnd`. */
export interface Replacement {
  oldStart: number;
  oldEnd: number;
  newStart: number;
  newEnd: number;
}

export interface Alignment {
  replacements: Replacement[];
  /** The work ran out: everything from the first difference to the last is one replacement. */
  coarse: boolean;
}

/** Comparisons that any alignment may make, which keeps short values exact after the allowance is spent. */
const FREE_STEPS = 64;
/** Even the linear passes over more items than this take a noticeable part of a second. */
const MOST_ITEMS = 250_000;

// Made once: capturing a stack trace for each of thousands of fields costs more than comparing them.
const OUT_OF_STEPS = new Error("The alignment ran out of steps.");

/** Finds the fewest replacements that turn `before` into `after`, or a coarse one if that is too much work. */
export function alignSequences(before: readonly string[], after: readonly string[], steps: Allowance): Alignment {
  let [start, oldEnd, newEnd] = [0, before.length, after.length];
  while (start < oldEnd && start < newEnd && before[start] === after[start]) start++;
  while (start < oldEnd && start < newEnd && before[oldEnd - 1] === after[newEnd - 1]) {
    oldEnd--;
    newEnd--;
  }
  if (start === oldEnd && start === newEnd) return { replacements: [], coarse: false };
  const whole = [{ oldStart: start, oldEnd, newStart: start, newEnd }];
  if (start === oldEnd || start === newEnd) return { replacements: whole, coarse: false };
  if (oldEnd + newEnd - 2 * start > MOST_ITEMS) return { replacements: whole, coarse: true };

  // The search is quadratic in the number of differences, and an item that the other side lacks needs no search.
  const [oldItems, newItems] = [before.slice(start, oldEnd), after.slice(start, newEnd)];
  const [oldShared, newShared] = sharedItems(oldItems, newItems);
  const runs = search(oldShared.ids, newShared.ids, steps);
  if (!runs) return { replacements: whole, coarse: true };

  const replacements: Replacement[] = [];
  let [oldStart, newStart, oldIndex, newIndex] = [start, start, 0, 0];
  const matchAt = (oldAt: number, newAt: number) => {
    if (oldAt > oldStart || newAt > newStart) replacements.push({ oldStart, oldEnd: oldAt, newStart, newEnd: newAt });
    [oldStart, newStart] = [oldAt + 1, newAt + 1];
  };
  for (const { added, removed, count } of runs) {
    if (added) newIndex += count;
    else if (removed) oldIndex += count;
    else {
      for (let i = 0; i < count; i++) matchAt(start + oldShared.at[oldIndex++], start + newShared.at[newIndex++]);
    }
  }
  matchAt(oldEnd, newEnd);
  return { replacements, coarse: false };
}

/** For each side, the items that both have: as numbers, which compare in constant time, and with their positions. */
function sharedItems(oldItems: string[], newItems: string[]): { ids: number[]; at: number[] }[] {
  const idOf = new Map<string, number>();
  const oldIds = oldItems.map((item) => idOf.get(item) ?? idOf.set(item, idOf.size).size - 1);
  const newIds = newItems.map((item) => idOf.get(item) ?? -1);
  const shared = new Uint8Array(idOf.size);
  for (const id of newIds) if (id >= 0) shared[id] = 1;
  return [oldIds, newIds].map((ids) => {
    const at: number[] = [];
    ids.forEach((id, index) => id >= 0 && shared[id] && at.push(index));
    return { ids: at.map((index) => ids[index]), at };
  });
}

function search(before: number[], after: number[], steps: Allowance) {
  if (before.length === 0 || after.length === 0) return [];
  const limit = Math.max(steps.share, FREE_STEPS);
  let used = 0;
  try {
    // The package's own limits will not do: its timeout varies by machine, and on repetitive text few edits cost much.
    return diffArrays(before, after, {
      comparator(a, b) {
        if (++used > limit) throw OUT_OF_STEPS;
        return a === b;
      },
    });
  } catch (error) {
    if (error === OUT_OF_STEPS) return undefined;
    throw error;
  } finally {
    steps.spend(used);
  }
}
