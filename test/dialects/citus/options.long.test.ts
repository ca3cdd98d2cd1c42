import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from "typeorm";
import { Versioned, VersionRepository, withVersionContext } from "typeorm-versioned";
import { range } from "../../capture/concurrency/ledger";
import { CITUS_LAYOUTS, TENANT_SCHEMA } from "../../support/citus";
import { createVersionTableIn, describeOnCitus } from "../../support/databases";

@Entity()
@Versioned({ autosave: "1h" })
class Bill {
  @PrimaryColumn() id!: number;
  @Column({ default: "" }) note!: string;
  @OneToMany(() => Item, (item) => item.bill) items!: Item[];
}

@Entity()
@Versioned({ indexed: ["bill"], keep: { count: 2 } })
class Item {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) amount!: number;
  @ManyToOne(() => Bill, (bill) => bill.items) bill!: Bill;
}

for (const layout of CITUS_LAYOUTS) {
  describeOnCitus("the options of entities", layout, (db) => {
    it("search an indexed field, prune on write, fold autosaves, and record more than a page", async () => {
      const { dataSource, versions } = await db.open([Bill, Item]);
      const { manager } = dataSource;
      await manager.insert(Bill, [{ id: 1 }, { id: 2 }]);
      await manager.insert(
        Item,
        [1, 2].map((id) => ({ id, bill: { id } })),
      );
      for (const amount of range(3)) await manager.update(Item, 1, { amount });
      for (const note of ["a", "b"])
        await withVersionContext({ actor: "ada" }, () => manager.update(Bill, 1, { note }));

      const ofFirst = versions.asOf(Item, new Date("2999-01-01"), "i").where("i.billId = :id", { id: 1 });
      expect(await ofFirst.getMany()).toEqual([{ id: 1, amount: 3 }]);
      const { items } = await versions.timeline([Bill, 2], { relations: { items: true } });
      expect(items.flatMap((each) => each.versions.map((v) => `${v.entityType} ${v.entityId}`))).toEqual([
        "item 2",
        "bill 2",
      ]);
      expect((await versions.history([Item, 1], { withTrashed: true })).map((v) => v.version)).toEqual([3, 4]);
      expect((await versions.history([Bill, 1])).map((v) => v.state.note)).toEqual(["", "b"]);

      await manager.query("INSERT INTO item (id) SELECT generate_series(10, 1209)");
      await manager.createQueryBuilder().update(Item).set({ amount: 5 }).where("id >= 10").execute();
      expect([await versions.count([Item, 1209]), (await versions.verify()).ok]).toEqual([2, true]);
    });
  });
}

describeOnCitus("a schema for each tenant", "schema", (db) => {
  it("keeps each one's history with its tables, by the search path", async () => {
    const { dataSource, versions } = await db.open([Bill, Item]);
    await dataSource.query("CREATE SCHEMA other");
    const { dataSource: creator } = await db.connect([Bill, Item], {}, { extra: { options: "-c search_path=other" } });
    await creator.synchronize();
    await createVersionTableIn(creator);
    await creator.query("SELECT citus_schema_distribute('other')");

    for (const schema of ["other", TENANT_SCHEMA]) {
      await dataSource.transaction(async (manager) => {
        await manager.query(`SET LOCAL search_path = ${schema}`);
        await manager.insert(Bill, { id: 1, note: schema });
      });
    }
    const notes = async (own: VersionRepository) => (await own.history([Bill, 1])).map((v) => v.state.note);
    expect([await notes(versions), await notes(new VersionRepository(creator))]).toEqual([[TENANT_SCHEMA], ["other"]]);
  });
});
