/** `2026-01-31T23:59:59.123` for the clock that is `offsetMinutes` ahead of UTC; the process's own by default. */
export function wallClock(date: Date, offsetMinutes?: number): string {
  if (offsetMinutes !== undefined) return new Date(date.getTime() + offsetMinutes * 60_000).toISOString().slice(0, -1);
  // Not by getTimezoneOffset(): it rounds the offsets of historical zones to minutes.
  const shifted = new Date(0);
  shifted.setUTCFullYear(date.getFullYear(), date.getMonth(), date.getDate());
  shifted.setUTCHours(date.getHours(), date.getMinutes(), date.getSeconds(), date.getMilliseconds());
  return wallClock(shifted, 0);
}

/** Drops the zeros that end a fraction of a second, and the point if nothing follows it. */
export function trimFraction(time: string): string {
  return time.replace(/\.?0*$/, (tail) => (time.includes(".") ? "" : tail));
}

/** A decimal with the `scale` digits that its column shows. */
export function padDecimal(value: string, scale: number | undefined): string {
  if (!scale || !/^-?\d+(\.\d*)?$/.test(value)) return value;
  const [whole, fraction = ""] = value.split(".");
  return `${whole}.${fraction.padEnd(scale, "0")}`;
}

const [EARLIEST, LATEST] = [Date.UTC(1000, 0), Date.UTC(9999, 11, 31)];

/** `2026-01-31 23:59:59.123` in UTC, moved into the years that every database can compare with. */
export function comparableTime(date: Date): string {
  return wallClock(new Date(Math.min(Math.max(date.getTime(), EARLIEST), LATEST)), 0).replace("T", " ");
}
