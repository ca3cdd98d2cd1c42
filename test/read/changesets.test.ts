import { type ChangesetsOptions, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { entities, Maker, Product, Region, Shop } from "../fixtures/shop";

describeEachDatabase("changesets()", (db) => {
  const shop = new Shop(db, "diff");
  const by = <T>(actor: string | null, comment: string, work: () => Promise<T>) =>
    withVersionContext({ actor, comment }, work);
  const comments = async (options?: ChangesetsOptions) =>
    (await shop.versions.changesets(options)).items.map((c) => c.comment);

  it("lists each transaction once, newest first, and shows what it changed", async () => {
    await shop.maker("Earlier");
    const id = await by("ann", "Launch", () =>
      shop.change(async (manager) => {
        const product = await shop.product("A", { maker: await shop.maker("Acme", {}, manager) }, manager);
        await manager.update(Product, product.id, { price: 5 });
      }),
    );
    const { items, cursor } = await shop.versions.changesets();
    const versions = await shop.versions.changeset(items[0]);
    expect([items.length, cursor]).toEqual([2, null]);
    const summary = { actorType: null, actorId: "ann", comment: "Launch", count: 3, entityTypes: ["maker", "product"] };
    expect(items[0]).toEqual({ id, createdAt: versions[2].createdAt, ...summary });
    expect(versions.map((v) => `${v.event} ${v.entityType}`)).toEqual([
      "create maker",
      "create product",
      "update product",
    ]);
    expect(versions[2].changes).toEqual({ price: { old: 0, new: 5 } });
    expect(await shop.versions.changeset(id, { skip: 1, take: 1 })).toEqual([versions[1]]);
    expect(await shop.versions.asOf(Product, items[1]).getCount()).toBe(0);
  });

  it("filters by actor, entity and time", async () => {
    await by("ann", "1", () => shop.maker("Acme"));
    const from = await shop.now();
    await by("bob", "2", () => shop.product("A"));
    await by(null, "3", () => shop.maker("Bolt"));
    const to = await shop.now();
    await by("ann", "4", () => shop.product("B"));
    expect(await comments({ actor: "ann" })).toEqual(["4", "1"]);
    expect(await comments({ actor: null })).toEqual(["3"]);
    expect(await comments({ entity: Product })).toEqual(["4", "2"]);
    expect(await comments({ from, to })).toEqual(["3", "2"]);
    expect(await comments({ from, actor: "ann", entity: Maker })).toEqual([]);
  });

  it("pages through changesets of any size while new ones arrive", async () => {
    for (const [index, size] of [1, 30, 2, 1, 60, 1].entries()) {
      const rows = Array.from({ length: size }, () => ({ name: "Maker" }));
      await by(null, String(index), () => shop.manager.insert(Maker, rows));
    }
    const seen = [];
    let cursor: string | null = null;
    do {
      const page: Awaited<ReturnType<typeof shop.versions.changesets>> = await shop.versions.changesets({
        take: 2,
        cursor,
      });
      seen.push(page.items.map(({ comment, count }) => `${comment}:${count}`).join());
      cursor = page.cursor;
      await shop.maker("Meanwhile");
    } while (cursor);
    expect(seen).toEqual(["5:1,4:60", "3:1,2:2", "1:30,0:1"]);
  });

  if (db.kind !== "sqlite") {
    it("lists interleaved transactions once each", async () => {
      await shop.dataSource.transaction(async (manager) => {
        await by(null, "Long", () => shop.maker("First", {}, manager));
        await by(null, "Short", () => shop.product("A"));
        await shop.maker("Second", {}, manager);
      });
      const first = await shop.versions.changesets({ take: 1 });
      expect(first.items).toMatchObject([{ comment: "Long", count: 2 }]);
      expect(await comments({ cursor: first.cursor })).toEqual(["Short"]);
    });
  }

  it("leaves out baselines, drafts and the copies that a branch inherits", async () => {
    await shop.dataSource.query("INSERT INTO maker (name) VALUES ('Old')");
    await shop.versions.backfill();
    const product = await shop.product("A");
    await shop.versions.branch(product, 1, { values: { name: "B" } });
    await shop.versions.draft(Object.assign(product, { price: 1 }));
    expect((await shop.versions.changesets()).items.map(({ count }) => count)).toEqual([1, 1]);
  });

  it("refuses bad options, and has nothing for an unknown id", async () => {
    for (const options of [{ cursor: "1; --" }, { cursor: "1-2" }, { take: 0 }, { from: "today" }, { limit: 1 }]) {
      await expectError(() => shop.versions.changesets(options as never), "INVALID_OPTION", Object.keys(options)[0]);
    }
    await expectError(() => shop.versions.changesets({ entity: Region }), "NOT_VERSIONED");
    expect(await shop.versions.changeset("nonsense")).toEqual([]);
  });
});

describeEachDatabase("changesets over several version tables", (db) => {
  it("lists, shows, travels to and undoes them as one", async () => {
    const { dataSource, versions } = await db.open(entities, {
      separateTables: [{ name: "product_version", entities: [Product] }],
    });
    const steps = [
      () => dataSource.manager.save(Product, { name: "A" }),
      () => dataSource.manager.save(Maker, { name: "Acme" }),
      () =>
        dataSource.transaction(async (m) =>
          m.save(Product, { name: "B", maker: await m.save(Maker, { name: "Bolt" }) }),
        ),
      () => dataSource.manager.save(Product, { name: "C" }),
    ];
    for (const step of steps) await step().then(() => Shop.prototype.now());
    const first = await versions.changesets({ take: 2 });
    const items = [...first.items, ...(await versions.changesets({ cursor: first.cursor })).items];
    expect(items.map((each) => each.entityTypes.join())).toEqual(["product", "maker,product", "maker", "product"]);
    expect((await versions.changeset(items[1], { skip: 1 })).map((each) => each.entityType)).toEqual(["product"]);
    expect(await Promise.all(items.map((each) => versions.asOf(Product, each).getCount()))).toEqual([3, 2, 1, 1]);
    await versions.undo(items[1]);
    expect([await dataSource.manager.count(Product), await dataSource.manager.count(Maker)]).toEqual([2, 1]);
  });
});
