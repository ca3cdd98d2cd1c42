import { type DataSource, EntitySchema, TableColumn } from "typeorm";
import { createVersionTable, type VersionedOptions, type VersioningOptions } from "typeorm-versioned";
import { Books, Client, entities, Invoice, Line, told } from "../fixtures/invoices";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase, exactDriver, STORAGES } from "../support/databases";
import { plansOf } from "../support/plans";
import { expectError } from "../support/refusals";

const indexing = (line: string[], invoice: string[] = []): VersioningOptions => ({
  entities: [
    [Line, { indexed: line }],
    [Invoice, { indexed: invoice }],
  ],
});

for (const storage of STORAGES) {
  describeEachCapture(`calls on indexed fields, with ${storage} storage`, (db) => {
    const books = new Books(db, { storage, ...indexing(["invoice", "item"], ["client"]) });

    it("find children that came and went, also where a patch lacks the reference", async () => {
      const { versions, dataSource } = books;
      const [invoice, other] = [await books.invoice(), await books.invoice()];
      await books.step("add", (m) =>
        m.insert(
          Line,
          [1, 2].map((id) => ({ id, invoice })),
        ),
      );
      await books.step("leave", (m) => m.update(Line, 1, { invoice: other }));
      await books.step("return", (m) => m.update(Line, 1, { invoice }));
      const edit = await books.step("edit", (m) => m.update(Line, 1, { quantity: 2 }));
      await books.step("delete", (m) => m.delete(Line, [1, 2]));

      const relations = { lines: true };
      const plans = await plansOf(dataSource, async () => {
        expect(told(await versions.timeline(invoice, { relations }))).toHaveLength(6);
      });
      expect(plans.map(({ statement }) => statement).join()).toMatch(/versioning_lookup_|CASE WHEN entity_type/);
      const events = async (options: object) =>
        (await versions.search(Line, { field: "invoice", ...options })).map((v) => v.comment);
      expect(await events({ new: invoice })).toEqual(["return", "add", "add"]);
      expect(await events({ old: invoice })).toEqual(["delete", "delete", "leave"]);
      expect(await events({ old: other, new: invoice })).toEqual(["return"]);
      expect(await events({ new: 0 })).toEqual([]);

      const then = () => versions.asOf(Line, edit.changeset, "line").orderBy("line.id");
      const quantities = (lines: Line[]) => lines.map((line) => line.quantity);
      expect(quantities(await then().where("line.invoice = :id", invoice).getMany())).toEqual([2, 1]);
      const siblings = then()
        .innerJoinAndSelect("line.invoice", "i")
        .leftJoinAndSelect("i.lines", "s")
        .addOrderBy("s.id");
      expect(quantities((await siblings.where("line.id = 2").getOneOrFail()).invoice!.lines)).toEqual([2, 1]);
      await versions.revert(invoice, edit, { relations });
      expect(quantities(await books.manager.find(Line, { order: { id: "ASC" } }))).toEqual([2, 1]);
    });

    it("find a composite key of which one part changed", async () => {
      const { versions } = books;
      const [ann, bob, cy] = [
        ["n", 0],
        ["n", 2],
        ["s", 2],
      ].map(([region, code]) => ({ region, code }) as Client);
      await books.manager.insert(Client, [ann, bob, cy]);
      const { id } = await books.invoice({ client: ann });
      await books.step("line", (m) => m.insert(Line, { id: 1, invoice: { id } }));
      const moved = await books.step("to bob", (m) => m.update(Invoice, id, { client: bob }));
      await books.step("to cy", (m) => m.update(Invoice, id, { client: cy }));
      const comments = async (key: object) =>
        (await versions.timeline([Client, key], { relations: { invoices: true } })).items.map((i) => i.comment);
      expect(await comments(ann)).toEqual(["to bob", "open", null]);
      expect(await comments(bob)).toEqual(["to cy", "to bob", null]);
      expect((await versions.search(Invoice, { field: "client", new: bob })).map((v) => v.comment)).toEqual(["to bob"]);
      const query = versions.asOf(Client, moved.changeset, "c").leftJoinAndSelect("c.invoices", "i");
      const found = await query.where("c.region = :region AND c.code = :code", bob).getOneOrFail();
      expect(found.invoices.map((invoice) => invoice.id)).toEqual([id]);
      const deep = query.leftJoinAndSelect("i.lines", "l").leftJoinAndSelect("l.invoice", "back");
      const [{ lines }] = (await deep.leftJoinAndSelect("back.lines", "again").getOneOrFail()).invoices;
      expect(lines[0].invoice!.lines).toHaveLength(1);
    });

    it("tell apart texts that the index does not", async () => {
      const items = ["a", "A", "0a", "a.0", "", "0", "null", `${"é".repeat(150)}1`, `${"é".repeat(150)}2`, "😀?'\\"];
      await books.manager.insert(
        Line,
        items.map((item, id) => ({ id, item })),
      );
      for (const [id, item] of items.entries()) {
        const found = await books.versions.search(Line, { field: "item", new: item });
        expect(found.map((version) => version.entityId)).toEqual([String(id)]);
      }
    });
  });
}

