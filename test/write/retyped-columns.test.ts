import {
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  type EntitySchemaColumnOptions as Options,
  PrimaryColumn,
  TableInheritance,
} from "typeorm";
import { migrateHistory } from "typeorm-versioned";
import { setProcessTimeZone } from "../dialects/process-time-zone";
import { availableCases } from "../fixtures/column-types/catalogue";
import { insertSamples, invalidDatesAreEqual, specimenSchema } from "../fixtures/column-types/column-cases";
import { describeEachDatabase } from "../support/databases";
import { expectError, expectRefusal } from "../support/refusals";

type Row = Record<string, any>;

expect.addEqualityTesters([invalidDatesAreEqual]);

function item(columns: Record<string, Options>) {
  return new EntitySchema<Row>({ name: "item", columns: { id: { type: "int", primary: true }, ...columns } });
}

describeEachDatabase("after a migration that nobody declared", (db) => {
  const all = { entities: "all" } as const;
  const enumOf = (...values: string[]): Options => ({
    type: db.kind === "sqlite" ? "simple-enum" : "enum",
    enum: values,
  });

  it("reads text of any kind from a column of every type, and SQL agrees with toEntity()", async () => {
    const columns = await availableCases(await db.connectPlain([]), db.kind);
    const Specimen = specimenSchema(columns);
    const { dataSource, versions } = await db.open([Specimen], all);
    const oldValues = ["red,green", "", 1.5, true, "2023-02-29", '{"a":[1]', "99999999999999999999", "{x}"];
    // Each has the form of some type, and is none of its values.
    oldValues.push(
      '[1,"a":2]',
      '{"a":[1}]',
      '"\\ud800"',
      "[5,1)",
      "10.0.0.1/8",
      ":::::",
      "1 day 1 day",
      "(a,b)",
      "room 5",
      "costs $5 each",
    );
    for (const [id, value] of oldValues.entries()) {
      await dataSource.manager.insert(Specimen, { id });
      const state = { id, ...Object.fromEntries(columns.map(({ name }) => [name, value])) };
      await versions
        .createQueryBuilder()
        .update()
        .set({ state })
        .where({ entityId: String(id) })
        .execute();
    }

    const history = await versions.createQueryBuilder("v").orderBy("v.id").getMany();
    const rows = await versions.allVersions(Specimen, "s").orderBy("s.id").getMany();
    expect(rows).toHaveLength(oldValues.length);
    const words = history[0].toEntity() as Row;
    const lists = columns.filter(({ options }) => ["simple-array", "set"].includes(options.type as string));
    for (const { name } of lists) words[name] = words[name].join();
    expect(words).toEqual(history[0].state);
    expect(rows[0]).toMatchObject(history[0].toEntity() as Row);
    for (const row of rows) expect(columns.filter(({ name }) => row[name] === null)).toEqual([]);
  });

  it("takes every value that a column stored itself to fit it", async () => {
    const columns = (await availableCases(await db.connectPlain([]), db.kind)).filter(
      ({ name }) => !/mixed/.test(name),
    );
    const Specimen = specimenSchema(columns);
    const { dataSource, versions } = await db.open([Specimen], all);
    await insertSamples(dataSource, columns);
    const counts = columns.map(({ name }) => `COUNT(s.${name}) AS ${dataSource.driver.escape(`of_${name}`)}`);
    expect(await versions.allVersions(Specimen, "s").select(counts).getRawOne()).toEqual(
      await dataSource.createQueryBuilder(Specimen, "s").select(counts).getRawOne(),
    );
  });

  it("finds, groups and shows a value that an enum has lost, and does not write it back", async () => {
    const Before = item({ status: enumOf("open", "parked", "done") });
    const first = await db.open([Before], all);
    await first.dataSource.manager.insert(
      Before,
      ["parked", "done", "open"].map((status, id) => ({ id, status })),
    );
    const then = (await first.versions.get([Before, 0], 1))!.changesetId;
    await first.dataSource.manager.update(Before, { id: 0 }, { status: "open" });
    await first.dataSource.destroy();
    const Item = item({ status: enumOf("open", "done") });
    const { dataSource, versions } = await db.connect([Item], all, { synchronize: true });

    const past = () => versions.asOf(Item, then, "t");
    const statuses = (rows: Row[]) => rows.map(({ status }) => status);
    expect(statuses(await past().orderBy("t.id").getMany())).toEqual(["parked", "done", "open"]);
    expect(statuses(await past().orderBy("t.status").getMany()).sort()).toEqual(["done", "open", "parked"]);
    expect(await past().where({ status: "parked" }).orderBy("t.status").take(5).getMany()).toMatchObject([{ id: 0 }]);
    expect(await past().where("t.status != :status", { status: "open" }).getCount()).toBe(2);
    const groups = await past().select("t.status", "status").groupBy("t.status").getRawMany();
    expect(statuses(groups).sort()).toEqual(["done", "open", "parked"]);
    if (db.kind === "postgres") {
      expect(statuses(await past().where("t.id > 0").orderBy("t.status").getMany())).toEqual(["open", "done"]);
    }

    const record = [Item, 0] as const;
    const words = ['status = "parked"', "open, done"];
    const { changesetId } = (await versions.get(record, 2))!;
    for (const write of [
      () => versions.revert(record, 1),
      () => versions.undo(changesetId),
      () => versions.fork<Row>(record, 1, { values: { id: 9 } }),
      () => versions.replay([Item], { at: then, overwrite: true }),
    ]) {
      await expectRefusal(dataSource, write, "SCHEMA_MISMATCH", ...words);
    }
    expect(await versions.revert<Row>(record, 1, { values: { status: "done" } })).toEqual({ id: 0, status: "done" });
  });

  it("does not round old values for the entities of asOf() when their columns have lost digits", async () => {
    const withDigits = (digits: number) =>
      item({
        price: { type: "decimal", precision: 10, scale: digits + 1 },
        seen: { type: db.kind === "postgres" ? "timestamp" : "datetime", precision: digits },
        opens: { type: "time", precision: digits },
      });
    const [Before, Item] = [withDigits(3), withDigits(0)];
    const first = await db.open([Before], all);
    const rows = [
      { id: 1, price: "1.235", seen: new Date("2024-06-01T12:00:00.600Z"), opens: "09:00:00.625" },
      { id: 2, price: "2.5", seen: new Date("2024-06-01T12:00:00Z"), opens: "09:00:00" },
    ];
    await first.dataSource.manager.insert(Before, rows);
    const { versions } = await db.connect([Item], all);

    const past = versions.asOf(Item, (await versions.get([Item, 1], 1))!.changesetId, "t");
    const found = await past.where("t.seen > '2024-01-01'").orderBy("t.id").getMany();
    expect(found.map((row) => ({ ...row, price: String(row.price) }))).toEqual(rows);
  });

  it("keeps a draft that its column or its transformer no longer takes, and says what to do", async () => {
    const keyed = (key: string): Options => ({
      type: "varchar",
      nullable: true,
      transformer: {
        to: (value?: string) => value && key + value,
        from(stored: string | null) {
          if (stored && !stored.startsWith(key)) throw new Error("Wrong key");
          return stored && stored.slice(key.length);
        },
      },
    });
    class Ticket {}
    const tickets = (columns: Record<string, Options>) =>
      new EntitySchema<Row>({ ...item(columns).options, name: "Ticket", target: Ticket });
    const first = await db.open([tickets({ status: enumOf("open", "parked"), secret: keyed("1:") })], all);
    await first.dataSource.manager.insert(Ticket, { id: 1, status: "open" });
    for (const change of [{ status: "parked" }, { secret: "a" }]) {
      await first.versions.draft(Object.assign(new Ticket(), { id: 1, ...change }));
    }
    await first.dataSource.destroy();
    const Item = tickets({ status: enumOf("open", "done"), secret: keyed("2:") });
    const { dataSource, versions } = await db.connect([Item], all, { synchronize: true });

    const drafts = await versions.drafts([Ticket, 1]);
    expect(drafts).toHaveLength(2);
    for (const draft of drafts) {
      const value = "status" in draft.changes ? 'status = "parked"' : 'secret = "1:a"';
      await expectRefusal(dataSource, () => versions.publish(draft), "SCHEMA_MISMATCH", value, "ake a new draft");
    }
  });

  it("names the field and the value that a limit refuses which only the database knows", async () => {
    const Item = item({ title: { type: "text" }, stock: { type: "int" } });
    const { dataSource, versions } = await db.open([Item], all);
    await dataSource.manager.insert(Item, { id: 1, title: "A", stock: -3 });
    await dataSource.manager.update(Item, 1, { title: "B", stock: 4 });
    const runner = dataSource.createQueryRunner();
    const check = "CONSTRAINT stock_is_there CHECK (stock >= 0)";
    const rebuild = [
      `CREATE TABLE checked (id integer PRIMARY KEY, title text NOT NULL, stock integer NOT NULL, ${check})`,
      "INSERT INTO checked SELECT id, title, stock FROM item",
      "DROP TABLE item",
      "ALTER TABLE checked RENAME TO item",
    ];
    for (const statement of db.kind === "sqlite" ? rebuild : [`ALTER TABLE item ADD ${check}`])
      await runner.query(statement);
    await runner.release();
    const { changesetId } = (await versions.get([Item, 1], 2))!;
    await expectRefusal(dataSource, () => versions.revert([Item, 1], 1), "SCHEMA_MISMATCH", "stock = -3");
    await expectRefusal(dataSource, () => versions.undo(changesetId), "SCHEMA_MISMATCH", "stock = -3");
  });

  it("sees no difference in widened columns, keys and links", async () => {
    const schemas = (integer: "int" | "bigint", scale: number, precision: number) => {
      const id = { type: integer, primary: true } as const;
      const price = { type: "decimal", precision: 12, scale } as const;
      const seen = {
        type: db.kind === "postgres" ? (precision ? "timestamptz" : "timestamp") : "datetime",
        precision,
      } as const;
      const Tag = new EntitySchema<Row>({ name: "tag", columns: { id } });
      const Item = new EntitySchema<Row>({
        name: "item",
        columns: { id, price, seen, title: { type: "text" } },
        relations: {
          main: { type: "many-to-one", target: "tag" },
          tags: { type: "many-to-many", target: "tag", joinTable: true },
        },
      });
      return [Tag, Item];
    };
    const values = {
      title: "A",
      price: "2.5",
      seen: new Date("2024-06-01T12:00:00Z"),
      main: { id: 7 },
      tags: [{ id: 7 }],
    };
    const [OldTag, OldItem] = schemas("int", 2, 0);
    const first = await db.open([OldTag, OldItem], all);
    await first.dataSource.manager.insert(OldTag, { id: 7 });
    await first.dataSource.manager.save(OldItem, { ...values, id: 1, price: "1.5", main: null, tags: [] });
    await first.dataSource.manager.save(OldItem, { ...values, id: 1 });
    await first.versions.branch<Row>([OldItem, 1], 2, { values: { id: 2, price: "3.5" } });
    for (const table of ["item_tags_tag", "item", "tag"]) await first.dataSource.query(`DROP TABLE ${table}`);
    await first.dataSource.destroy();
    const [Tag, Item] = schemas("bigint", 4, 3);
    const plain = await db.connectPlain([Tag, Item], { synchronize: true });
    await plain.manager.insert(Tag, { id: 7 });
    await plain.manager.save(Item, [
      { ...values, id: 1 },
      { ...values, id: 2, price: "3.5" },
    ]);
    const { versions } = await db.connect([Tag, Item], all);

    expect((await versions.verify()).problems).toEqual([]);
    expect((await versions.diff([Item, 1], 2, "live")).changes).toEqual({});
    const { changesetId } = (await versions.get([Item, 1], 2))!;
    expect((await versions.undo(changesetId, { dryRun: true })).conflicts).toEqual([]);
    const merged = await versions.merge<Row>([Item, 2], [Item, 1]);
    expect([merged.conflicts, Number(merged.entity!.price)]).toEqual([[], 3.5]);
  });

  it("does not give a row the name that its subclass used to have", async () => {
    const family = (name: string) => {
      @Entity("animal")
      @TableInheritance({ column: { type: "varchar", name: "type", length: 40 } })
      class Animal {
        @PrimaryColumn() id!: number;
        @Column() name!: string;
      }
      @ChildEntity(name)
      class Dog extends Animal {}
      return [Animal, Dog];
    };
    const before = family("Doggy");
    const first = await db.open(before, all);
    await first.dataSource.manager.insert(before[1], { id: 1, name: "A" });
    await first.dataSource.manager.update(before[1], 1, { name: "B" });
    await first.dataSource.query("UPDATE animal SET type = 'Dog'");
    const [Animal, Dog] = family("Dog");
    const { dataSource, versions } = await db.connect([Animal, Dog], all);

    await expectError(() => versions.revert([Dog, 1], 1), "SCHEMA_MISMATCH", 'type = "Doggy"', "migrateHistory()");
    const runner = dataSource.createQueryRunner();
    await migrateHistory(runner, "animal", { convert: { type: () => "Dog" } }).finally(() => runner.release());
    await versions.revert([Dog, 1], 1);
    expect(await dataSource.manager.find(Dog)).toEqual([{ id: 1, name: "A" }]);
  });

  it("gives the times of allVersions() as createdAt has them, also in an hour that the process's zone skips", async () => {
    const restoreZone = setProcessTimeZone("Europe/Berlin");
    try {
      const Item = item({ title: { type: "text" } });
      const { dataSource, versions } = await db.open([Item], all);
      await dataSource.manager.insert(Item, { id: 1, title: "A" });
      await dataSource.manager.update(Item, 1, { title: "B" });
      const [from, to] = ["2025-03-30T02:15:00.120Z", "2025-03-30T02:45:00Z"].map((text) => new Date(text));
      for (const [index, time] of [from, to].entries()) {
        const text = time
          .toISOString()
          .replace("T", " ")
          .slice(0, db.kind === "postgres" ? undefined : -1);
        await dataSource.query(`UPDATE entity_version SET created_at = '${text}' WHERE version = ${index + 1}`);
      }
      expect((await versions.history([Item, 1])).map(({ createdAt }) => createdAt)).toEqual([from, to]);
      expect(await versions.allVersions(Item, "i").orderBy("i.validFrom").getMany()).toMatchObject([
        { validFrom: from, validTo: to },
        { validFrom: to, validTo: null },
      ]);
    } finally {
      restoreZone();
    }
  });
});
