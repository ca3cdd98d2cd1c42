import { setTimeout as sleep } from "node:timers/promises";
import { type DataSource, type EntityManager, In } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { Comment, Post, Tag } from "../../fixtures/tagged-posts";
import { isMysql } from "../../support/database-kinds";
import { describeEachDatabase } from "../../support/databases";
import type { Write } from "../../support/twins";
import { interruptedAt, isRetryable } from "./interruptions";

const ENTITIES = [Post, Tag, Comment];
// The number after a stale one is then free again, so no duplicate key gives a stale snapshot away.
const PRUNING = { entities: "all", keep: { count: 1 } } as const;

const where = (manager: EntityManager, condition: string) =>
  manager.createQueryBuilder().update(Post).set({ title: "Mine" }).where(condition).execute();
const WRITES = {
  "update(id)": (m) => m.update(Post, 2, { title: "Mine" }),
  "update() of two": (m) => m.update(Post, { id: In([1, 2]) }, { title: "Mine" }),
  "update() with a stored function": (m) => where(m, "id = count_tags()"),
  "save()": (m) => m.save(Post, { id: 2, title: "Mine" }),
  "save() of two": (m) =>
    m.save(
      Post,
      [1, 2].map((id) => ({ id, title: "Mine" })),
    ),
  "save() with a new comment": (m) => m.save(Post, { id: 2, title: "Mine", comments: [{ text: "New" }] }),
  "upsert()": (m) => m.upsert(Post, { slug: "post-2", title: "Mine" }, ["slug"]),
  "adding a link": (m) => m.createQueryBuilder().relation(Post, "tags").of(2).add(1),
  "a transaction that has read": (m) =>
    m.transaction((inside) => inside.count(Tag).then(() => inside.update(Post, 2, { title: "Mine" }))),
} satisfies Record<string, Write>;

