import { type DataSource, type EntityManager, EntitySchema } from "typeorm";
import { createVersionTable, dropVersionTable, VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { withSetting } from "../../support/roles";

const Item = new EntitySchema<any>({
  name: "item",
  columns: {
    id: { type: Number, primary: true },
    name: { type: String },
    status: { type: "enum", enum: ["new", "done"] },
  },
});
const TENANTS = ["one", "two"];

describeEachDatabase(
  "tenants with a schema each, on one pool",
  (db) => {
    let admin: DataSource;
    beforeAll(async () => {
      admin = await db.openPlain([]);
      for (const tenant of TENANTS) {
        await admin.query(`CREATE SCHEMA ${tenant}`);
        const extra = { options: `-c search_path=${tenant}` };
        await db.connect([Item], { entities: "all" }, { synchronize: true, extra });
      }
      await admin.query(`CREATE FUNCTION enter(tenant text) RETURNS text LANGUAGE sql
        AS $$ SELECT set_config('search_path', tenant, true) $$`);
    });
    afterEach(async () => {
      const functions = await admin.query(
        "SELECT oid::regprocedure::text AS name FROM pg_proc WHERE proname LIKE 'versioning%'",
      );
      for (const { name } of functions) await admin.query(`DROP FUNCTION ${name} CASCADE`);
      for (const tenant of TENANTS) await admin.query(`TRUNCATE ${tenant}.item, ${tenant}.entity_version`);
    });

    async function connect(capture: "subscriber" | "triggers" = "subscriber") {
      const { dataSource, versions } = await db.connect([Item], { entities: "all", capture }, { poolSize: 1 });
      const within = <T>(path: string, work: (manager: EntityManager) => Promise<T>) =>
        withSetting(dataSource, `SET LOCAL search_path = ${path}`, work);
      const install = (path: string) => within(path, (manager) => new VersionRepository(manager).installTriggers());
      return { dataSource, versions, within, install };
    }
    const recorded = async (tenant: string) =>
      (await admin.query(`SELECT state ->> 'name' AS name FROM ${tenant}.entity_version ORDER BY id`)).map(
        (row: any) => row.name,
      );
    const item = (id: number, name: string) => ({ id, name, status: "new" });

    it.each([
      "SET LOCAL search_path = %s",
      "/* traced */ SET LOCAL SCHEMA '%s'",
      "SELECT set_config('search_path', '%s', true)",
      "SELECT public.enter('%s')",
    ])("keep their prepared statements apart after %s", async (setting) => {
      const { dataSource } = await connect();
      for (const id of [1, 2]) {
        for (const tenant of TENANTS) {
          await withSetting(dataSource, setting.replace("%s", tenant), (m) => m.save(Item, item(id, tenant + id)));
        }
      }
      expect([await recorded("one"), await recorded("two")]).toEqual([
        ["one1", "one2"],
        ["two1", "two2"],
      ]);
      expect(await dataSource.query("SELECT count(*)::int FROM pg_prepared_statements")).toEqual([{ count: 2 }]);
    });

    it("are told apart when the end of a transaction or savepoint puts the path back", async () => {
      const { dataSource, within } = await connect();
      await (dataSource.driver as any).master.query("SET search_path = one");
      await within("two", (manager) => manager.save(Item, item(1, "a")));
      await dataSource.manager.save(Item, item(1, "b"));
      await dataSource.transaction(async (manager) => {
        await manager.query("SAVEPOINT before");
        await manager.query("SET LOCAL search_path = two");
        await manager.save(Item, item(2, "undone"));
        await manager.query("ROLLBACK TO before");
        await manager.save(Item, item(2, "c"));
      });
      expect([await recorded("one"), await recorded("two")]).toEqual([["b", "c"], ["a"]]);
    });

    it("each have their versions announced, also from one transaction", async () => {
      const { versions, within } = await connect();
      const heard: unknown[] = [];
      versions.on("created", ({ state }) => void heard.push(state.name));
      await within("one", async (manager) => {
        await manager.save(Item, item(1, "one"));
        await manager.query("SET LOCAL search_path = two");
        await manager.save(Item, item(1, "two"));
      });
      expect(heard.toSorted()).toEqual(["one", "two"]);
    });

    it("get a version table of their own from a migration, whose writes it then records", async () => {
      const { dataSource } = await connect();
      const runner = dataSource.createQueryRunner();
      await runner.query("SET search_path = two");
      await runner.beforeMigration();
      await dropVersionTable(runner);
      await runner.manager.insert(Item, item(1, "before"));
      await createVersionTable(runner);
      await runner.manager.insert(Item, item(2, "after"));
      await runner.afterMigration();
      await runner.release();
      expect([await recorded("one"), await recorded("two")]).toEqual([[], ["after"]]);
    });

    it("read their own past, with their own enum types", async () => {
      const { within } = await connect();
      for (const tenant of TENANTS) await within(tenant, (manager) => manager.save(Item, item(1, tenant)));
      const past = (manager: EntityManager) =>
        new VersionRepository(manager)
          .asOf(Item, new Date(Date.now() + 60_000))
          .where({ status: "new" })
          .getMany();
      expect(await within("two", past)).toEqual([item(1, "two")]);
    });

    it("record what one tenant's own trigger does to a row, when the other has no such trigger", async () => {
      await admin.query(`
        CREATE FUNCTION two.versioning_shout() RETURNS trigger LANGUAGE plpgsql
          AS 'BEGIN UPDATE item SET name = upper(name) WHERE id = NEW.id; RETURN NULL; END';
        CREATE TRIGGER shout AFTER INSERT ON two.item FOR EACH ROW EXECUTE FUNCTION two.versioning_shout()`);
      const { within } = await connect();
      for (const tenant of TENANTS) await within(tenant, (manager) => manager.insert(Item, item(1, tenant)));
      expect([await recorded("one"), await recorded("two")]).toEqual([["one"], ["TWO"]]);
    });

    it("get triggers that write to their own version table, whoever fires them", async () => {
      const { within, install } = await connect("triggers");
      await install("one");
      const early = within("two, one", (manager) => manager.insert(Item, item(1, "early")));
      await expect(early).rejects.toMatchObject({ code: "TRIGGERS_OUTDATED", message: expect.stringMatching(/item/) });
      // The other tenant's functions are on this path too, and must stay.
      await install("two, one");
      for (const tenant of TENANTS) {
        await within(tenant, (manager) => manager.insert(Item, item(1, tenant)));
        await admin.query(`UPDATE ${tenant}.item SET name = name || '!'`);
      }
      expect([await recorded("one"), await recorded("two")]).toEqual([
        ["one", "one!"],
        ["two", "two!"],
      ]);
    });

    it("are told of triggers that write to another tenant's version table", async () => {
      const { within, install } = await connect("triggers");
      const problems = async () => (await within("two", (m) => new VersionRepository(m).checkTriggers())).problems;
      await install("two");
      const [{ name }] = await admin.query(
        "SELECT DISTINCT tgfoid::regprocedure::text AS name FROM pg_trigger WHERE tgrelid = 'two.item'::regclass",
      );
      await admin.query(`ALTER FUNCTION ${name} SET search_path = "No such", two, one`);
      expect(await problems()).toEqual([]);
      await admin.query(`ALTER FUNCTION ${name} SET search_path = one, two`);
      expect(await problems()).toEqual(["The triggers of item write to the version table of another schema."]);
      await install("two");
      expect(await problems()).toEqual([]);
    });

    it("are each recorded once while only one of them has triggers yet", async () => {
      await (await connect("triggers")).install("two");
      const { within } = await connect();
      for (const tenant of ["one", "two", "one", "two"]) {
        await withVersionContext({ comment: "Import" }, () =>
          within(tenant, async (manager) => {
            await manager.upsert(Item, item(1, "a"), ["id"]);
            await manager.update(Item, 1, { name: "b" });
            await manager.query("UPDATE item SET name = 'raw'");
          }),
        );
      }
      expect(await recorded("one")).toEqual(["a", "b", "a", "b"]);
      expect(await recorded("two")).toEqual(["a", "b", "raw", "a", "b", "raw"]);
      expect(await admin.query("SELECT DISTINCT comment FROM two.entity_version")).toEqual([{ comment: "Import" }]);
    });
  },
  ["postgres"],
);
