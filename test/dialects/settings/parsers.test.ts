import type { DataSourceOptions } from "typeorm";
import { describeEachCapture } from "../../support/capture-modes";
import type { DatabaseKind } from "../../support/database-kinds";
import { typeormMajor } from "../../support/databases";
import { Note, tour, TOUR_OPTIONS } from "./tour";

const pg = jest.requireActual("pg");

const reviveDates = (text: string): unknown =>
  JSON.parse(text, (_key, value) => (typeof value === "string" && /^\d{4}-.*Z$/.test(value) ? new Date(value) : value));
const PARSERS: Record<number, (text: string) => unknown> = {
  16: (text) => (text === "t" ? "yes" : "no"),
  20: BigInt,
  21: BigInt,
  23: String,
  1184: (text) => ({ text }),
  3802: reviveDates,
};

function typeCast(field: { type: string; string(): string | null }, next: () => unknown): unknown {
  const casts: Record<string, (text: string) => unknown> = {
    LONGLONG: BigInt,
    LONG: String,
    DATETIME: (text) => new Date(`${text}+05:00`),
    BLOB: (text) => (text.startsWith("{") ? reviveDates(text) : text),
  };
  if (!casts[field.type]) return next();
  const text = field.string();
  return text === null ? null : casts[field.type](text);
}

const CACHE = { cache: { alwaysEnabled: true, duration: 60_000 } };

const SETTINGS: Record<DatabaseKind, Record<string, object>> = {
  sqlite: {
    "a query cache that is always enabled": CACHE,
    "safe integers": {
      type: "better-sqlite3",
      prepareDatabase: (database: any) => void database.defaultSafeIntegers(true),
    },
  },
  postgres: {
    "a query cache that is always enabled": CACHE,
    "type parsers": { extra: { types: { getTypeParser: (id: number) => PARSERS[id] ?? pg.types.getTypeParser(id) } } },
    "a DateStyle that the driver cannot read": { extra: { options: "-c DateStyle=SQL,DMY -c TimeZone=Asia/Kolkata" } },
  },
  mariadb: {
    "a query cache that is always enabled": CACHE,
    typeCast: { extra: { typeCast } },
    "other forms of numbers and dates": {
      supportBigNumbers: false,
      bigNumberStrings: false,
      dateStrings: true,
      timezone: "+05:00",
      extra: { decimalNumbers: true },
    },
    ...(typeormMajor === 0 && {
      "the mysql package": { driver: jest.requireActual("mysql-classic"), connectorPackage: "mysql" },
    }),
  },
};

describeEachCapture("the application's settings", (db) => {
  let expected: Awaited<ReturnType<typeof tour>>;
  beforeAll(async () => {
    const opened = await db.open([Note], TOUR_OPTIONS);
    expected = await tour(opened);
    await opened.dataSource.destroy();
  });

  it.each(Object.entries(SETTINGS[db.kind]))("change nothing that is stored or read: %s", async (_name, settings) => {
    // TypeORM's schema builder does not work under all of them.
    await (await db.open([Note], TOUR_OPTIONS, "cache" in settings ? CACHE : {})).dataSource.destroy();
    const actual = await tour(await db.connect([Note], TOUR_OPTIONS, settings as Partial<DataSourceOptions>));

    expect(actual).toEqual(expected);
    expect(actual).toMatchObject({ heard: ["create"], restored: ["three", "two"], atChangeset: ["two"] });
  });
});

describeEachCapture(
  "a query cache that is always enabled",
  (db) => {
    it("gets nothing from the plugin, unless a builder is asked to use it", async () => {
      const opened = await db.open([Note], TOUR_OPTIONS, CACHE);
      const cached = () =>
        opened.dataSource.query(
          `SELECT query FROM "query-result-cache" WHERE query LIKE '%entity_version%' OR query LIKE '%"body"%'`,
        );
      await tour(opened);
      expect(await cached()).toEqual([]);

      await opened.versions.createQueryBuilder().cache(true).getMany();
      await opened.versions.asOf(Note, new Date()).cache(true).getMany();
      expect(await cached()).toHaveLength(2);
    });
  },
  ["sqlite"],
);
