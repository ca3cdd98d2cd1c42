import { parseDate, readDate } from "../../src/integrations/cli/dates";

const now = new Date(2026, 2, 10, 12, 0);

describe("dates on the command line", () => {
  it.each([
    "2026-03-24",
    "2026/3/24",
    "24.03.2026",
    "24/03/2026",
    "3/24/2026",
    "24 March 2026",
    "24-Mar-2026",
    "March 24th, 2026",
    "Tue, 24 Mar 2026",
  ])("reads %s as a local day, from its start to its end", (text) => {
    expect(parseDate(text, "start")).toEqual(new Date(2026, 2, 24));
    expect(parseDate(text, "end")).toEqual(new Date(2026, 2, 24, 23, 59, 59, 999));
  });

  it.each([
    ["2026-03-04 15:30", new Date(2026, 2, 4, 15, 30)],
    ["2026-03-04T15:30:07.25", new Date(2026, 2, 4, 15, 30, 7, 250)],
    ["4 March 2026 at 3:30 PM", new Date(2026, 2, 4, 15, 30)],
    ["March 4, 2026, 12:05am", new Date(2026, 2, 4, 0, 5)],
    ["2026-03-04T15:30:00.123456Z", new Date("2026-03-04T15:30:00.123Z")],
    ["2026-03-04 15:30:00-03:30", new Date("2026-03-04T19:00:00Z")],
    ["2026-03-04 15:30:00+02", new Date("2026-03-04T13:30:00Z")],
    ["Wed, 04 Mar 2026 15:30:00 GMT", new Date("2026-03-04T15:30:00Z")],
    ["Wed, 04 Mar 2026 15:30:00 +0100", new Date("2026-03-04T14:30:00Z")],
    ["@1772638200", new Date(1772638200_000)],
    ["now", now],
    ["9:15", new Date(2026, 2, 10, 9, 15)],
    ["yesterday", new Date(2026, 2, 9)],
    ["Yesterday 18:00", new Date(2026, 2, 9, 18)],
    ["3pm", new Date(2026, 2, 10, 15)],
    ["yesterday at 12 AM", new Date(2026, 2, 9)],
    ["2026-03-04 3pm +14:00", new Date("2026-03-04T01:00:00Z")],
    ["1 month ago", new Date(2026, 1, 10, 12)],
    ["8mo", new Date(2025, 6, 10, 12)],
    ["2 years ago", new Date(2024, 2, 10, 12)],
    ["90m", new Date(now.getTime() - 90 * 60_000)],
    ["2 hours ago", new Date(now.getTime() - 2 * 3_600_000)],
    ["05/05/2026", new Date(2026, 4, 5)],
  ])("reads %s", (text, date) => {
    expect(parseDate(text, "start", undefined, now)).toEqual(date);
  });

  it.each([
    ["03/04/2026", /either number could be the month. Write 2026-04-03 or 2026-03-04/],
    ["24/03/26", /its year needs four digits/],
    ["2026-02-30", /not a day of the calendar/],
    ["2026-13-01", /not a day of the calendar/],
    ["2026-03-04 25:00", /not a time of day/],
    ["13pm", /not a time of day/],
    ["1M", /Write 1m for minutes, or 1mo for months/],
    ["2026-03-04 15:30+99:99", /an offset that no time zone has/],
    ["2026-03-04 15:30-01:60", /an offset that no time zone has/],
    ["999999 years ago", /before the year 1/],
    ["soon", /is not a date. Write it as/],
  ])("refuses %s and names the cause", (text, message) => {
    expect(() => parseDate(text, "start")).toThrow(message);
  });

  it("goes back to the last day of a shorter month", () => {
    expect(parseDate("1 month ago", "start", undefined, new Date(2026, 2, 31, 9))).toEqual(new Date(2026, 1, 28, 9));
  });

  it.each(["v2", "1.0", "1.2.3", "release-2026-03", "7"])("does not take the label %s for a date", (text) => {
    expect(readDate(text, "end")).toBeUndefined();
  });
});
