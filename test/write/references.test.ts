import { Column, Entity, Index, JoinTable, ManyToMany, ManyToOne, PrimaryGeneratedColumn } from "typeorm";
import { EntityVersion, Versioned, VersionRepository, withVersionContext } from "typeorm-versioned";
import { createVersionTableIn, describeEachDatabase, STORAGES } from "../support/databases";
import { expectError } from "../support/refusals";

@Entity()
@Versioned({ keep: { count: 2 } })
class Product {
  @PrimaryGeneratedColumn() id!: number;
  @Column() price!: number;
  @Column("text") description: string = "-".repeat(1000);
}

@Entity()
@Versioned()
class OrderLine {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => EntityVersion) @Index() product!: EntityVersion<Product>;
}

@Entity()
class Leaflet {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToMany(() => EntityVersion, { createForeignKeyConstraints: false })
  @JoinTable()
  products!: EntityVersion<Product>[];
}

describeEachDatabase("pointing at a version", (db) => {
  describe.each(STORAGES)("with %s storage", (storage) => {
    let shop: Awaited<ReturnType<typeof db.open>>;
    beforeAll(async () => void (shop = await db.open([Product, OrderLine, Leaflet], { storage })));
    afterAll(() => shop.dataSource.destroy());

    const product = () => shop.dataSource.manager.save(Object.assign(new Product(), { price: 1 }));
    async function reprice(item: Product, ...prices: number[]) {
      for (const price of prices) await shop.dataSource.manager.update(Product, item.id, { price });
      return (await shop.versions.get(item, "latest"))!;
    }
    const prices = (versions: EntityVersion<Product>[]) => versions.map((version) => version.toEntity().price);

    it.each(["join", "query"] as const)("loads the product as it was sold, by %s", async (relationLoadStrategy) => {
      const { manager } = shop.dataSource;
      const item = await product();
      const { id } = await manager.save(OrderLine, { product: await reprice(item, 2) });
      await reprice(item, 3, 4, 5, 6);

      const line = await manager.findOneOrFail(OrderLine, {
        where: { id },
        relations: { product: true },
        relationLoadStrategy,
      });
      expect(line.product).toMatchObject({ version: 2, changes: { price: { old: 1, new: 2 } } });
      expect(line.product.toEntity()).toStrictEqual(Object.assign(new Product(), { id: item.id, price: 2 }));
    });

    it("keeps the versions that are referred to from retention and erasing, until the reference goes", async () => {
      const { dataSource, versions } = shop;
      const item = await product();
      const { id } = await dataSource.manager.save(Leaflet, {
        products: [await reprice(item), await reprice(item, 2)],
      });
      await reprice(item, 3, 4, 5, 6);
      await versions.prune(item);
      await expectError(() => versions.erase(item, 1, { force: true }), "STILL_REFERENCED");
      await expectError(() => versions.purge(item, { force: true }), "STILL_REFERENCED");

      const order = { products: { id: "ASC" } } as const;
      const leaflet = await dataSource.manager.findOneOrFail(Leaflet, {
        where: { id },
        relations: { products: true },
        order,
      });
      expect(prices(leaflet.products)).toEqual([1, 2]);
      expect(prices(await versions.history(item))).toEqual([1, 2, 5, 6]);

      await dataSource.manager.remove(leaflet);
      await versions.prune(item);
      expect(await versions.createQueryBuilder("v", item).getCount()).toBe(2);
    });

    it("adds to and takes from a list of versions", async () => {
      const { manager } = shop.dataSource;
      const item = await product();
      const [first, second] = [await reprice(item), await reprice(item, 2)];
      const leaflet = await manager.save(Object.assign(new Leaflet(), { products: [first, second] }));
      await manager.save(leaflet);
      await manager.save(Object.assign(leaflet, { products: [second, await reprice(item, 3)] }));
      const saved = await manager.findOneOrFail(Leaflet, { where: { id: leaflet.id }, relations: { products: true } });
      expect(prices(saved.products).sort()).toEqual([2, 3]);
    });

    it("does not amend a version that is referred to", async () => {
      const item = await product();
      await shop.dataSource.manager.save(OrderLine, { product: await reprice(item) });
      await withVersionContext({ amend: true }, () => reprice(item, 2));
      expect(prices(await shop.versions.history(item))).toEqual([1, 2]);
    });

    it("versions the reference itself", async () => {
      const { dataSource, versions } = shop;
      const item = await product();
      const [first, second] = [await reprice(item), await reprice(item, 2)];
      const line = await dataSource.manager.save(Object.assign(new OrderLine(), { product: first }));
      await dataSource.manager.save(Object.assign(line, { product: second }));

      expect((await versions.get(line, 2))!.changes).toEqual({ product: { old: first.id, new: second.id } });
      await versions.revert(line, 1);
      expect(await dataSource.manager.countBy(OrderLine, { id: line.id, product: { id: first.id } })).toBe(1);
    });

    it("keeps what a merge needs from retention", async () => {
      const item = await product();
      const branch = await shop.versions.branch(item, 1);
      await reprice(item, 2, 3, 4, 1);
      await reprice(branch, 5, 6, 7, 8);
      expect(await shop.versions.origin(branch)).toMatchObject({ entityId: String(item.id), version: 1 });
      expect((await shop.versions.merge(branch, item)).entity).toMatchObject({ price: 8 });
      await reprice(item, 9, 10, 11, 8);
      await reprice(branch, 12, 13, 14);
      expect((await shop.versions.merge(branch, item)).entity).toMatchObject({ price: 14 });
    });

    (db.kind === "sqlite" ? it.skip : it)(
      "lets two transactions each write a version and then refer to it",
      async () => {
        const items = [await product(), await product()];
        const runners = items.map(() => shop.dataSource.createQueryRunner());
        try {
          for (const [index, runner] of runners.entries()) {
            await runner.startTransaction();
            await runner.manager.update(Product, items[index].id, { price: 2 });
          }
          const sales = runners.map(async (runner, index) => {
            const sold = await new VersionRepository(runner.manager).get(items[index], "latest");
            await runner.manager.save(OrderLine, { product: sold! });
            await runner.commitTransaction();
          });
          expect(await Promise.allSettled(sales)).toEqual(items.map(() => ({ status: "fulfilled", value: undefined })));
        } finally {
          for (const runner of runners) await runner.rollbackTransaction().catch(() => undefined);
          for (const runner of runners) await runner.release();
        }
      },
    );
  });

  it("points at a separate version table by its name", async () => {
    @Entity()
    class Receipt {
      @PrimaryGeneratedColumn() id!: number;
      @ManyToOne("product_version") product!: EntityVersion<Product>;
    }
    const separateTables = [{ name: "product_version", entities: [Product] }];
    const { dataSource, versions } = await db.open([Product, Receipt], { separateTables });
    const item = await dataSource.manager.save(Object.assign(new Product(), { price: 1 }));
    await dataSource.manager.save(Receipt, { product: (await versions.get(item, 1))! });
    for (const price of [2, 3, 4]) await dataSource.manager.update(Product, item.id, { price });

    const [receipt] = await dataSource.manager.find(Receipt, { relations: { product: true } });
    expect(receipt.product.toEntity().price).toBe(1);
  });
});

describeEachDatabase(
  "pointing at a version in a partitioned table",
  (db) => {
    it("works without a foreign key", async () => {
      const { dataSource, versions } = await db.open([Product, OrderLine], { table: { partitions: 2 } });
      await createVersionTableIn(dataSource);
      const item = await dataSource.manager.save(Object.assign(new Product(), { price: 1 }));
      await dataSource.manager.save(OrderLine, { product: await versions.snapshot(item) });
      for (const price of [2, 3, 4]) await dataSource.manager.update(Product, item.id, { price });

      await expectError(() => versions.erase(item, 1), "STILL_REFERENCED");
      const [line] = await dataSource.manager.find(OrderLine, { relations: { product: true } });
      expect(line.product.toEntity().price).toBe(1);
      expect(await versions.redact(item, ["price"])).toEqual({ versions: 3 });
    });
  },
  ["postgres"],
);
