import { Column, type DataSource, Entity, PrimaryGeneratedColumn, TableIndex } from "typeorm";
import { Versioned, VersionIgnore, type VersionRepository, withVersionContext } from "typeorm-versioned";
import { createIfPartitioned, createVersionTableIn, describeEachDatabase, exactDriver } from "../support/databases";

@Entity("member", { synchronize: false })
@Versioned({ only: ["name", "token"] })
class Profile {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
  @Column("varchar", { nullable: true }) token!: string;
  @Column("varchar", { name: "profile_status", nullable: true }) status!: string;
}

@Entity("member")
@Versioned<Account>({ except: ["pin"], minor: ["logins"], onStore: { card: (card) => card?.slice(-4) ?? null } })
class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar", { name: "name" }) holder!: string;
  @Column("varchar", { nullable: true }) @VersionIgnore() token!: string;
  @Column("varchar", { name: "profile_status", nullable: true }) shown!: string;
  @Column("varchar", { name: "account_status", default: "open" }) status!: string;
  @Column("int") credit!: number;
  @Column("int", { default: 0 }) logins!: number;
  @Column("varchar", { nullable: true }) pin!: string;
  @Column("varchar", { nullable: true }) card!: string;
}

describeEachDatabase("two versioned entities on one table", (db) => {
  let dataSource: DataSource, versions: VersionRepository;
  beforeAll(async () => void ({ dataSource, versions } = await db.open([Profile, Account])));

  it("store the fields of both, each under its own entity's options", async () => {
    const secrets = { token: "t", pin: "1", card: "12345678" };
    const { id } = await dataSource.manager.save(Account, { holder: "A", credit: 10, ...secrets });
    await dataSource.manager.update(Account, id, { logins: 1, token: "u", pin: "2" });
    await dataSource.manager.update(Account, id, { status: "shut" });
    expect((await versions.history([Account, id])).map(({ state }) => state)).toEqual([
      { id, name: "A", account_status: "open", credit: 10, logins: 0, card: "5678" },
      { id, name: "A", account_status: "shut", credit: 10, logins: 1, card: "5678" },
    ]);
  });

  it("have one history, which reads and reverts through either", async () => {
    const { id } = await dataSource.manager.save(Account, { holder: "A", credit: 10 });
    await dataSource.manager.update(Account, id, { credit: 99 });
    await dataSource.manager.update(Profile, id, { name: "B" });
    const [first, second] = await versions.history([Account, id]);
    expect(second.changes).toEqual({ credit: { old: 10, new: 99 } });
    expect(second.toEntity()).toMatchObject({ name: "A", credit: 99 });
    expect(await versions.count([Profile, id])).toBe(3);
    const past = await versions.asOf(Account, first.changesetId).whereInIds(id).getOne();
    expect(past).toMatchObject({ holder: "A", credit: 10 });

    await versions.revert([Account, id], 1);
    expect(await dataSource.manager.findOneBy(Account, { id })).toMatchObject({ holder: "A", credit: 10 });
    expect(await versions.verify()).toMatchObject({ ok: true });
  });
});

@Entity("wallet", { synchronize: false })
class Owner {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
}

@Entity("wallet")
class Wallet {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") name!: string;
  @Column("int") credit!: number;
}

describeEachDatabase(
  "triggers that know only the first of two entities on a table",
  (db) => {
    it("go on working until they are installed again", async () => {
      const old = await db.open([Owner, Wallet], { entities: [Owner], capture: "triggers" });
      await old.versions.installTriggers();
      await old.dataSource.destroy();
      const { dataSource, versions } = await db.connect([Owner, Wallet], { entities: "all", capture: "triggers" });
      await dataSource.manager.insert(Wallet, { name: "A", credit: 1 });
      await dataSource.manager.update(Wallet, 1, { credit: 2 });
      await dataSource.query("UPDATE wallet SET name = 'B'");
      expect(await versions.checkTriggers()).toMatchObject({ ok: false });
      await versions.installTriggers();
      await dataSource.query("UPDATE wallet SET credit = 3");
      expect((await versions.history([Wallet, 1])).map(({ state }) => [state.name, state.credit])).toEqual([
        ["A", 1],
        ["A", 2],
        ["B", undefined],
        ["B", 3],
      ]);
    });
  },
  ["sqlite", "postgres"],
);

describeEachDatabase("entityPrefix", (db) => {
  const pending = async (dataSource: DataSource) =>
    (await dataSource.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);

  it("keeps two applications in one database apart, however long their names", async () => {
    await db.openPlain([]);
    for (const entityPrefix of ["shop_", "blog_", `${"x".repeat(39)}a_`, `${"x".repeat(39)}b_`]) {
      const { dataSource, versions } = await db.connect(
        [Wallet],
        { entities: "all" },
        { entityPrefix, ...exactDriver(db) },
      );
      if (entityPrefix === "blog_") await createVersionTableIn(dataSource);
      await dataSource.synchronize();
      await createIfPartitioned(db.kind, dataSource);
      await dataSource.manager.insert(Wallet, { name: entityPrefix, credit: 0 });
      expect((await versions.history([Wallet, 1])).map(({ state }) => state.name)).toEqual([entityPrefix]);
      expect(await pending(dataSource)).toEqual([]);
      await dataSource.destroy();
    }
  });

  it("reads, and finds nothing to migrate in, a table whose indexes were created without the prefix", async () => {
    const options = { entityPrefix: "shop_", ...exactDriver(db) };
    const runner = (await db.open([Wallet], { entities: "all" }, options)).dataSource.createQueryRunner();
    for (const index of [...(await runner.getTable("shop_entity_version"))!.indices]) {
      await runner.dropIndex("shop_entity_version", index);
      await runner.createIndex(
        "shop_entity_version",
        new TableIndex({ ...index, name: index.name!.replace("shop_", "") }),
      );
    }
    await runner.release();
    const { dataSource, versions } = await db.connect([Wallet], { entities: "all" }, options);
    await withVersionContext({ actor: "ann" }, () => dataSource.manager.insert(Wallet, { name: "Ann's", credit: 1 }));
    expect(await versions.byActor("ann")).toHaveLength(1);
    expect(await pending(dataSource)).toEqual([]);
  });
});