describeEachDatabase("the indexes of indexed fields", (db) => {
  const connect = (options?: VersioningOptions) => db.connect(entities, options, exactDriver(db));
  async function pending(dataSource: DataSource) {
    const { upQueries, downQueries } = await dataSource.driver.createSchemaBuilder().log();
    const own = (queries: typeof upQueries) => queries.map(({ query }) => query);
    return { up: own(upQueries), down: own(downQueries).reverse() };
  }
  async function run(dataSource: DataSource, statements: string[]) {
    await dataSource.transaction(async (manager) => {
      for (const statement of statements) await manager.query(statement);
    });
  }

  it("come and go by migrations, each of which is generated once and can be reversed", async () => {
    const plain = await db.open(entities, {}, exactDriver(db));
    expect((await pending(plain.dataSource)).up).toEqual([]);
    const invoice = await plain.dataSource.manager.save(new Invoice());
    const { dataSource, versions } = await connect(indexing(["invoice"]));
    await dataSource.manager.insert(Line, { id: 1, invoice });
    const works = async () => {
      const joined = versions.asOf(Invoice, new Date(Date.now() + 60_000), "i").leftJoinAndSelect("i.lines", "l");
      expect((await joined.where("i.id = :id", invoice).getOneOrFail()).lines).toHaveLength(1);
      expect((await versions.timeline(invoice, { relations: { lines: true } })).items).toHaveLength(2);
    };

    const adding = await pending(dataSource);
    expect(adding.up.filter((statement) => statement.includes("versioning_lookup_"))).toHaveLength(2);
    await works();
    await run(dataSource, adding.up);
    // As on a new database, where createVersionTable() has made them.
    await run(dataSource, adding.up);
    expect((await pending(dataSource)).up).toEqual([]);
    await works();

    const dropping = await pending(plain.dataSource);
    await run(plain.dataSource, dropping.up);
    expect((await pending(plain.dataSource)).up).toEqual([]);
    await works();
    await run(plain.dataSource, dropping.down);
    expect((await pending(dataSource)).up).toEqual([]);
    await works();
    await run(dataSource, [...adding.down, ...adding.down]);
    expect(await pending(dataSource)).toEqual(adding);
  });

  it("outlast other changes to the version table, and another application's synchronize", async () => {
    await db.open(entities, indexing(["invoice"]), exactDriver(db));
    const columns = { origin: { type: String, nullable: true, value: () => null } };
    const { dataSource } = await connect({ ...indexing(["invoice"]), table: { columns } });
    await run(dataSource, (await pending(dataSource)).up);
    const Note = new EntitySchema({ name: "note", columns: { id: { type: Number, primary: true } } });
    await db.connect([Note], { entities: "all", table: { columns } }, { ...exactDriver(db), synchronize: true });
    expect((await pending(dataSource)).up).toEqual([]);

    const runner = dataSource.createQueryRunner();
    await runner.addColumn("entity_version", new TableColumn({ name: "spare", type: "integer", isNullable: true }));
    await runner.dropColumn("entity_version", "spare");
    await createVersionTable(runner).finally(() => runner.release());
    expect((await pending(dataSource)).up).toEqual([]);
  });

  it("find a reference under its former name", async () => {
    const plain = await db.open(entities, {}, exactDriver(db));
    const invoice = await plain.dataSource.manager.save(new Invoice());
    await plain.dataSource.manager.insert(Line, { id: 1, invoice });
    await plain.dataSource.manager.delete(Line, 1);
    const state = JSON.stringify({ id: 1, bill: `0${invoice.id}` });
    await plain.dataSource.query(`UPDATE entity_version SET state = '${state}' WHERE entity_type = 'invoice_line'`);
    for (const indexed of [[], ["invoice"]]) {
      const { dataSource, versions } = await connect({
        entities: [[Line, { indexed, formerly: { invoice: "bill" } }]],
      });
      await dataSource.synchronize();
      expect((await versions.timeline(invoice, { relations: { lines: true } })).items).toHaveLength(3);
    }
  });

  it("are refused for a field that no index could find", async () => {
    const start = (options: object) => () => connect({ entities: [[Invoice, options as VersionedOptions]] });
    await expectError(start({ indexed: ["badges"] }), "INVALID_OPTION", "badges");
    await expectError(start({ indexed: "title" }), "INVALID_OPTION");
    await expectError(start({ indexed: ["lines"] }), "UNKNOWN_FIELD");
    await expectError(start({ indexed: ["title"], except: ["title"] }), "UNKNOWN_FIELD");
    await expectError(() => connect(indexing(["deletedAt"])), "INVALID_OPTION", "deletedAt");
  });
});
