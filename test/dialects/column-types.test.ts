import { types as pgTypes } from "pg";
import type { DataSource } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import type { DatabaseKind } from "../support/database-kinds";
import { describeEachCapture } from "../support/capture-modes";
import { availableCases, CASES } from "../fixtures/column-types/catalogue";
import {
  bentSamples,
  type ColumnCase,
  insertSamples,
  invalidDatesAreEqual,
  specimenSchema,
} from "../fixtures/column-types/column-cases";
import { setProcessTimeZone } from "./process-time-zone";

expect.addEqualityTesters([invalidDatesAreEqual]);

interface Setting {
  title: string;
  processZone?: string;
  /** Run on the pool's only connection. */
  session?: string;
  options?: object;
}

const NEW_YORK = { title: "in New York", processZone: "America/New_York" };
const ownParser = (id: number) => (id === 20 ? BigInt : id === 1700 ? Number : pgTypes.getTypeParser(id));
const SETTINGS: Record<DatabaseKind, Setting[]> = {
  sqlite: [NEW_YORK],
  postgres: [
    { ...NEW_YORK, title: "in New York, connected to Kathmandu", session: "SET TIME ZONE 'Asia/Kathmandu'" },
    { title: "with type parsers of its own", options: { extra: { types: { getTypeParser: ownParser } } } },
  ],
  mariadb: [
    { ...NEW_YORK, title: "in New York, connected to +05:45", session: "SET time_zone = '+05:45'" },
    {
      title: "in Tokyo, with a driver at -03:30 that gives numbers",
      processZone: "Asia/Tokyo",
      options: { timezone: "-03:30", bigNumberStrings: false, extra: { decimalNumbers: true } },
    },
    {
      title: "with a driver that gives dates and JSON as text",
      session: "SET time_zone = '-08:00'",
      options: { dateStrings: true, extra: { jsonStrings: true } },
    },
  ],
};

describeEachCapture("every column type", (db) => {
  let columns: ColumnCase[];
  let schema: ReturnType<typeof specimenSchema>;
  let ids: number[];
  let driver: DataSource["driver"];

  beforeAll(async () => {
    columns = await availableCases(await db.connectPlain([]), db.kind);
    schema = specimenSchema(columns);
    const { dataSource } = await db.open([schema], { entities: "all" });
    ids = await insertSamples(dataSource, columns);
    driver = dataSource.driver;
  });

  it("that TypeORM offers has a case", () => {
    const normal = (type: unknown) => driver.normalizeType({ type } as never);
    const covered = new Set(CASES[db.kind].map(({ options }) => normal(options.type)));
    expect(driver.supportedDataTypes.filter((type) => !covered.has(normal(type)))).toEqual([]);
  });

  // The first versions were written under the default setting, and each setting must read and repeat them.
  describe.each([{ title: "by default" }, ...SETTINGS[db.kind]])("$title", (setting: Setting) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    let restoreZone: (() => void) | undefined;
    const find = (id: number) => dataSource.manager.findOneByOrFail(schema, { id });
    const get = async (id: number, selector: 1 | "latest") => (await versions.get([schema, id], selector))!;

    beforeAll(async () => {
      if (setting.processZone) restoreZone = setProcessTimeZone(setting.processZone);
      ({ dataSource, versions } = await db.connect([schema], { entities: "all" }, { poolSize: 1, ...setting.options }));
      if (setting.session) await dataSource.query(setting.session);
    });
    afterAll(() => restoreZone?.());

    it("is read from a version as findOne() reads it from the table", async () => {
      for (const id of ids) expect((await get(id, 1)).toEntity()).toEqual(await find(id));
    });

    it("shows in changes, and comes back exactly by a revert", async () => {
      const found = await Promise.all(ids.map(find));
      const nulls = Object.fromEntries(columns.map(({ name }) => [name, null]));
      await dataSource.createQueryBuilder().update(schema).set(nulls).execute();
      expect((await bentSamples(dataSource, db.kind, columns)).length).toBeGreaterThan(columns.length);

      for (const [index, id] of ids.slice(0, -1).entries()) {
        const { changes } = await get(id, "latest");
        const old = Object.fromEntries(columns.map(({ name }) => [name, changes[name] ? changes[name].old : null]));
        expect({ id, ...old }).toEqual(found[index]);
        expect(await versions.revert([schema, id], 1)).toEqual(found[index]);
        expect((await get(id, "latest")).state).toEqual((await get(id, 1)).state);
      }
      expect(await bentSamples(dataSource, db.kind, columns)).toEqual([]);
    });

    it("comes back exactly with a deleted record", async () => {
      await dataSource.manager.delete(schema, ids);
      for (const id of ids) {
        expect((await get(id, "latest")).state).toEqual((await get(id, 1)).state);
        await versions.revert([schema, id], 1);
      }
      expect(await bentSamples(dataSource, db.kind, columns)).toEqual([]);
    });

    it("makes no version when it is set to itself", async () => {
      const count = await versions.createQueryBuilder("v").getCount();
      const same = Object.fromEntries(columns.map(({ name }) => [name, () => dataSource.driver.escape(name)]));
      await dataSource.createQueryBuilder().update(schema).set(same).execute();
      expect(await versions.createQueryBuilder("v").getCount()).toBe(count);
    });

    it("leaves createdAt the true instant, by which a version is found", async () => {
      const before = Date.now();
      await dataSource.manager.insert(schema, { id: 0, js_string: setting.title });
      const version = await get(0, "latest");
      // Wide enough for a server whose clock is off, and narrower than any time zone's offset.
      expect(Math.abs(version.createdAt.getTime() - before)).toBeLessThan(10 * 60_000);
      expect((await versions.get([schema, 0], version.createdAt))?.id).toBe(version.id);
      expect((await versions.get([schema, 0], new Date(version.createdAt.getTime() - 1)))?.id).not.toBe(version.id);
      await dataSource.manager.delete(schema, { id: 0 });
    });
  });
});
