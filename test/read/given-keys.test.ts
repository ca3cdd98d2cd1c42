import { type DataSource, EntitySchema, In } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { expectError, expectRefusal } from "../support/refusals";

describeEachCapture("a key that a caller gives", (db) => {
  const keyed = (name: string, key: Record<string, object>) =>
    new EntitySchema<any>({
      name,
      columns: {
        ...Object.fromEntries(Object.entries(key).map(([part, column]) => [part, { ...column, primary: true }])),
        name: { type: "varchar" },
      },
    });
  const caseless = { sqlite: { collation: "NOCASE" }, postgres: {}, mariadb: {} }[db.kind];
  const time = {
    sqlite: { type: "datetime" },
    postgres: { type: "timestamptz" },
    mariadb: { type: "datetime", precision: 6 },
  }[db.kind];
  const Counted = keyed("counted", { id: { type: Number, generated: true } });
  const Big = keyed("big", { id: { type: "bigint" } });
  const Flag = keyed("flag", { id: { type: Boolean } });
  const Day = keyed("day", { id: { type: "date" } });
  const Word = keyed("word", { id: { type: "varchar", length: 20, ...caseless } });
  const Token = keyed("token", { id: { type: "uuid", generated: "uuid" } });
  const Payment = keyed("payment", { id: { type: "int" }, at: time });
  const Document = keyed("document", { id: { type: db.kind === "postgres" ? "jsonb" : "simple-json" } });
  let dataSource: DataSource;
  let versions: VersionRepository;

  beforeAll(async () => {
    const entities = [Counted, Big, Flag, Day, Word, Token, Payment, ...(db.kind === "mariadb" ? [] : [Document])];
    ({ dataSource, versions } = await db.open(
      entities,
      { entities: "all" },
      db.kind === "mariadb" ? { timezone: "Z" } : {},
    ));
    await dataSource.manager.insert(Counted, { name: "one" });
    await dataSource.manager.insert(Big, { id: 1, name: "one" });
    await dataSource.manager.insert(Flag, { id: false, name: "no" });
  });

  it("is refused if it is no value of its column", async () => {
    const malformed = [
      ...[NaN, true, 1.5, "1abc", "", { id: In([1]) }, { id: [1] }, new Date(1)].map((key) => [Counted, key]),
      ...["1abc", 2 ** 53 + 2, "9".repeat(30)].map((key) => [Big, key]),
      [Flag, "maybe"],
      [Day, "2026-02-30"],
      [Word, true],
      [Word, "a\0"],
      [Payment, { id: 1, at: "soon" }],
      [Payment, { id: 1, at: new Date(NaN) }],
      ...(db.kind === "postgres"
        ? [
            [Token, "nobody"],
            [Big, String(2n ** 63n)],
          ]
        : []),
    ] as [EntitySchema, any][];
    for (const record of malformed) {
      await expectError(() => versions.history(record), "INVALID_ARGUMENT", "has no key");
      await expectError(() => versions.clone(record), "INVALID_ARGUMENT", "has no key");
      await expectError(() => versions.createQueryBuilder("v", record), "INVALID_ARGUMENT", "has no key");
    }
    await expectRefusal(dataSource, () => versions.purge([Counted, true as any]), "INVALID_ARGUMENT", "whole number");
    await expectRefusal(dataSource, () => versions.purge([Big, "1abc"]), "INVALID_ARGUMENT", "whole number");
  });

  it("finds nothing if it is beyond the range of an integer column", async () => {
    expect(await versions.purge([Counted, 2 ** 32 + 1])).toEqual({ erased: 0 });
  });

  it("may spell a whole number in any way", async () => {
    for (const key of ["1", "01", " 1 ", "+1", "1.0", 1n]) {
      expect([await versions.count([Counted, key]), await versions.count([Big, key])]).toEqual([1, 1]);
    }
  });

  it("names row and history alike in each spelling that the table takes for equal", async () => {
    const { id: token } = await dataSource.manager.save(Token, { name: "secret" });
    await dataSource.manager.insert(Word, { id: "Payroll", name: "secret" });
    const spellings = {
      sqlite: [[Word, "PAYROLL"]],
      postgres: [[Token, token.toUpperCase().replaceAll("-", "")]],
      mariadb: [
        [Word, "páyroll "],
        [Token, token.toUpperCase()],
      ],
    }[db.kind] as [EntitySchema, string][];
    for (const record of spellings) {
      await versions.redact(record, ["name"], { values: { name: "gone" } });
      expect(JSON.stringify(await versions.createQueryBuilder("v", record[0]).getMany())).not.toContain("secret");
      await dataSource.manager.createQueryBuilder().delete().from(record[0]).execute();
      expect(await versions.count(record)).toBe(3);
      expect(await versions.purge(record)).toEqual({ erased: 3 });
    }
  });

  if (db.kind !== "postgres") {
    it("names the row, while a deleted record in another spelling is named by its versions", async () => {
      await dataSource.manager.insert(Word, { id: "Twin", name: "old" });
      await dataSource.manager.delete(Word, "Twin");
      const [old] = await versions.history([Word, "Twin"]);
      await dataSource.manager.insert(Word, { id: "twin", name: "new" });
      expect((await versions.history([Word, "Twin"])).map(({ state }) => state.name)).toEqual(["new"]);
      expect(await versions.purge(old)).toEqual({ erased: 2 });
      expect(await dataSource.manager.findBy(Word, { id: "twin" })).toEqual([{ id: "twin", name: "new" }]);
    });
  }

  it("finds a time with microseconds by a Date, unless two fall in its millisecond", async () => {
    const { manager } = dataSource;
    const insert = (id: number, fraction: string) => {
      const at = () => `'2022-06-21 07:41:50.${fraction}${db.kind === "postgres" ? "Z" : ""}'`;
      return manager
        .createQueryBuilder()
        .insert()
        .into(Payment)
        .values({ id, at, name: fraction })
        .updateEntity(false)
        .execute();
    };
    await insert(1, "707916");
    const loaded = await manager.findOneByOrFail(Payment, { id: 1 });
    await manager.update(Payment, { id: 1 }, { name: "changed" });
    expect(await versions.count([Payment, loaded])).toBe(2);
    expect(await versions.createQueryBuilder("v", [Payment, loaded]).getCount()).toBe(2);
    await manager.delete(Payment, { id: 1 });
    expect(await versions.revert([Payment, loaded], 1)).toEqual(loaded);

    await insert(1, "707001");
    await expectRefusal(dataSource, () => versions.purge([Payment, loaded]), "INVALID_ARGUMENT", "more than one");
    const [exact] = await versions.history([Payment, { id: 1, at: "2022-06-21T07:41:50.707001Z" }]);
    expect(await versions.loadRecord(exact)).toMatchObject({ name: "707001" });
  });

  if (db.kind !== "mariadb") {
    it("may be JSON", async () => {
      const id = { zone: "b", a: [1, 2] };
      await dataSource.manager.insert(Document, { id, name: "A" });
      const [loaded] = await dataSource.manager.find(Document);
      expect(await versions.count([Document, loaded])).toBe(1);
      expect(await versions.createQueryBuilder("v", [Document, loaded]).getCount()).toBe(1);
      await dataSource.manager.createQueryBuilder().delete().from(Document).execute();
      expect(await versions.revert([Document, id], 1)).toEqual({ id, name: "A" });
    });
  }
});
