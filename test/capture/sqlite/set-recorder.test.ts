// On SQLite a statement that is an operation by itself is recorded in SQL, and the schema is looked at only when it changes.
import { type DataSource, type EntityManager, EntitySchema, In } from "typeorm";
import type { VersionedOptions } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { describeEachDatabase } from "../../support/databases";

const Label = new EntitySchema<any>({ name: "label", columns: { id: { type: Number, primary: true } } });
const Part = new EntitySchema<any>({
  name: "part",
  columns: {
    id: { type: Number, primary: true, generated: true },
    name: { type: String, collation: "NOCASE", nullable: true },
    stock: { type: Number, default: 0 },
    price: { type: "real", nullable: true },
    data: { type: "blob", nullable: true },
    twice: { type: Number, asExpression: "stock * 2", generatedType: "VIRTUAL", insert: false, update: false },
  },
  relations: { labels: { type: "many-to-many", target: "label", joinTable: { name: "part_labels" } } },
});
const ENTITIES = [Part, Label];

async function historyOf(dataSource: DataSource): Promise<unknown[][]> {
  const rows: any[] = await dataSource.query(
    "SELECT * FROM entity_version WHERE entity_type = 'part' ORDER BY entity_id, version",
  );
  return rows.map((row) => [row.entity_id, row.version, row.event, JSON.parse(row.state), JSON.parse(row.previous)]);
}

const PLAYS: Record<string, (m: EntityManager) => Promise<unknown>> = {
  async "values that SQL takes for equal"(m) {
    for (const name of ["BOLT", "BOLT ", null, "5"]) await m.update(Part, 1, { name });
    for (const data of ["2", "2.0", "'2'", "X'32'", "9007199254740993"]) await m.update(Part, 1, { data: () => data });
    for (const price of [1, 0.1 + 0.2, 1e300]) await m.update(Part, 1, { price });
  },
  "a computed column": (m) => m.increment(Part, { id: In([1, 2]) }, "stock", 3),
  "a condition that the write makes false": (m) => m.update(Part, { stock: 0 }, { stock: 1 }),
  "a write that changes one row of two": (m) => m.update(Part, [1, 2], { name: "bolt" }),
  async "one row without a history among others"(m) {
    await m.query("DELETE FROM entity_version WHERE entity_type = 'part' AND entity_id = '2'");
    await m.update(Part, [1, 2], { stock: 1 });
  },
  async "a key that is given out again"(m) {
    await m.delete(Part, 2);
    await m.insert(Part, { id: 2, name: "washer" });
  },
  async "a write that fails, in a transaction that goes on"(m) {
    await m.transaction(async (inner) => {
      await expect(inner.update(Part, [1, 2], { stock: () => "NULL" })).rejects.toThrow(/NOT NULL/);
      await inner.update(Part, 2, { stock: 2 });
    });
  },
};

