import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from "typeorm";
import { createVersionTable, dropVersionTable, EntityVersion, Versioned } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

@Entity()
@Versioned()
class Product {
  @PrimaryGeneratedColumn() id!: number;
  @Column() price!: number;
}

@Entity()
class Sale {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => EntityVersion) product!: EntityVersion<Product>;
}

describeEachDatabase("a partitioned version table", (db) => {
  const table = { partitions: 4 };

  if (db.kind !== "postgres") {
    it("is refused", () => expect(db.connect([Product], { table })).rejects.toMatchObject({ code: "NOT_SUPPORTED" }));
    return;
  }

  it("keeps each record in one partition, is left alone by migration:generate, and can be referred to", async () => {
    const { dataSource, versions } = await db.open([Product, Sale], { table, keep: { count: 1, onWrite: false } });
    const runner = dataSource.createQueryRunner();
    await createVersionTable(runner);
    await createVersionTable(runner);
    await dataSource.manager.insert(
      Product,
      Array.from({ length: 40 }, () => ({ price: 1 })),
    );
    await dataSource.manager.save(Sale, { product: (await versions.get([Product, 7], 1))! });
    await dataSource.manager.increment(Product, { price: 1 }, "price", 1);

    const counts = "count(DISTINCT tableoid)::int AS partitions, count(DISTINCT (tableoid, entity_id))::int AS places";
    expect(await runner.query(`SELECT ${counts}, count(*)::int AS versions FROM entity_version`)).toEqual([
      { partitions: 4, places: 40, versions: 80 },
    ]);
    expect((await dataSource.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
    expect(await versions.prune()).toMatchObject({ pruned: 39 });

    await dropVersionTable(runner);
    expect(await runner.query("SELECT relname FROM pg_class WHERE relname LIKE 'entity_version%'")).toEqual([]);
    await runner.release();
  });

  it("needs a sensible number of partitions", () =>
    expect(db.connect([Product], { table: { partitions: 1.5 } })).rejects.toMatchObject({ code: "INVALID_OPTION" }));
});
