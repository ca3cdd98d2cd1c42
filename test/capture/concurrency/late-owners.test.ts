import type { DataSource, EntityManager } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { setTimeout as sleep } from "node:timers/promises";
import { Comment, Post, Tag } from "../../fixtures/tagged-posts";
import { describeEachDatabase } from "../../support/databases";
import { insertAsGiven } from "../../support/seeding";
import type { Write } from "../../support/twins";
import { interruptedAt, isLockTimeout } from "./interruptions";

const ENTITIES = [Post, Tag, Comment];
const ALL = { entities: "all" } as const;
const link = (manager: EntityManager, ids: number[], tag: number) =>
  manager.createQueryBuilder().relation(Post, "tags").of(ids).add(tag);

describeEachDatabase(
  "a link whose owner is committed after the owners were locked",
  (db) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    let other: DataSource;
    let lastId = 0;
    beforeAll(async () => {
      ({ dataSource, versions } = await db.open(ENTITIES, ALL));
      other = (await db.connect(ENTITIES, ALL, { poolSize: 1 })).dataSource;
      if (db.kind === "mariadb") await other.query("SET innodb_lock_wait_timeout = 0");
      await dataSource.manager.insert(Tag, [{ name: "a" }, { name: "b" }]);
    });

    async function createPost(manager: EntityManager, id: number): Promise<void> {
      await insertAsGiven(manager, Post, [{ id, slug: `post-${id}`, title: "old" }]);
      await link(manager, [id], 1);
    }
    const story = async (id: number) =>
      (await versions.history([Post, id])).map(({ state, previous }) => [previous?.post_tags_tag, state.post_tags_tag]);
    const STORY = [
      [undefined, []],
      [[], [1]],
      [[1], [1, 2]],
    ];

    it("is recorded when it is inserted step by step", async () => {
      let recorded = 0;
      for (let step = 1, reached = true; reached; step++) {
        const id = ++lastId;
        // An upsert of links is not sent in a pipeline.
        const write: Write = (manager) =>
          manager.transaction("READ COMMITTED", (inside) =>
            inside
              .createQueryBuilder()
              .insert()
              .into("post_tags_tag")
              .values({ postId: id, tagId: 2 })
              .orUpdate(["tagId"], ["postId", "tagId"])
              .execute(),
          );
        const intrude = () => createPost(other.manager, id);
        reached = await interruptedAt(step, dataSource.createQueryRunner(), write, intrude).catch((error) => {
          // The owner came too late for the foreign key.
          if (!isLockTimeout(error) && !/foreign key/.test(String(error))) throw error;
          return false;
        });
        if (!reached) break;
        expect({ step, story: await story(id) }).toEqual({ step, story: STORY });
        recorded++;
      }
      expect(recorded).toBeGreaterThan(2);
    });

    if (db.kind !== "postgres") return;
    it("is recorded when it is sent in a pipeline that waits for another owner", async () => {
      const [early, late] = [++lastId, ++lastId];
      await createPost(other.manager, early);
      let waiting!: Promise<unknown>;
      await other.transaction(async (manager) => {
        await manager.query("SELECT FROM post WHERE id = $1 FOR UPDATE", [early]);
        await createPost(manager, late);
        waiting = link(dataSource.manager, [early, late], 2);
        const blocked = "SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))";
        while ((await manager.query(blocked)).length === 0) await sleep(5);
      });
      await waiting;
      expect([await story(early), await story(late)]).toEqual([STORY, STORY]);
    });
  },
  ["postgres", "mariadb"],
);
