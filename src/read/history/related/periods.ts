import type { State } from "../../../../entities/state";
import { inOrder, type Outline } from "./outlines";

/** The time from one version to another, with the changesets of both. An absent end is open. */
export interface Period {
  from?: Outline;
  until?: Outline;
}

export const ALWAYS: Period = {};

/** For each key that a record has held, when it did. What it held before its oldest version is taken from that one. */
export function periodsByKey(outlines: readonly Outline[], keysOf: (state: State) => string[]): Map<string, Period[]> {
  const periods = new Map<string, Period[]>();
  const open = new Map<string, Period>();
  const hold = (state: State | null, from: Outline | undefined, until: Outline): void => {
    const keys = new Set(state ? keysOf(state) : []);
    for (const [key, period] of open) {
      if (keys.has(key)) continue;
      period.until = until;
      open.delete(key);
    }
    for (const key of keys) {
      if (open.has(key)) continue;
      open.set(key, { from });
      if (!periods.has(key)) periods.set(key, []);
      periods.get(key)!.push(open.get(key)!);
    }
  };
  outlines.forEach((outline, at) => {
    const earlier = outlines[at - 1] as Outline | undefined;
    hold(outline.before, !earlier || earlier.event === "reuse" ? earlier : outline, outline);
    hold(outline.after, outline, outline);
  });
  return periods;
}

/** The times that lie in a period of each list. */
export function overlaps(first: readonly Period[], second: readonly Period[]): Period[] {
  return first.flatMap((one) =>
    second.flatMap((other) => {
      const from = one.from && (!other.from || inOrder(one.from, other.from) > 0) ? one.from : other.from;
      const until = one.until && (!other.until || inOrder(one.until, other.until) < 0) ? one.until : other.until;
      const isEmpty = from && until && from.changesetId !== until.changesetId && inOrder(from, until) > 0;
      return isEmpty ? [] : { from, until };
    }),
  );
}

/**
 * The order of a transaction's writes is mostly TypeORM's or the database's choice, so all of them count as at once.
 * Only a row that was gone before the period began, or came after it ended, was never in it.
 */
export function isWithin({ from, until }: Period, outline: Outline): boolean {
  const { changesetId, before, after } = outline;
  const hasBegun = !from || inOrder(from, outline) <= 0 || (from.changesetId === changesetId && after !== null);
  const goesOn = !until || inOrder(outline, until) <= 0 || (until.changesetId === changesetId && before !== null);
  return hasBegun && goesOn;
}
