import { Client } from "pg";
import { DataSource, type DataSourceOptions } from "typeorm";
import { dropVersionTable, VersionRepository, type VersioningOptions, withVersioning } from "typeorm-versioned";
import { disagreements } from "../../capture/concurrency/agreement";
import { Account, ALL, deposit, LEDGER } from "../../capture/concurrency/ledger";
import { TENANT_SCHEMA } from "../../support/citus";
import { createVersionTableIn, describeEachDatabase, describeOnCitus } from "../../support/databases";

const refusal = (words: RegExp) => ({ code: "NOT_SUPPORTED", message: expect.stringMatching(words) });
const UNSHARDED: VersioningOptions = { ...ALL, table: { shards: undefined } };

async function expectRefused(dataSource: DataSource, words: RegExp): Promise<void> {
  await expect(dataSource.manager.insert(Account, { id: 9 })).rejects.toMatchObject(refusal(words));
  expect(await dataSource.query("SELECT id FROM account WHERE id = 9")).toEqual([]);
}

describeEachDatabase("table.shards without Citus", (db) => {
  it("is refused, and no table is made", async () => {
    const opening = db.open(LEDGER, { ...ALL, table: { shards: 4 } });
    await expect(opening.then(({ dataSource }) => createVersionTableIn(dataSource))).rejects.toMatchObject(
      refusal(/"table.shards" needs (Citus|PostgreSQL)/),
    );
    expect(await (await db.connectPlain([])).query("SELECT 1 FROM entity_version").catch(() => "none")).toBe("none");
  });

  it.each([{ shards: 1 }, { shards: 2.5 }, { shards: 4, partitions: 4 }])("is checked: %j", async (table) => {
    await expect(db.connect(LEDGER, { ...ALL, table })).rejects.toMatchObject({ code: "INVALID_OPTION" });
  });
});

describeOnCitus("a version table", "shards", (db) => {
  async function openUnsharded(): Promise<DataSource> {
    await db.openPlain([]);
    const { dataSource } = await db.connect(LEDGER, UNSHARDED);
    await dataSource.synchronize();
    await dataSource.manager.insert(Account, { id: 1 });
    return dataSource;
  }

  it("is sharded with its history, once, and dropped with all that belongs to it", async () => {
    await openUnsharded();
    const { dataSource, versions } = await db.connect(LEDGER, ALL);
    await createVersionTableIn(dataSource);
    await createVersionTableIn(dataSource);
    await deposit(dataSource.manager, 1);
    expect([await versions.count([Account, 1]), await disagreements(dataSource, versions)]).toEqual([2, []]);
    const shards = "SELECT 1 FROM pg_dist_shard WHERE logicalrelid = 'entity_version'::regclass";
    expect(await dataSource.query(shards)).toHaveLength(4);

    const runner = dataSource.createQueryRunner();
    await dropVersionTable(runner).finally(() => runner.release());
    expect(await dataSource.query("SELECT 1 FROM pg_dist_partition")).toEqual([]);
  });

  it("is refused if it was sharded by hand, until createVersionTable() has run", async () => {
    const dataSource = await openUnsharded();
    const [{ conname }] = await dataSource.query(
      "SELECT conname FROM pg_constraint WHERE conrelid = 'entity_version'::regclass AND contype = 'p'",
    );
    await dataSource.query(`ALTER TABLE entity_version DROP CONSTRAINT "${conname}"`);
    await dataSource.query("SELECT create_distributed_table('entity_version', 'entity_id')");
    await expectRefused(dataSource, /sharded by hand/);
    await createVersionTableIn((await db.connect(LEDGER, ALL)).dataSource);
    await deposit(dataSource.manager, 1);
    expect(await new VersionRepository(dataSource).count([Account, 1])).toBe(2);
  });

  it.each([
    [/"account" is sharded/, "DROP TABLE entry; SELECT create_distributed_table('account', 'id')"],
    [/"account" is a reference table/, "SELECT create_reference_table('account')"],
    [/ids in blocks/, "SET citus.enable_ddl_propagation = off; ALTER SEQUENCE entity_version_id_seq CACHE 20"],
  ])("takes no writes when %s", async (words, change) => {
    await db.open(LEDGER, ALL);
    await (await db.connectPlain([])).query(change);
    await expectRefused((await db.connect(LEDGER, ALL)).dataSource, words);
  });

  it("refuses feed(), and a query of the past that shards cannot run", async () => {
    const { versions } = await db.open(LEDGER, ALL);
    await expect(versions.feed()).rejects.toMatchObject(refusal(/Citus/));
    const recursive = "EXISTS (WITH RECURSIVE r AS (SELECT 1 UNION SELECT 1 FROM r) SELECT 1 FROM r)";
    const query = versions.asOf(Account, new Date()).where(recursive);
    await expect(query.getMany()).rejects.toMatchObject(refusal(/within one record/));
  });
});

describeOnCitus("a distributed schema", "schema", (db) => {
  it("refuses triggers", async () => {
    await db.open(LEDGER, ALL);
    const { dataSource, versions } = await db.connect(LEDGER, { ...ALL, capture: "triggers" });
    await expect(versions.installTriggers()).rejects.toMatchObject(refusal(/capture: "triggers"/));
    await expect(dataSource.manager.insert(Account, { id: 9 })).rejects.toMatchObject({ code: expect.any(String) });
    expect(await dataSource.query("SELECT id FROM account")).toEqual([]);
  });

  it("refuses a version table in another schema", async () => {
    await db.open(LEDGER, ALL);
    const { dataSource } = await db.connect(LEDGER, { ...ALL, table: { schema: "public" } });
    await createVersionTableIn(dataSource);
    await expectRefused(dataSource, /is elsewhere/);
  });

  it("refuses writes through a worker", async () => {
    const { dataSource } = await db.open(LEDGER, ALL);
    const [worker] = await dataSource.query(
      "SELECT nodename AS host, nodeport AS port FROM pg_dist_node WHERE groupid > 0",
    );
    const options = { ...db.options(), ...worker, entities: LEDGER, schema: TENANT_SCHEMA } as DataSourceOptions;
    const through = await new DataSource(withVersioning(options, ALL)).initialize();
    await expect(through.manager.insert(Account, { id: 9 }).finally(() => through.destroy())).rejects.toMatchObject(
      refusal(/is a worker/),
    );
  });

  it("loses nothing of a process that has not yet noticed that it is distributed", async () => {
    await db.openPlain([]);
    const { dataSource, versions } = await db.connect(LEDGER, ALL);
    await dataSource.synchronize();
    await dataSource.manager.insert(Account, { id: 1 });
    await deposit(dataSource.manager, 1);
    const { username: user, ...server } = db.options() as { username: string };
    const other = new Client({ ...server, user });
    await other.connect();
    await other.query(`SELECT citus_schema_distribute('${TENANT_SCHEMA}')`).finally(() => other.end());

    let deposits = 1;
    for (const write of [() => deposit(dataSource.manager, 1), () => dataSource.transaction((m) => deposit(m, 1))]) {
      await write().then(
        () => deposits++,
        () => undefined,
      );
    }
    await dataSource.manager.delete(Account, 2).catch(() => undefined);
    expect(await dataSource.manager.findOneBy(Account, { id: 1 })).toMatchObject({ balance: deposits });
    expect(await disagreements(dataSource, versions)).toEqual([]);
  });
});
