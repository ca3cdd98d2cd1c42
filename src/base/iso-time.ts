import { types } from "node:util";

const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d(?::?\d\d)?)?)?$/;

/** A valid Date as it is, or ISO 8601 text as `new Date()` reads it. `undefined` for anything else. */
export function timeOf(value: unknown): Date | undefined {
  if (types.isDate(value)) return Number.isFinite(value.getTime()) ? value : undefined;
  const day = typeof value === "string" ? ISO_TIME.exec(value)?.[1] : undefined;
  // JavaScript would take 30 February for a day in March.
  if (!day || !new Date(day).toJSON()?.startsWith(day)) return undefined;
  // It knows only one of the three ways to write an offset.
  const offsetInFull = (_: string, hours: string, minutes = "00"): string => `${hours}:${minutes}`;
  return timeOf(new Date((value as string).replace(" ", "T").replace(/(?<=T.*)([+-]\d\d)(\d\d)?$/, offsetInFull)));
}
