import { type DataSource, EntitySchema } from "typeorm";
import { describeEachDatabase } from "../support/databases";
import { pgBouncerPrepares, startPgBouncer } from "../support/pgbouncer";

const Reading = new EntitySchema<any>({
  name: "reading",
  columns: { id: { type: Number, primary: true }, level: { type: "real" }, amount: { type: Number, default: 0 } },
});
const PRECISE = 0.123456789012;

describeEachDatabase(
  "prepared statements",
  (db) => {
    async function open(options = {}) {
      const opened = await db.open([Reading], { entities: "all", ...options }, { poolSize: 1 });
      const readings = opened.dataSource.getRepository(Reading);
      await readings.insert({ id: 1, level: 0 });
      await readings.update(1, { level: 1, amount: 1 });
      return { ...opened, readings, elsewhere: await db.connectPlain([]) };
    }
    const prepared = async (dataSource: DataSource) =>
      (await dataSource.query("SELECT name FROM pg_prepared_statements")).length;

    it("serve writes of one row, and add nothing to their results", async () => {
      const { dataSource, readings, versions, elsewhere } = await open();
      for (let amount = 2; amount <= 100; amount++) await readings.update(1, { level: 1, amount });
      await readings.update({ amount: 100 }, { amount: 101 });
      const names = await dataSource.query("SELECT name FROM pg_prepared_statements ORDER BY name");
      expect(names.map(({ name }) => name.replace(/_[0-9a-f]{10}$/, ""))).toEqual([
        "versioning_insert_reading",
        "versioning_lock_reading",
        "versioning_look_ups_off",
        "versioning_look_ups_on",
        "versioning_update_reading",
      ]);
      expect(await versions.count([Reading, 1])).toBe(102);

      const write = (on: DataSource, amount: number) =>
        on
          .createQueryBuilder()
          .update("reading")
          .set({ amount })
          .where('"id" = :id', { id: 1 })
          .returning('"id"')
          .execute();
      expect(await write(dataSource, 102)).toEqual(await write(elsewhere, 103));
    });

    it("keep the former value of each column that a trigger changes", async () => {
      const { readings, versions, elsewhere } = await open();
      await elsewhere.query(`
        CREATE FUNCTION count_up() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.amount := OLD.amount + 1; RETURN NEW; END';
        CREATE TRIGGER count_up BEFORE UPDATE ON reading FOR EACH ROW EXECUTE FUNCTION count_up()`);
      await readings.update(1, { level: 2 });
      expect((await versions.get([Reading, 1], 3))!.previous).toEqual({ level: 1, amount: 1 });
    });

    it("leave lastval() to the key that an insert generated", async () => {
      const columns = { id: { type: Number, primary: true, generated: true }, level: { type: Number } } as const;
      const Sample = new EntitySchema<any>({ name: "sample", columns });
      const { dataSource, versions } = await db.open([Sample], { entities: "all" }, { poolSize: 1 });
      await dataSource.query("SELECT setval('sample_id_seq', 100)");
      const lastval = async () => (await dataSource.query("SELECT lastval()::int AS id"))[0].id;
      await dataSource.manager.save(Sample, { level: 1 });
      expect(await lastval()).toBe(101);
      await dataSource.manager.insert(Sample, [{ level: 2 }, { level: 3 }]);
      expect(await lastval()).toBe(103);
      const recorded = await versions.createQueryBuilder("v").orderBy("v.id").getMany();
      expect(recorded.map(({ id, entityId }) => `${id}:${entityId}`)).toEqual(["1:101", "2:102", "3:103"]);
    });

    it("can be switched off", async () => {
      const { dataSource, versions } = await open({ preparedStatements: false });
      expect([await prepared(dataSource), await versions.count([Reading, 1])]).toEqual([0, 2]);
    });

    it("do not pile up on a connection that also changes the schema", async () => {
      const { dataSource, readings } = await open();
      for (let amount = 2; amount < 6; amount++) {
        await dataSource.query(`CREATE TEMPORARY TABLE scratch_${amount} ()`);
        await readings.update(1, { amount });
      }
      // The lock and the update.
      expect(await prepared(dataSource)).toBe(2);
    });

    it.each(["DISCARD ALL", "DEALLOCATE ALL", "SELECT 1; DEALLOCATE ALL"])("outlast %s", async (text) => {
      const { dataSource, readings, versions } = await open();
      await dataSource.query(text);
      await readings.update(1, { level: 2, amount: 2 });
      expect(await versions.count([Reading, 1])).toBe(3);
    });

    it("outlast DISCARD ALL on the driver's own pool, also in the transaction that follows", async () => {
      const { dataSource, readings, versions } = await open();
      for (const amount of [2, 3, 4]) {
        await readings.save({ id: 1, amount });
        await (dataSource.driver as any).master.query("DISCARD ALL");
      }
      expect(await versions.count([Reading, 1])).toBe(5);
    });

    it("cut no value to fit the type that a column had before another program changed it", async () => {
      const { readings, versions, elsewhere } = await open();
      await elsewhere.query("ALTER TABLE reading ALTER level TYPE double precision");
      await readings.insert({ id: 2, level: PRECISE });
      await readings.update(1, { level: 1, amount: 2 });
      await elsewhere.query("ALTER TABLE reading ALTER amount TYPE bigint");
      await readings.update(1, { level: PRECISE, amount: 2 ** 40 });

      expect(await elsewhere.query("SELECT level, amount FROM reading ORDER BY id")).toEqual([
        { level: PRECISE, amount: String(2 ** 40) },
        { level: PRECISE, amount: "0" },
      ]);
      expect((await versions.get([Reading, 2], 1))!.state.level).toBe(PRECISE);
    });

    it("fail one transaction after such a change, and work in the next", async () => {
      const { readings, elsewhere } = await open();
      await readings.save({ id: 1, level: 2 });
      await elsewhere.query("ALTER TABLE reading ALTER level TYPE double precision");
      await expect(readings.save({ id: 1, level: PRECISE })).rejects.toThrow("cached plan must not change result type");
      await readings.save({ id: 1, level: PRECISE });
      expect(await elsewhere.query("SELECT level FROM reading")).toEqual([{ level: PRECISE }]);
    });

    it("are sent again after a failure that kept the server from parsing them", async () => {
      const { readings, versions, elsewhere } = await open();
      await readings.query("SET lock_timeout = 5");
      await elsewhere.transaction(async (manager) => {
        await manager.query("SELECT FROM reading FOR UPDATE");
        await expect(readings.delete(1)).rejects.toMatchObject({ code: "55P03" });
      });
      await readings.delete(1);
      expect(await versions.count([Reading, 1])).toBe(3);
    });

    (pgBouncerPrepares() ? it : it.skip)("serve behind a pooler that supports them, if asked to", async () => {
      const { versions, elsewhere } = await open();
      const bouncer = await startPgBouncer(db.options(), 2);
      const behind = async (preparedStatements: true | "always", work: (on: DataSource) => Promise<unknown>) => {
        const address = { host: "127.0.0.1", port: bouncer.port };
        const { dataSource } = await db.connect([Reading], { entities: "all", preparedStatements }, address);
        await work(dataSource).finally(() => dataSource.destroy());
      };
      const countUp = (on: DataSource) =>
        Promise.all(Array.from({ length: 80 }, () => on.manager.increment(Reading, { id: 1 }, "amount", 1)));
      try {
        await behind(true, async (on) => {
          await countUp(on);
          expect(await prepared(on)).toBe(0);
        });
        await behind("always", async (on) => {
          await countUp(on);
          expect(await prepared(on)).toBeGreaterThan(0);
          await Promise.all([2, 3, 4, 5].map((level) => on.manager.save(Reading, { id: 1, level })));
        });
        // The pooler's connections still hold the statements that were prepared for the former type.
        await elsewhere.query("ALTER TABLE reading ALTER level TYPE double precision");
        await behind("always", (on) => on.manager.save(Reading, { id: 1, level: PRECISE }));
      } finally {
        await bouncer.stop();
      }
      expect((await versions.get([Reading, 1], 2 + 160 + 4 + 1))!.state).toEqual({
        id: 1,
        level: PRECISE,
        amount: 161,
      });
    });

    it("leave the database's own errors as they are", async () => {
      const { readings, versions } = await open();
      await expect(readings.update(1, { level: 1, amount: "many" })).rejects.toMatchObject({ code: "22P02" });
      await expect(readings.save({ id: 1, amount: "many" })).rejects.toMatchObject({ code: "22P02" });
      expect(await versions.count([Reading, 1])).toBe(2);
    });
  },
  ["postgres"],
);
