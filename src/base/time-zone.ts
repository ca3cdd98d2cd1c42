const DAY = 86_400_000;

/** The clocks of one place. A *reading* is what they show, as the milliseconds that it would stand for in UTC. */
export class TimeZone {
  private constructor(
    readonly name: string,
    /** How far the clocks are ahead of UTC at an instant, in milliseconds. */
    readonly offsetAt: (instant: number) => number,
  ) {}

  static readonly UTC = new TimeZone("UTC", () => 0);
  /** That of the process. */
  static readonly LOCAL = new TimeZone("local time", (instant) => -new Date(instant).getTimezoneOffset() * 60_000);

  /** Takes a name such as `Europe/Berlin`; `undefined` if there is no such zone. */
  static named(name: unknown): TimeZone | undefined {
    if (typeof name !== "string") return undefined;
    let format: Intl.DateTimeFormat;
    try {
      format = new Intl.DateTimeFormat("en", { timeZone: name, timeZoneName: "longOffset" });
    } catch {
      return undefined;
    }
    return new TimeZone(name, (instant) => {
      const [, sign, hours = 0, minutes = 0, seconds = 0] =
        /GMT([+-])(\d\d):(\d\d)(?::(\d\d))?/.exec(format.format(instant)) ?? [];
      return (sign === "-" ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
    });
  }

  readingAt(date: Date): Date {
    return new Date(date.getTime() + this.offsetAt(date.getTime()));
  }

  /** Such as `2026-03-04 15:42:10`. */
  text(date: Date): string {
    return this.readingAt(date).toISOString().slice(0, 19).replace("T", " ");
  }

  /** The instants at which the clocks show a reading, in order. Where they change, there are two or none. */
  instantsOf(reading: number): Date[] {
    const offsets = new Set([this.offsetAt(reading - DAY), this.offsetAt(reading + DAY)]);
    return [...offsets].flatMap((offset) =>
      this.offsetAt(reading - offset) === offset ? new Date(reading - offset) : [],
    );
  }

  /** The first or the last instant of the day that begins with the reading `midnight`, which the clocks may skip. */
  edgeOfDay(midnight: number, edge: "start" | "end"): Date {
    if (edge === "end") return new Date(this.edgeOfDay(midnight + DAY, "start").getTime() - 1);
    return this.instantsOf(midnight)[0] ?? new Date(midnight - this.offsetAt(midnight - DAY));
  }
}
