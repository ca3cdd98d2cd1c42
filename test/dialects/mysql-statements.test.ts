import type { DataSource } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { Comment, Post, Tag } from "../fixtures/tagged-posts";
import { describeEachDatabase, typeormMajor } from "../support/databases";

const ENTITIES = [Post, Tag, Comment];
const DRIVERS: [string, object][] = [["mysql2", {}]];
if (typeormMajor === 0)
  DRIVERS.push(["mysql", { driver: jest.requireActual("mysql-classic"), connectorPackage: "mysql" }]);

describeEachDatabase(
  "the plugin's statements on MySQL",
  (db) => {
    describe.each(DRIVERS)("with %s", (_, driver) => {
      let dataSource: DataSource;
      let versions: VersionRepository;
      let made = 0;
      const newPost = () => dataSource.manager.save(Post, { slug: `post-${++made}`, title: "Old" });
      const titles = async (id: number) => (await versions.history([Post, id])).map(({ state }) => state.title);
      const updateWhere = (condition: string, manager = dataSource.manager) =>
        manager.createQueryBuilder().update(Post).set({ title: "New" }).where(condition).execute();

      beforeAll(async () => {
        ({ dataSource, versions } = await db.open(ENTITIES, { entities: "all" }, { ...driver, poolSize: 1 }));
      });

      it("let no second statement through in a condition", async () => {
        const { id } = await newPost();
        await dataSource.manager.save(Tag, { name: "kept" });
        const smuggling = updateWhere(`id = ${id}; DELETE FROM tag; COMMIT; SELECT 1 FROM post`);
        await expect(smuggling).rejects.toMatchObject({ driverError: { code: "ER_PARSE_ERROR" } });
        expect(await dataSource.manager.countBy(Tag, { name: "kept" })).toBe(1);
      });

      it("keep a transaction's earlier writes when a later one cannot be parsed", async () => {
        const { id } = await newPost();
        await dataSource.transaction(async (manager) => {
          await manager.update(Post, id, { title: "Kept" });
          await expect(updateWhere("id = = 1", manager)).rejects.toThrow(/syntax/);
        });
        expect(await titles(id)).toEqual(["Old", "Kept"]);
      });

      it("take a write back if its version is refused", async () => {
        const { id } = await newPost();
        await dataSource.query(`CREATE TRIGGER refuse BEFORE INSERT ON entity_version FOR EACH ROW
          IF NEW.state LIKE '%Refused%' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'refused'; END IF`);
        const refused = { title: "Refused" };
        await expect(dataSource.manager.update(Post, id, refused)).rejects.toThrow("refused");
        await dataSource.transaction((manager) => expect(manager.update(Post, id, refused)).rejects.toThrow("refused"));
        expect([(await dataSource.manager.findOneByOrFail(Post, { id })).title, await titles(id)]).toEqual([
          "Old",
          ["Old"],
        ]);
      });

      it("fail the write even if a hook catches the error of another record's version", async () => {
        const { id } = await newPost();
        let manager = dataSource.manager;
        const beforeVersion = async () => void (await manager.query("SELECT 1").catch(() => undefined));
        const hooked = (await db.connect(ENTITIES, { entities: "all", beforeVersion }, driver)).dataSource;
        await dataSource.manager.save(Comment, { text: "First", post: { id } });
        await dataSource.query(`CREATE TRIGGER refuse_deletion BEFORE INSERT ON entity_version FOR EACH ROW
          IF NEW.entity_type = 'post' AND NEW.event = 'delete' THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'refused'; END IF`);
        await hooked.transaction(async (inside) => {
          manager = inside;
          await expect(inside.delete(Post, id)).rejects.toThrow("refused");
        });
        await dataSource.query("DROP TRIGGER refuse_deletion");
        expect(await dataSource.manager.countBy(Post, { id })).toBe(1);
      });

      it("keep to the access mode that was set for the next transaction", async () => {
        const { id } = await newPost();
        await dataSource.query("SET TRANSACTION READ ONLY");
        await expect(dataSource.manager.update(Post, id, { title: "New" })).rejects.toThrow(/READ ONLY/);
      });

      it("record a list of links that is longer than group_concat_max_len", async () => {
        const tags = await dataSource.manager.save(
          Tag,
          Array.from({ length: 30 }, () => ({ name: "many" })),
        );
        const { id } = await dataSource.manager.save(Post, { slug: "many", title: "Old", tags });
        for (const length of [4, 40, 79, 80, 81, 82, 83]) {
          await dataSource.query(`SET group_concat_max_len = ${length}`);
          await dataSource.manager.update(Post, id, { title: `Up to ${length}` });
          const { state, previous } = (await versions.get([Post, id], "latest"))!;
          expect([state.post_tags_tag, Object.keys(previous!)]).toEqual([tags.map((tag) => tag.id), ["title"]]);
        }
        await dataSource.query("SET group_concat_max_len = DEFAULT");
      });
    });

    describe("read few rows of a long history", () => {
      const reads = async ({ manager }: DataSource, work: () => Promise<unknown>): Promise<number> => {
        const total = async () => {
          const counters = await manager.query<{ Value: string }[]>("SHOW SESSION STATUS LIKE 'Handler_read%'");
          return counters.reduce((sum, { Value }) => sum + Number(Value), 0);
        };
        const before = await total();
        await work();
        return (await total()) - before;
      };

      /** Gives the post 1 so many versions, each in a changeset of its own. */
      async function withHistory(count: number, keep: { count: number; onWrite?: boolean }) {
        const opened = await db.open(ENTITIES, { entities: "all", keep }, { poolSize: 1 });
        const { manager } = opened.dataSource;
        await manager.insert(Post, { id: 1, slug: "long", title: "First" });
        await manager.update(Post, 1, { title: "Second" });
        const rows = Array.from(
          { length: count - 2 },
          (_, at) => `('post', '1', ${at + 3}, 'update', '{}', UUID(), NOW())`,
        );
        await manager.query(`INSERT INTO entity_version
          (entity_type, entity_id, version, event, state, changeset_id, created_at) VALUES ${rows.join()}`);
        return opened;
      }

      it("to number a version", async () => {
        const { dataSource } = await withHistory(2000, { count: 5, onWrite: false });
        const update = () => dataSource.manager.update(Post, 1, { title: String(Math.random()) });
        expect(await reads(dataSource, update)).toBeLessThan(100);
        expect(
          await reads(dataSource, () => dataSource.transaction((m) => m.update(Post, 1, { title: "Last" }))),
        ).toBeLessThan(100);
      });

      it("to prune it, in proportion to the backlog", async () => {
        const costs: number[] = [];
        for (const count of [200, 2000]) {
          const { dataSource, versions } = await withHistory(count, { count: 5, onWrite: false });
          costs.push(
            await reads(dataSource, async () => expect(await versions.prune([Post, 1])).toEqual({ pruned: count - 5 })),
          );
          await dataSource.destroy();
        }
        expect(costs[1] / costs[0]).toBeLessThan(15);
      });
    });
  },
  ["mariadb"],
);