describeEachDatabase(
  "recording in SQL",
  (db) => {
    async function open(options: VersionedOptions<any, string> = {}) {
      const opened = await db.open(ENTITIES, { entities: [[Part, options]] });
      if (options.capture) await opened.versions.installTriggers();
      const { manager } = opened.dataSource;
      const labels = await manager.save(Label, [{ id: 10 }, { id: 9 }]);
      await manager.save(Part, [{ name: "bolt", labels }, { name: "nut" }]);
      return { ...opened, manager };
    }

    it.each(Object.keys(PLAYS))("stores what the recorder in JavaScript does for %s", async (name) => {
      const histories: unknown[][] = [];
      for (const options of [{ beforeVersion: () => true }, {}, { capture: "triggers" as const }]) {
        const { dataSource, manager } = await open(options);
        await PLAYS[name](manager);
        histories.push(await historyOf(dataSource));
        await dataSource.destroy();
      }
      expect(histories[0].length).toBeGreaterThan(2);
      expect(histories[1]).toEqual(histories[0]);
      expect(histories[2]).toEqual(histories[0]);
    });

    it("evaluates a condition once, so that the rows it records are those that it wrote", async () => {
      const { manager, versions } = await open();
      await manager.insert(
        Part,
        Array.from({ length: 60 }, () => ({ name: "pin" })),
      );
      const { affected } = await manager
        .createQueryBuilder()
        .update(Part)
        .set({ stock: 1 })
        .where("random() > 0")
        .execute();

      const written = (await manager.find(Part, { where: { stock: 1 }, order: { id: "ASC" } })).map(({ id }) =>
        String(id),
      );
      const recorded = await versions.createQueryBuilder("v").where({ event: "update" }).orderBy("v.id").getMany();
      expect(recorded.map(({ entityId }) => entityId)).toEqual(written);
      expect(affected).toBe(written.length);
    });

    it("records the links that a trigger of the application's changes, once another program has made it", async () => {
      const { dataSource, manager, versions } = await open();
      await manager.update(Part, 1, { stock: 1 });
      const other = await db.connectPlain([]);
      await other.query("CREATE TRIGGER unlabel AFTER UPDATE ON part BEGIN DELETE FROM part_labels; END");
      await manager.update(Part, 1, { stock: 2 });

      expect((await historyOf(dataSource))[2][4]).toEqual({ stock: 1, twice: 2, part_labels: [9, 10] });
      expect((await versions.verify(Part)).ok).toBe(true);
    });

    it("notices triggers that were installed at the schema version of a change that it rolled back", async () => {
      const { dataSource, manager, versions } = await open();
      const versionOf = async (on: { query(text: string): Promise<any> }): Promise<number> =>
        (await on.query("PRAGMA schema_version"))[0].schema_version;
      const installer = await db.connect(ENTITIES, { entities: [Part], capture: "triggers" });
      const target = (await versionOf(manager)) + 100;

      const rolledBack = dataSource.transaction(async (inner) => {
        for (let table = 0; (await versionOf(inner)) < target; table++) await inner.query(`CREATE TABLE t${table} (a)`);
        await inner.update(Part, 1, { stock: 1 });
        throw new Error("Never mind.");
      });
      await expect(rolledBack).rejects.toThrow("Never mind.");
      await installer.versions.installTriggers();
      for (let table = 0; (await versionOf(installer.dataSource)) < target; table++) {
        await installer.dataSource.query(`CREATE TABLE t${table} (a)`);
      }
      await manager.update(Part, 1, { stock: 2 });

      expect((await versions.history([Part, 1])).map(({ event }) => event)).toEqual(["create", "update"]);
    });

    it("records a table without a rowid", async () => {
      const plain = await db.openPlain([]);
      const { dataSource, versions } = await db.connect([Label], { entities: "all" }, { synchronize: true });
      await plain.query("DROP TABLE label");
      await plain.query("CREATE TABLE label (id integer PRIMARY KEY) WITHOUT ROWID");
      await dataSource.manager.insert(Label, { id: 4 });

      expect(await versions.history([Label, 4])).toMatchObject([{ event: "create" }]);
    });
  },
  ["sqlite"],
);

describeEachCapture(
  "integers that TypeORM writes into a statement",
  (db) => {
    let dataSource: DataSource;
    beforeAll(async () => {
      ({ dataSource } = await db.open(ENTITIES, { entities: [Part] }));
    });

    it("are bound, so that writes to other rows, of other numbers, are the same statements", async () => {
      const { manager } = dataSource;
      const sent = jest.spyOn(dataSource.logger, "logQuery");
      const textsOf = async (id: number): Promise<string[]> => {
        sent.mockClear();
        await manager.insert(Part, { id, stock: id });
        await manager.update(Part, id, { stock: -id });
        await manager.save(Part, { id, stock: 2 * id });
        await manager.delete(Part, id);
        // TypeORM's own reads are left alone.
        return sent.mock.calls.map(([text]) => text).filter((text) => !text.startsWith('SELECT "'));
      };
      await textsOf(100);
      expect(await textsOf(101)).toEqual(await textsOf(102));
      sent.mockRestore();
    });

    it("keep their meaning in a text column, in a string and in a comment", async () => {
      const { manager } = dataSource;
      await manager.insert(Part, { id: 1, name: 5, data: () => "7" });
      expect(await manager.query("SELECT name, typeof(data) AS kind FROM part")).toEqual([
        { name: "5", kind: "integer" },
      ]);

      await manager
        .createQueryBuilder()
        .update(Part)
        .set({ name: () => `'"id" = :n, it''s' /* "id" = :n */`, stock: () => ":n / 2", price: 2.5 })
        .where(`"id" = :id -- "id" = :n`, { id: 1, n: 3 })
        .execute();
      expect(await manager.findOneBy(Part, { id: 1 })).toMatchObject({ name: `"id" = 3, it's`, stock: 1, price: 2.5 });
    });
  },
  ["sqlite"],
);
