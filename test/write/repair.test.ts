import type { Progress } from "typeorm-versioned";
import { expectError } from "../support/refusals";
import { describeShop, Label, Maker, Product, Region, Review, type Shop } from "../fixtures/shop";

/** Options that stop the work after some batches. */
function stoppingAfter(batches: number) {
  const controller = new AbortController();
  return { batchSize: 2, signal: controller.signal, onProgress: () => void (--batches === 0 && controller.abort()) };
}

/** Makers in a circle of owners and partners, with products, labels and reviews. */
async function stock(shop: Shop) {
  const makers: Maker[] = [];
  for (let index = 0; index < 5; index++) makers.push(await shop.maker(`M${index}`));
  for (const [index, { id }] of makers.entries()) {
    await shop.manager.save(Maker, {
      id,
      owner: { id: makers[(index + 1) % 4].id },
      partners: [{ id: makers[4 - index].id }],
    });
  }
  const labels = [await shop.label(1), await shop.label(2)];
  const products: Product[] = [];
  for (const [index, maker] of makers.entries()) {
    products.push(await shop.product(`P${index}`, { maker, labels: labels.slice(index % 3) }));
    await shop.manager.save(Review, { product: products[index], stars: index });
  }
  await shop.manager.update(Product, products[0].id, { price: 5 });
  await shop.manager.softDelete(Product, products[1].id);
  await shop.manager.delete(Product, products[2].id);
  return { makers, products };
}

describeShop("verify() and backfill()", (shop) => {
  const query = (text: string) => shop.dataSource.query(text);

  it("finds nothing after writes through TypeORM, nor in ignored fields", async () => {
    await stock(shop);
    await query("UPDATE product SET views = 9");
    const counts = { differs: 0, untracked: 0, missing: 0 };
    expect(await shop.versions.verify()).toEqual({ ok: true, checked: 17, counts, problems: [], recorded: 0 });
  });

  it("reports what raw SQL did, and records it on request", async () => {
    const [changed, gone] = [await shop.product("A", { labels: [await shop.label(1)] }), await shop.product("B")];
    await query(`UPDATE product SET price = 7 WHERE id = ${changed.id}`);
    await query("DELETE FROM product_labels_label");
    await query(`DELETE FROM product WHERE id = ${gone.id}`);
    await query("INSERT INTO product (name) VALUES ('C')");
    const added = await shop.manager.findOneByOrFail(Product, { name: "C" });
    const problems = [
      { entityType: "product", entityId: String(changed.id), kind: "differs", fields: ["price", "labels"] },
      { entityType: "product", entityId: String(added.id), kind: "untracked" },
      { entityType: "product", entityId: String(gone.id), kind: "missing" },
    ];
    const found = { ok: false, checked: 3, counts: { differs: 1, untracked: 1, missing: 1 }, problems, recorded: 0 };
    expect(await shop.versions.verify(Product, { batchSize: 1 })).toEqual(found);
    expect(await shop.versions.verify(Product, { maxProblems: 1 })).toEqual({ ...found, problems: [problems[0]] });
    expect(await shop.versions.verify(Label)).toMatchObject({ ok: true });

    expect(await shop.versions.verify(Product, { record: true })).toEqual({ ...found, recorded: 3 });
    const latest = await Promise.all([changed, added, gone].map((each) => shop.versions.get(each, "latest")));
    expect(latest.map((version) => version?.event)).toEqual(["update", "baseline", "delete"]);
    expect(latest[0]?.changes).toEqual({
      price: { old: 0, new: 7 },
      labels: { old: [{ scheme: "eco", code: 1 }], new: [] },
    });
    expect(await shop.versions.verify()).toMatchObject({ ok: true });
  });

  it("reports progress, stops on a signal, and goes on where it stopped", async () => {
    await query("INSERT INTO maker (name) VALUES ('A'), ('B'), ('C'), ('D'), ('E')");
    await expect(shop.versions.backfill(Maker, stoppingAfter(1))).rejects.toMatchObject({ name: "AbortError" });
    await expect(shop.versions.verify(Maker, { ...stoppingAfter(2), record: true })).rejects.toMatchObject({
      name: "AbortError",
    });
    expect(await shop.countVersions()).toBe(4);
    const seen: string[] = [];
    const options = {
      batchSize: 2,
      onProgress: (each: Progress) => seen.push(`${each.entityType} ${each.done}/${each.total}`),
    };
    expect(await shop.versions.backfill(Maker, options)).toEqual({ recorded: 1 });
    expect(seen.splice(0)).toEqual(["maker 2/5", "maker 4/5", "maker 5/5"]);
    await shop.versions.verify(Maker, options);
    expect(seen).toEqual([2, 4, 5, 7, 9, 10].map((done) => `maker ${done}/10`));
    await expectError(() => shop.versions.backfill(Maker, { signal: true as never }), "INVALID_OPTION", "signal");
  });

  it("lets the application write meanwhile, and takes none of its writes for a problem", async () => {
    await query(`INSERT INTO product (name) VALUES ${[..."abcdefgh"].map((name) => `('${name}')`).join()}`);
    const products = await shop.manager.find(Product);
    let [running, writes] = [true, 0];
    const writer = (async () => {
      for (; running; writes++) {
        await shop.manager.increment(Product, { id: products[writes % products.length].id }, "price", 1);
        await new Promise(setImmediate);
      }
    })();
    try {
      await shop.versions.backfill(Product, { batchSize: 2 });
      for (let run = 0; run < 3; run++)
        expect((await shop.versions.verify(Product, { batchSize: 4 })).problems).toEqual([]);
      expect(await shop.versions.replay(Product, { batchSize: 4, overwrite: true })).toEqual({ written: 0 });
    } finally {
      running = false;
      await writer;
    }
    expect(writes).toBeGreaterThan(1);
    expect([await shop.manager.sum(Product, "price"), await shop.countVersions()]).toEqual([writes, writes + 8]);
  });
});

