import type { Present } from "../../model/codec";
import type { ValueType } from "../../model/value-type";
import { trimFraction, wallClock } from "./value-text";
import { patternType, textOf } from "./value-types";

const YEAR = String.raw`(?:[1-9]\d{3,5}|0[1-9]\d\d|00[1-9]\d|000[1-9])`;
const LEAP_YEAR = String.raw`(?:\d{2,4}(?:0[48]|[2468][048]|[13579][26])|\d{0,2}(?:0[48]|[2468][048]|[13579][26])00)`;
const MONTH_AND_DAY = String.raw`(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;

/** A day that the calendar has. */
export const DAY = `(?:${YEAR}-${MONTH_AND_DAY}|${LEAP_YEAR}-02-29)`;
export const CLOCK = String.raw`(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?`;
export const ZONE = String.raw`(?:Z|[+-](?:0\d|1[0-5])(?::[0-5]\d){0,2})`;
/** A time of day that a date can do without. */
export const MIDNIGHT = String.raw`(?:[T ]00:00:00(?:\.0+)?Z?)`;

const PARTS = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(\.\d+)?)?(Z|[+-]\d\d(?::\d\d)?)?$/;

/**
 * A timestamp as the clock that is `to` minutes ahead of UTC shows it. One without a zone is read by the clock `from`.
 * `undefined` stands for the process's clock. A timestamp that `Date` cannot hold is given back as it is.
 */
export function onClock(text: string, from: number | undefined, to: number | undefined): string {
  const [, day, timeOfDay = "00:00:00", fraction = "", zone] = PARTS.exec(text) ?? ([] as string[]);
  const clock = `${day}T${timeOfDay}`;
  let time = Date.parse(clock + (zone?.length === 3 ? `${zone}:00` : (zone ?? (from === undefined ? "" : "Z"))));
  if (!zone) time -= (from ?? 0) * 60_000;
  if (!day || Number.isNaN(time)) return text;
  return trimFraction(wallClock(new Date(time), to).slice(0, -4) + fraction);
}

export function dateType(pattern: string): ValueType {
  const [valid, midnight] = [patternType(pattern), new RegExp(MIDNIGHT)];
  return { convert: (value) => valid.convert(value) && textOf(value).replace(midnight, "") };
}

export function timeType(pattern: string, precision: number | null | undefined): ValueType {
  return {
    ...patternType(pattern),
    equal: (first, second) => trimFraction(textOf(first)) === trimFraction(textOf(second)),
    limitBrokenBy: (value) => secondsLimit(value, precision),
  };
}

export interface TimestampForm {
  pattern: string;
  precision: number | null | undefined;
  /** Minutes ahead of UTC of the clock by which the driver reads a time without a zone; `undefined` for the process's. */
  offset?: number;
  /** Gives the column's own form to a value of a type that differs from it in having a zone. */
  rezone?: (text: string) => string;
}

export function timestampType({ pattern, precision, offset, rezone }: TimestampForm): ValueType {
  const valid = patternType(pattern);
  const hasZone = (value: Present): boolean => /:\d\d(\.\d+)?(Z|[+-][\d:]+)$/.test(textOf(value));
  return {
    convert: (value) => valid.convert(value) && (rezone?.(textOf(value)) ?? value),
    equal(first, second) {
      // Two times without a zone are compared as they are, since the process's clock may skip one of them.
      const from = hasZone(first) || hasZone(second) ? offset : 0;
      return onClock(textOf(first), from, 0) === onClock(textOf(second), from, 0);
    },
    limitBrokenBy: (value) => secondsLimit(value, precision),
  };
}

function secondsLimit(value: Present, precision: number | null | undefined): string | undefined {
  const digits = /\.(\d*[1-9])/.exec(textOf(value))?.[1].length ?? 0;
  return digits > (precision ?? Infinity) ? `holds ${precision} digits of a second` : undefined;
}
