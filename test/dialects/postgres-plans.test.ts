import { type DataSource, type EntityManager, EntitySchema } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { Comment, Post, Tag } from "../fixtures/tagged-posts";
import { describeEachDatabase } from "../support/databases";

/** The statements that `work` sends, with their parameters. */
async function sentBy(dataSource: DataSource, work: () => Promise<unknown>) {
  const log = jest.spyOn(dataSource.logger, "logQuery");
  await work();
  const sent = log.mock.calls.map(([text, parameters]) => ({ text, parameters: parameters as unknown[] }));
  log.mockRestore();
  return sent;
}

describeEachDatabase(
  "plans",
  (db) => {
    it("join the tables of the past without JIT, and leave the setting to the application's other queries", async () => {
      const { dataSource } = await db.open([Post, Tag, Comment], { entities: "all" }, { poolSize: 1 });
      await dataSource.manager.save(Post, { slug: "a", title: "A" });
      await dataSource.query("SET jit = on");
      const settings = async ({ manager }: Pick<DataSource, "manager">) => {
        const during = await new VersionRepository(manager)
          .asOf(Post, new Date(Date.now() + 60_000), "p")
          .leftJoin("p.tags", "t")
          .select("current_setting('jit')", "jit")
          .getRawOne();
        return [during.jit, (await manager.query("SHOW jit"))[0].jit];
      };
      expect(await settings(dataSource)).toEqual(["off", "on"]);
      expect(await dataSource.transaction((manager) => settings({ manager }))).toEqual(["off", "on"]);
    });

    it("do not scan a version table that was empty when it was analyzed, once for each row of a write", async () => {
      const { dataSource } = await db.open([Post, Tag, Comment], { entities: "all" }, { poolSize: 1 });
      await dataSource.query("INSERT INTO tag (name) SELECT 'a' FROM generate_series(1, 300); ANALYZE");
      const writes: ((manager: EntityManager) => Promise<unknown>)[] = [
        (manager) => manager.update(Tag, { name: "a" }, { name: "b" }),
        (manager) => manager.delete(Tag, { name: "a" }),
        (manager) =>
          manager.insert(
            Tag,
            Array.from({ length: 300 }, () => ({ name: "c" })),
          ),
      ];
      for (const write of writes) {
        await dataSource.query("VACUUM ANALYZE entity_version");
        const runner = dataSource.createQueryRunner();
        await runner.startTransaction();
        const counts = async () =>
          (
            await runner.query(`SELECT seq_scan::int AS scans, n_tup_ins::int AS inserted, current_setting('enable_seqscan') AS setting
              FROM pg_stat_xact_user_tables WHERE relid = 'entity_version'::regclass`)
          )[0];
        const before = await counts();
        await write(runner.manager);
        const after = await counts();
        await runner.rollbackTransaction();
        await runner.release();
        expect(after.inserted - before.inserted).toBeGreaterThanOrEqual(300);
        expect(after).toMatchObject({ scans: before.scans, setting: "on" });
      }
    });

    it("look up a page of composite keys by one join, and not by a condition for each key", async () => {
      const Reading = new EntitySchema<any>({
        name: "reading",
        columns: { sensor: { type: Number, primary: true }, at: { type: "timestamptz", primary: true } },
      });
      const { dataSource, versions } = await db.open([Reading], { entities: "all" });
      await dataSource.query(
        "INSERT INTO reading SELECT n, timestamptz '2022-01-02' + n * interval '1 hour' FROM generate_series(1, 300) n",
      );
      const sent = await sentBy(dataSource, () => versions.backfill(Reading));
      expect(await versions.createQueryBuilder("v").getCount()).toBe(300);

      const lookups = sent.filter(({ text, parameters }) => /FROM "reading"/.test(text) && parameters?.length >= 600);
      expect(lookups.length).toBeGreaterThan(0);
      for (const { text, parameters } of lookups) {
        const plan = JSON.stringify(await dataSource.query(`EXPLAIN (FORMAT JSON) ${text}`, parameters));
        expect(plan).not.toMatch(/ OR |BitmapOr/);
      }
    });
  },
  ["postgres"],
);
