import { EntitySchema, type EntitySchemaColumnOptions, type QueryRunner } from "typeorm";
import { type HistoryMigration, migrateHistory, type VersionedOptions } from "typeorm-versioned";
import { describeEachDatabase, STORAGES } from "../support/databases";
import { expectError } from "../support/refusals";

type Row = Record<string, unknown>;
type Columns = Record<string, EntitySchemaColumnOptions>;

const text = { type: "varchar", length: 100, nullable: true } as const;
const integer = { type: "int", nullable: true } as const;
const FIRST = { title: text, price: text, zip: integer, note: text };

const Label = new EntitySchema<Row>({ name: "Label", columns: { id: { type: "int", primary: true } } });

function item(columns: Columns, tableName = "item") {
  return new EntitySchema<Row>({
    name: "Item",
    tableName,
    // The padding is large enough that diff storage makes patches.
    columns: { id: { type: "int", primary: true }, padding: { type: "text", nullable: true }, ...columns },
    relations: { labels: { type: "many-to-many", target: "Label", joinTable: true } },
  });
}

describeEachDatabase("schema changes", (db) => {
  describe.each(STORAGES)("with %s storage", (storage) => {
    /** Item 1 with three versions under the first schema. */
    async function start() {
      const Item = item(FIRST);
      const { dataSource } = await db.open([Item, Label], { entities: [Item], storage });
      const items = dataSource.getRepository(Item);
      const labels = [await dataSource.manager.save(Label, { id: 1 })];
      await items.save({ id: 1, padding: "-".repeat(1000), title: "A", price: "1.50", zip: 501, note: "{", labels });
      await items.update(1, { title: "B", price: "2.25" });
      await items.save({ id: 1, zip: 10001, note: null, labels: [] });
      await dataSource.destroy();
    }

    /** The application after the change. `row` is what its migration left in the table. */
    async function release(Item: EntitySchema<Row>, row: Row, options: VersionedOptions = {}) {
      const plain = await db.connectPlain([Item, Label], { synchronize: true });
      await plain.manager.save(Item, { id: 1, padding: "-".repeat(1000), ...row });
      await plain.destroy();
      const { dataSource, versions } = await db.connect([Item, Label], { entities: [[Item, options]], storage });
      const record = [Item, 1] as [EntitySchema<Row>, number];
      async function migrate(entityType: string, migration: HistoryMigration) {
        const runner = dataSource.createQueryRunner();
        return migrateHistory(runner, entityType, migration).finally(() => runner.release());
      }
      const values = async (field: string) => (await versions.history<Row>(record)).map((v) => v.toEntity()[field]);
      return { dataSource, versions, record, migrate, values, items: dataSource.getRepository(Item) };
    }

    beforeEach(start);

    it("keeps the row's value in a column that old versions lack, and ignores a dropped one", async () => {
      const added = await release(item({ ...FIRST, status: text }), { status: "live" });
      expect(await added.values("status")).toEqual([undefined, undefined, undefined]);
      expect(await added.versions.revert<Row>(added.record, 1)).toMatchObject({ title: "A", status: "live" });
      await added.items.delete(1);
      expect(await added.versions.revert<Row>(added.record, 2)).toMatchObject({ title: "B", status: "live" });

      const { versions, record, values } = await release(item({ title: text }), {});
      expect((await versions.get(record, 2))!.changes).toEqual({ title: { old: "A", new: "B" } });
      expect((await versions.get(record, 2))!.state.price).toBe("2.25");
      expect(await versions.revert<Row>(record, 1)).toMatchObject({ title: "A" });
      expect(await values("title")).toEqual(["A", "B", "B", "A", "A", "B", "A"]);
    });

    it("reads a retyped column without any declaration", async () => {
      const columns = { ...FIRST, title: integer, zip: text, note: { type: "simple-json", nullable: true } as const };
      const { versions, record, values } = await release(item(columns), { zip: "10001" });
      expect(await values("zip")).toEqual(["501", "501", "10001"]);
      expect(await values("title")).toEqual(["A", "B", "B"]);
      expect(await values("note")).toEqual(["{", "{", null]);
      expect(await versions.revert<Row>(record, 1, { fields: ["zip"] })).toMatchObject({ zip: "501" });
    });

    it("refuses to revert across a rename that was not declared", async () => {
      const { title, ...others } = FIRST;
      const { versions, record, items } = await release(item({ ...others, headline: title }), { headline: "B" });
      await expectError(() => versions.revert(record, 1), "SCHEMA_MISMATCH", "headline", "title");
      expect(await items.findOneBy({ id: 1 })).toMatchObject({ headline: "B" });
    });

    it("follows a rename that the entity declares", async () => {
      const { title, ...others } = FIRST;
      const Item = item({ ...others, headline: title });
      const { versions, record, items, values } = await release(
        Item,
        { headline: "B" },
        { formerly: { headline: ["name", "title"] } },
      );
      await items.update(1, { note: "After" });

      expect(await values("headline")).toEqual(["A", "B", "B", "B"]);
      expect((await versions.get(record, 2))!.changes.headline).toEqual({ old: "A", new: "B" });
      expect((await versions.diff(record, 1, 4)).changes.headline).toMatchObject({ old: "A", new: "B" });
      expect((await versions.blame(record)).headline).toMatchObject({ version: { version: 2 }, exact: true });
      expect(await versions.search(Item, { field: "headline", old: "A", new: "B" })).toMatchObject([{ version: 2 }]);
      expect(await versions.count(record, { field: "headline" as never })).toBe(2);
      const past = versions.asOf(Item, (await versions.get(record, 1))!.changesetId, "item");
      expect(await past.where("item.headline = 'A'").getMany()).toMatchObject([{ headline: "A" }]);
      expect(await versions.revert<Row>(record, 1)).toMatchObject({ headline: "A" });

      await versions.redact<Row>(record, ["headline"]);
      expect(await values("headline")).toEqual(Array(5).fill(undefined));
    });

    it("applies the conversions that the entity declares", async () => {
      const formerly = {
        cents: { column: "price", convert: (price: string) => Math.round(Number(price) * 100) },
        zip: { convert: (zip: unknown) => (typeof zip === "number" ? String(zip).padStart(5, "0") : undefined) },
      };
      const Item = item({ title: text, cents: integer, zip: text, note: text });
      const { versions, record, items, values } = await release(Item, { cents: 225, zip: "10001" }, { formerly });
      await items.update(1, { cents: 300, zip: "7" });

      expect(await values("cents")).toEqual([150, 225, 225, 300]);
      expect(await values("zip")).toEqual(["00501", "00501", "10001", "7"]);
      expect(await versions.search(Item, { field: "cents", old: 150 })).toMatchObject([{ version: 2 }]);
      const past = () => versions.asOf(Item, new Date(), "item").where("item.cents > 200").getMany();
      await expectError(past, "SCHEMA_MISMATCH", "Item.cents", "migrateHistory()");
      expect(await versions.revert<Row>(record, 1)).toMatchObject({ cents: 150, zip: "00501" });
      const branch = await versions.branch<Row>(record, 2, { values: { id: 2 } });
      expect((await versions.get<Row>([Item, branch], 1))!.toEntity()).toMatchObject({ cents: 150, zip: "00501" });
    });

    it("follows a renamed table and its junction table, by declaration or by migration", async () => {
      const Item = item(FIRST, "product");
      const declared = await release(Item, {}, { name: "item", formerly: { labels: "item_labels_label" } });
      expect(await declared.values("labels")).toEqual([[{ id: 1 }], [{ id: 1 }], []]);

      const { migrate, values, items, dataSource, versions, record } = await release(Item, {});
      await dataSource.query("UPDATE entity_version SET actor_type = 'item', actor_id = '1'");
      await items.update(1, { title: "Too early" });
      const migration = { renameTo: "product", rename: { item_labels_label: "product_labels_label" } };
      await expectError(() => migrate("item", migration), "CONFLICT", '"item" and "product"');
      await versions.erase(record, "all");

      expect(await migrate("item", migration)).toEqual({ versions: 3 });
      expect(await values("labels")).toEqual([[{ id: 1 }], [{ id: 1 }], []]);
      expect(await versions.loadActor((await versions.get(record, 1))!)).toMatchObject({ id: 1 });
    });

    it("rewrites the stored history in a migration", async () => {
      const Item = item({ headline: text, cents: integer, zip: integer, status: text });
      const { dataSource, versions, record, values } = await release(Item, {});
      class Reshape1700000000000 {
        async up(runner: QueryRunner) {
          await migrateHistory(runner, "item", {
            drop: ["note"],
            rename: { title: "headline", price: "cents" },
            convert: { cents: (price: string) => Math.round(Number(price) * 100) },
            add: { status: "live" },
          });
        }
        async down() {}
      }
      dataSource.migrations.push(new Reshape1700000000000());
      await dataSource.runMigrations();

      expect(await values("cents")).toEqual([150, 225, 225]);
      expect(await values("status")).toEqual(["live", "live", "live"]);
      const second = (await versions.get(record, 2))!;
      expect(second.changes).toEqual({ headline: { old: "A", new: "B" }, cents: { old: 150, new: 225 } });
      expect(JSON.stringify(await dataSource.query("SELECT * FROM entity_version"))).not.toMatch(/note|title|price/);
      const past = versions.asOf(Item, second.changesetId, "item").where("item.cents > 200");
      expect(await past.getMany()).toMatchObject([{ headline: "B", cents: 225, status: "live" }]);
      expect(await versions.revert<Row>(record, 1)).toMatchObject({ headline: "A", cents: 150, status: "live" });
    });

    it("swaps two names, and changes nothing when a migration is refused", async () => {
      const { migrate, values, dataSource } = await release(item(FIRST), {});
      const stored = () => dataSource.query("SELECT * FROM entity_version ORDER BY id");
      const before = await stored();
      const refused = (migration: unknown, code: string, word: string) =>
        expectError(() => migrate("item", migration as never), code, word);

      await refused({ rename: { title: "note" } }, "SCHEMA_MISMATCH", '"note" twice');
      await refused({ convert: { title: () => new Date() } }, "SCHEMA_MISMATCH", "convert.title");
      await refused({ convert: { id: (id: number) => id + 1 } }, "SCHEMA_MISMATCH", "key");
      await refused({ drop: "note" }, "INVALID_OPTION", '"drop"');
      await refused({ add: { status: undefined } }, "INVALID_OPTION", '"add"');
      await refused({ renamed: {} }, "INVALID_OPTION", '"renamed"');
      expect(await stored()).toEqual(before);

      expect(await migrate("item", { rename: { title: "price", price: "title" } })).toEqual({
        versions: expect.any(Number),
      });
      expect([await values("price"), await values("title")]).toEqual([
        ["A", "B", "B"],
        ["1.50", "2.25", "2.25"],
      ]);
    });
  });

  it("refuses declarations that cannot work", async () => {
    const Item = item(FIRST);
    const declare = (formerly: unknown) => () =>
      db.connect([Item, Label], { entities: [[Item, { formerly } as never]] });
    await expectError(declare({ title: "note" }), "INVALID_OPTION", '"note" is in use', "migrateHistory()");
    await expectError(declare({ title: "name", note: "name" }), "INVALID_OPTION", '"name" is in use');
    await expectError(declare({ titel: "name" }), "UNKNOWN_FIELD", "titel");
    await expectError(declare({ title: { from: "name" } }), "INVALID_OPTION", '"from"');
    await expectError(declare({ labels: { convert: String } }), "INVALID_OPTION", "many-to-many");
  });
});