describeEachDatabase(
  "a version's number on MySQL",
  (db) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    let other: DataSource;
    let readsFirst = false;

    beforeAll(async () => {
      ({ dataSource, versions } = await db.open(ENTITIES, PRUNING, { poolSize: 1 }));
      dataSource.subscribers.push({ beforeUpdate: ({ manager }) => (readsFirst ? manager.count(Tag) : undefined) });
      await dataSource.query(
        "CREATE FUNCTION count_tags() RETURNS int DETERMINISTIC READS SQL DATA RETURN (SELECT COUNT(*) FROM tag)",
      );
      await dataSource.manager.insert(
        Tag,
        [1, 2].map((id) => ({ id, name: `tag-${id}` })),
      );
      other = (await db.connect(ENTITIES, PRUNING, { poolSize: 1 })).dataSource;
      await other.query("SET innodb_lock_wait_timeout = 0");
    });
    afterEach(() => void (readsFirst = false));

    async function reset(): Promise<void> {
      await dataSource.query("DELETE FROM post");
      await dataSource.query("DELETE FROM entity_version WHERE entity_type <> 'tag'");
      const posts = [1, 2].map((id) => `(${id}, 'post-${id}', 'Old')`);
      await dataSource.query(`INSERT INTO post (id, slug, title) VALUES ${posts.join()}`);
      await dataSource.manager.update(Post, [1, 2], { title: "First" });
    }

    async function race(write: Write): Promise<void> {
      let intrusions = 0;
      let isLocked = false;
      const intrude = async () => {
        isLocked = await other.query("SELECT 1 FROM post WHERE id = 2 FOR UPDATE NOWAIT").then(
          () => false,
          () => true,
        );
        if (isLocked) return;
        await other.manager.update(Post, 2, { title: "Theirs" });
        await other.createQueryBuilder().relation(Post, "tags").of(2).add(2);
        intrusions++;
      };
      for (let step = 1; !isLocked; step++) {
        await reset();
        expect(await interruptedAt(step, dataSource.createQueryRunner(), write, intrude)).toBe(true);
        const { version } = (await versions.get([Post, 2], "latest"))!;
        const { problems } = await versions.verify(Post);
        expect({ step, version, problems }).toEqual({ step, version: isLocked ? 3 : 5, problems: [] });
      }
      expect(intrusions).toBeGreaterThan(0);
    }

    it.each(Object.entries(WRITES))("follows those that were written and pruned during %s", (_, write) => race(write));

    // From MariaDB 11.6 on, the second is the default.
    describe.each(isMysql() ? [""] : ["OFF", "ON"])("with innodb_snapshot_isolation %s", (setting) => {
      const set = (value: string) => setting && dataSource.query(`SET innodb_snapshot_isolation = ${value}`);
      beforeAll(() => Promise.resolve(set(setting)));
      afterAll(() => Promise.resolve(set("DEFAULT")));
      const WAITING = `SELECT 1 FROM information_schema.processlist
        WHERE db = database() AND id <> connection_id() AND (info LIKE '%FOR UPDATE%' OR info LIKE 'INSERT%')`;

      // Changing only links leaves the row as it is, so the server sees no conflict.
      it.each(Object.entries(WRITES))("follows those that were written while %s waited", async (_, write) => {
        await reset();
        let waiting!: Promise<unknown>;
        await other.transaction(async (manager) => {
          const links = manager.createQueryBuilder().relation(Post, "tags").of(2);
          await links.add(2);
          await links.remove(2);
          await links.add(2);
          waiting = write(dataSource.manager).catch((error) => {
            if (setting !== "ON" || !isRetryable(error)) throw error;
            return write(dataSource.manager);
          });
          while ((await manager.query(WAITING)).length === 0) await sleep(5);
          await sleep(20);
        });
        await waiting;
        const { version } = (await versions.get([Post, 2], "latest"))!;
        expect([version, (await versions.verify(Post)).problems]).toEqual([6, []]);
      });

      const both = [1, 2].map((id) => ({ slug: `post-${id}`, title: "Mine" }));
      // There each statement has a snapshot of its own, so no version that it lacks gives stale links away.
      it.each<[string, Write]>([
        ["update(id)", WRITES["update(id)"]],
        ["update() of two", WRITES["update() of two"]],
        ["update() with a stored function", WRITES["update() with a stored function"]],
        ["upsert() of two", (m) => m.upsert(Post, both, ["slug"])],
      ])("has the links that were committed while %s waited, at READ COMMITTED", async (_, write) => {
        await reset();
        let waiting!: Promise<unknown>;
        await other.transaction(async (manager) => {
          await manager.createQueryBuilder().relation(Post, "tags").of(2).add(2);
          waiting = dataSource.transaction("READ COMMITTED", write);
          while ((await manager.query(WAITING)).length === 0) await sleep(5);
          await sleep(20);
        });
        await waiting;
        expect((await versions.get([Post, 2], "latest"))!.previous).toEqual({ title: "First" });
      });
    });

    it("does so when a subscriber has read before the row was locked", async () => {
      readsFirst = true;
      await race(WRITES["save()"]);
    });

    it.each(["REPEATABLE READ", "SERIALIZABLE"])(
      "is found at %s without keeping a neighbour waiting",
      async (level) => {
        await reset();
        const { manager } = (await db.connect(ENTITIES, { entities: "all" }, { poolSize: 1 })).dataSource;
        await manager.query(`SET SESSION TRANSACTION ISOLATION LEVEL ${level}`);
        await manager.update(Post, 2, { title: "Warm" });
        const neighbour = async () => {
          // As text, 20 sorts right after 2.
          await other.manager.upsert(Post, { id: 20, slug: "post-20", title: String(Math.random()) }, ["id"]);
          await other.manager.update(Post, 1, { title: String(Math.random()) });
        };
        const afterUpdate = jest.fn(neighbour);
        manager.connection.subscribers.push({ afterUpdate });
        await manager.save(Post, { id: 2, title: "Mine" });
        expect(afterUpdate).toHaveBeenCalledTimes(1);
      },
    );

    it("mends stale links without locking those of a neighbour in a small table", async () => {
      await reset();
      const links = (manager: EntityManager, id: number) => manager.createQueryBuilder().relation(Post, "tags").of(id);
      await links(other.manager, 1).add(1);
      await links(other.manager, 2).add(1);
      await dataSource.query("ANALYZE TABLE post_tags_tag");
      await dataSource.transaction(async (manager) => {
        await manager.count(Tag);
        await links(other.manager, 2).add(2);
        await manager.update(Post, 2, { title: "Mine" });
        await links(other.manager, 1).add(2);
        await links(other.manager, 1).remove(1);
      });
      expect((await versions.get([Post, 2], "latest"))!.state).toMatchObject({ title: "Mine", post_tags_tag: [1, 2] });
      expect((await versions.verify(Post)).problems).toEqual([]);
    });

    it("is pruned on write without keeping a neighbour waiting", async () => {
      await reset();
      await dataSource.transaction(async (manager) => {
        await manager.update(Post, 2, { title: "Mine" });
        await other.manager.update(Post, 1, { title: "Theirs" });
        await other.manager.upsert(Post, { id: 20, slug: "post-20", title: "Theirs" }, ["id"]);
      });
      expect(
        await dataSource.query("SELECT version FROM entity_version WHERE entity_id = '2' AND entity_type = 'post'"),
      ).toEqual([{ version: 3 }]);
    });
  },
  ["mariadb"],
);
