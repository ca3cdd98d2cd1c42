import { VersioningError } from "../../base/errors";
import { TimeZone } from "../../base/time-zone";

/** Which moment a day without a time stands for. */
export type DayEdge = "start" | "end";

const MONTHS = "january february march april may june july august september october november december".split(" ");
const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];
const CALENDAR_UNITS: [RegExp, months: number][] = [
  [/^(mos?|months?)$/, 1],
  [/^(y|yrs?|years?)$/, 12],
];
/** No clock is further from UTC. */
const LARGEST_OFFSET = 14 * HOUR;
const TIME =
  /(?:^|,? (?:at )?|(?<=\d)t)(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]m)) ?([ap]m)? ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?$/;

type Day = [year: number, month: number, day: number];

/** Reads a date as people write it, in `zone` unless it names an offset. Gives `undefined` for what is no date. */
export function readDate(text: string, edge: DayEdge, zone = TimeZone.LOCAL, now = new Date()): Date | undefined {
  const spelling = text.trim().toLowerCase().replace(/\s+/g, " ");
  if (spelling === "now") return now;
  if (/^@\d{1,11}$/.test(spelling)) return new Date(Number(spelling.slice(1)) * SECOND);
  const [, amount, unit] = /^(\d{1,6}) ?([a-z]+)(?: ago)?$/.exec(spelling) ?? [];
  if (unit === "m" && text.includes("M")) {
    throw badDate(text, `is ambiguous. Write ${amount}m for minutes, or ${amount}mo for months`);
  }
  const months = unit && CALENDAR_UNITS.find(([names]) => names.test(unit))?.[1];
  if (months) return monthsAgo(text, Number(amount) * months, zone, now);
  const length = unit && UNITS.find(([names]) => names.test(unit))?.[1];
  if (length) return new Date(now.getTime() - Number(amount) * length);

  const time = TIME.exec(spelling);
  const day = readDay(text, time ? spelling.slice(0, time.index) || "today" : spelling, zone.readingAt(now));
  if (!day) return undefined;
  const [year, month, date] = day;
  const midnight = new Date(Date.UTC(year, month - 1, date));
  if (midnight.getUTCMonth() !== month - 1) throw badDate(text, "is not a day of the calendar");
  if (time) return atTime(text, midnight.getTime(), time, zone);
  return zone.edgeOfDay(midnight.getTime(), edge);
}

/** `readDate` for text that has to be a date. */
export function parseDate(text: string, edge: DayEdge, zone?: TimeZone, now?: Date): Date {
  const date = readDate(text, edge, zone, now);
  if (date) return date;
  throw badDate(text, 'is not a date. Write it as 2026-03-04, "2026-03-04 15:30", "4 March 2026" or "2 days ago"');
}

/** The same day and time in an earlier month, or the last day of a month that has no such day. */
function monthsAgo(text: string, months: number, zone: TimeZone, now: Date): Date {
  const reading = zone.readingAt(now);
  const day = reading.getUTCDate();
  reading.setUTCMonth(reading.getUTCMonth() - months + 1, 0);
  if (!(reading.getUTCFullYear() > 0)) throw badDate(text, "is before the year 1");
  const clock = reading.setUTCDate(Math.min(day, reading.getUTCDate()));
  return zone.instantsOf(clock)[0] ?? new Date(clock - zone.offsetAt(clock - DAY));
}

function readDay(text: string, spelling: string, reading: Date): Day | undefined {
  if (spelling === "today" || spelling === "yesterday") {
    const day = new Date(reading.getTime() - (spelling === "today" ? 0 : DAY));
    return [day.getUTCFullYear(), day.getUTCMonth() + 1, day.getUTCDate()];
  }
  const parts = spelling
    .replace(/^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /, "")
    .replace(/(?<=\d)(st|nd|rd|th)\b/, "")
    .split(/[-/., ]+/);
  if (parts.length !== 3) return undefined;
  const named = parts.findIndex((part) => monthNamed(part) > 0);
  if (!parts.every((part, i) => i === named || /^(\d\d?|\d{4})$/.test(part))) return undefined;

  const [a, b, c] = parts.map((part, i) => (i === named ? monthNamed(part) : Number(part)));
  if (/^\d{4}$/.test(parts[0])) return [a, b, c];
  if (!/^\d{4}$/.test(parts[2])) {
    // 1.2.3 is more likely a label than a date.
    if (named < 0 && spelling.includes(".")) return undefined;
    throw badDate(text, "is ambiguous: its year needs four digits");
  }
  if (named >= 0) return named === 0 ? [c, a, b] : [c, b, a];
  if (a <= 12 && b <= 12 && a !== b) {
    const iso = (month: number, day: number) => [c, month, day].map((n) => String(n).padStart(2, "0")).join("-");
    throw badDate(text, `is ambiguous: either number could be the month. Write ${iso(b, a)} or ${iso(a, b)}`);
  }
  return a > 12 ? [c, b, a] : [c, a, b];
}

function monthNamed(word: string): number {
  return word.length < 3 ? 0 : MONTHS.findIndex((month) => month.startsWith(word)) + 1;
}

function atTime(text: string, midnight: number, time: RegExpExecArray, zone: TimeZone): Date {
  const [, hours, minutes = "0", seconds = "0", fraction = "", half, utc, sign, zoneHours, zoneMinutes = "0"] = time;
  if (+hours > (half ? 12 : 23) || +minutes > 59 || +seconds > 59) throw badDate(text, "is not a time of day");
  const hour = half ? (+hours % 12) + (half === "pm" ? 12 : 0) : +hours;
  const clock = midnight + hour * HOUR + +minutes * MINUTE + +seconds * SECOND + +fraction.padEnd(3, "0").slice(0, 3);
  if (sign) {
    const offset = +zoneHours * HOUR + +zoneMinutes * MINUTE;
    if (offset > LARGEST_OFFSET || +zoneMinutes > 59) throw badDate(text, "has an offset that no time zone has");
    return new Date(sign === "-" ? clock + offset : clock - offset);
  }
  if (utc) return new Date(clock);

  const readings = zone.instantsOf(clock);
  if (readings.length === 1) return readings[0];
  const cause =
    readings.length > 1 ? "is ambiguous: the clocks went back, so it came twice" : "was skipped by the clocks";
  throw badDate(text, `${cause}. Add an offset, such as +01:00`);
}

function badDate(text: string, problem: string): VersioningError {
  return new VersioningError("INVALID_ARGUMENT", `"${text}" ${problem}.`);
}
