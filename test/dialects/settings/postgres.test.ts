import { EntitySchema } from "typeorm";
import { describeEachCapture } from "../../support/capture-modes";

type Row = Record<string, any>;

/** For each column its type, a value in SQL, and how that is stored. */
const COLUMNS: Record<string, [type: string, value: string, stored: unknown]> = {
  single: ["real", "1234567", 1234567],
  double: ["float8", "0.1::float8 + 0.2::float8", 0.1 + 0.2],
  doubles: ["float8[]", "ARRAY[0.1::float8 + 0.2::float8]", "{0.30000000000000004}"],
  place: ["point", "point(0.1::float8 + 0.2::float8, 1)", "(0.30000000000000004,1)"],
  span: ["interval", "'-1 day +2 hours'", "-1 days +02:00:00"],
  days: ["date[]", "'{2024-02-01}'", "{2024-02-01}"],
  stay: ["tstzrange", "'[2024-02-01 10:00Z,)'", '["2024-02-01 10:00:00+00",)'],
  chunks: ["bytea[]", "ARRAY['\\x00ff'::bytea]", '{"\\\\x00ff"}'],
};
const each = <T>(pick: (column: (typeof COLUMNS)[string]) => T): Record<string, T> =>
  Object.fromEntries(Object.entries(COLUMNS).map(([name, column]) => [name, pick(column)]));

const Sample = new EntitySchema<Row>({
  name: "sample",
  columns: {
    id: { type: Number, primary: true },
    ...each(([type]) => ({ type: type.replace("[]", "") as "real", array: type.endsWith("[]"), nullable: true })),
  },
});
const keyed = (name: string, type: "citext" | "numeric") =>
  new EntitySchema<Row>({ name, columns: { id: { type, primary: true }, name: { type: "text" } } });
const [Account, Price] = [keyed("account", "citext"), keyed("price", "numeric")];

const OUTPUT = {
  extra_float_digits: "0",
  IntervalStyle: "sql_standard",
  DateStyle: "SQL, DMY",
  bytea_output: "escape",
};

describeEachCapture(
  "PostgreSQL's settings",
  (db) => {
    let opened: Awaited<ReturnType<typeof db.open>>;
    beforeAll(async () => {
      await (await db.open([Sample, Account, Price], { entities: "all" })).dataSource.destroy();
      const options = Object.entries({ ...OUTPUT, TimeZone: "Asia/Kolkata" }).map(
        ([name, value]) => `-c ${name}=${value.replace(" ", "")}`,
      );
      opened = await db.connect(
        [Sample, Account, Price],
        { entities: "all" },
        { extra: { options: options.join(" ") } },
      );
    });
    const insert = (id: number) =>
      opened.dataSource
        .createQueryBuilder()
        .insert()
        .into(Sample)
        .values({
          id,
          ...each(
            ([, value]) =>
              () =>
                value,
          ),
        });

    it("for output change nothing of what is stored, compared or restored", async () => {
      const { dataSource, versions } = opened;
      await insert(1).execute();
      await dataSource.manager.update(Sample, 1, { single: 1234568 });
      await dataSource.manager.delete(Sample, 1);
      await versions.revert([Sample, 1], 1);

      const stored = { id: 1, ...each(([, , value]) => value) };
      const changed = { ...stored, single: 1234568 };
      const history = await versions.history([Sample, 1], { order: "ASC" });
      expect(history.map(({ state }) => state)).toEqual([stored, changed, changed, stored]);
      expect(await versions.verify(Sample)).toMatchObject({ ok: true });
    });

    it("for output stay in force for the application's statement and transaction", async () => {
      const runner = opened.dataSource.createQueryRunner();
      await runner.startTransaction();
      const { raw } = await insert(2)
        .setQueryRunner(runner)
        .returning("single, span::text")
        .updateEntity(false)
        .execute();
      await runner.manager.update(Sample, 2, { single: 1 });
      const settings = Object.keys(OUTPUT).map((name) => `current_setting('${name}') AS "${name}"`);
      const found = await runner.query(`SELECT ${settings.join(", ")}`);
      await runner.rollbackTransaction().finally(() => runner.release());

      expect(raw).toEqual([{ single: 1234570, span: "+0-0 -1 +2:00:00" }]);
      expect(found).toEqual([OUTPUT]);
    });

    it.each([
      ["citext", Account, "Ann", "ann"],
      ["numeric", Price, "1.0", "1.00"],
    ])("let an upsert spell a %s key differently", async (_type, entity, first, second) => {
      const { dataSource, versions } = opened;
      await dataSource.manager.insert(entity, { id: first, name: "a" });
      await dataSource.manager.upsert(entity, { id: second, name: "b" }, ["id"]);

      expect(await dataSource.manager.find(entity)).toEqual([{ id: second, name: "b" }]);
      expect((await versions.get([entity, second], "latest"))?.state).toEqual({ id: second, name: "b" });
      expect(await versions.verify(entity)).toMatchObject({ ok: true });
    });

    it("may give the version table's sequence a cache", async () => {
      const { dataSource, versions } = opened;
      await dataSource.query("ALTER SEQUENCE entity_version_id_seq CACHE 50");
      const [one, two] = [dataSource.createQueryRunner(), dataSource.createQueryRunner()];
      await one.manager.insert(Account, { id: "cached", name: "first" });
      await two.manager.update(Account, "cached", { name: "second" });
      await one.manager.update(Account, "cached", { name: "third" });
      await Promise.all([one.release(), two.release()]);

      const history = await versions.history([Account, "cached"], { order: "ASC" });
      expect(BigInt(history[1].id)).toBeGreaterThan(BigInt(history[2].id));
      const names: string[] = [];
      for (const when of [...history.map(({ changesetId }) => changesetId), new Date(Date.now() + 60_000)]) {
        names.push((await versions.asOf(Account, when).getMany()).find(({ id }) => id === "cached")!.name);
      }
      expect(names).toEqual(["first", "second", "third", "third"]);
      expect(await versions.verify(Account)).toMatchObject({ ok: true });
      await versions.undo(history[2].changesetId);
      expect(await dataSource.manager.findOneBy(Account, { id: "cached" })).toMatchObject({ name: "second" });
    });
  },
  ["postgres"],
);