describeShop("replay()", (shop) => {
  async function upheaval({ makers, products }: Awaited<ReturnType<typeof stock>>) {
    await shop.manager.delete(Maker, makers[3].id);
    await shop.manager.delete(Label, { code: 1 });
    await shop.manager.update(Product, products[0].id, { name: "Spare" });
    await shop.manager.update(Product, products[4].id, { name: "P0" });
    const maker = await shop.maker("New", { partners: [makers[0]] });
    const product = await shop.product("P3", { maker, labels: [await shop.label(3)] });
    await shop.manager.update(Product, products[0].id, { name: "P4", maker: { id: maker.id } });
    await shop.manager.save(Review, { product, stars: 1 });
  }

  it("rebuilds emptied tables without making versions, also after an interruption", async () => {
    await stock(shop);
    const [before, versions] = [await shop.dump(), await shop.countVersions()];
    for (const batches of [1, 5]) {
      await shop.emptyTables();
      await expect(shop.versions.replay(undefined, stoppingAfter(batches))).rejects.toMatchObject({
        name: "AbortError",
      });
      expect(await shop.dump()).not.toEqual(before);
      await shop.versions.replay([Review, Product, Maker, Label], { batchSize: 2 });
      expect([await shop.dump(), await shop.countVersions()]).toEqual([before, versions]);
    }
    expect(await shop.versions.replay()).toEqual({ written: 0 });
    await shop.product("Generated keys go on");
  });

  it.each([true, false])("goes back to a moment, and history follows (overwrite: %s)", async (overwrite) => {
    const stocked = await stock(shop);
    const [then, at] = [await shop.dump(), await shop.latest()];
    await upheaval(stocked);
    const [later, end] = [await shop.dump(), await shop.now()];
    if (!overwrite) await shop.emptyTables();
    await expect(shop.versions.replay(undefined, { ...stoppingAfter(4), at, overwrite })).rejects.toMatchObject({
      name: "AbortError",
    });
    await shop.versions.replay(undefined, { at, overwrite, batchSize: 1 });
    expect(await shop.dump()).toEqual(then);
    expect((await shop.versions.verify()).problems).toEqual([]);
    await shop.versions.replay(undefined, { at: end, overwrite: true });
    expect(await shop.dump()).toEqual(later);
  });

  it("writes over other rows only on request, and keeps ignored fields and rows that history does not know", async () => {
    const { id } = await shop.product("A", { price: 1 });
    const at = await shop.now();
    await shop.dataSource.query("UPDATE product SET price = 2, views = 7");
    await shop.dataSource.query("INSERT INTO product (name) VALUES ('Untracked'), ('Found later')");
    await shop.manager.update(Product, { name: "Found later" }, { price: 3 });
    const before = await shop.dump();
    await expectError(() => shop.versions.replay(Product), "CONFLICT", `Product ${id}`, "overwrite: true");
    expect(await shop.dump()).toEqual(before);
    expect(await shop.versions.replay(Product, { at, overwrite: true })).toEqual({ written: 1 });
    const rows = await shop.manager.find(Product, { order: { id: "ASC" } });
    expect(rows.map(({ price, views }) => [price, views])).toEqual([
      [1, 7],
      [0, 0],
      [3, 0],
    ]);
  });

  it("names a parent that it cannot supply, and refuses bad arguments", async () => {
    await shop.product("A", { maker: await shop.maker("Acme") });
    await shop.emptyTables();
    await expectError(() => shop.versions.replay(Product), "MISSING_RELATION", "Product.maker needs Maker");
    await expectError(() => shop.versions.replay([Region]), "NOT_VERSIONED");
    await expectError(() => shop.versions.replay(Product, { at: "yesterday" }), "INVALID_ARGUMENT");
    await expectError(
      () => shop.versions.replay(Product, { at: "00000000-0000-7000-8000-000000000000" }),
      "VERSION_NOT_FOUND",
    );
  });
});
