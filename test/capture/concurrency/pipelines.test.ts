// No test can come between the statements of a pipeline, but another transaction can keep one of them waiting.
import { setTimeout as sleep } from "node:timers/promises";
import type { DataSource, EntityManager } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { Comment, Post, Tag } from "../../fixtures/tagged-posts";
import { describeEachDatabase } from "../../support/databases";

type Work = (manager: EntityManager) => Promise<unknown>;

describeEachDatabase(
  "a pipeline",
  (db) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    let tags: Tag[];
    beforeAll(async () => {
      ({ dataSource, versions } = await db.open([Post, Tag, Comment], { entities: "all" }));
      tags = await dataSource.manager.save(Tag, [{ name: "a" }, { name: "b" }, { name: "c" }]);
    });

    let made = 0;
    const newPost = () => dataSource.manager.save(Post, { slug: `post-${++made}`, title: "old", tags: [tags[0]] });
    const link = (post: Post, tag: Tag) => (manager: EntityManager) =>
      manager.createQueryBuilder().relation(Post, "tags").of(post).add(tag);
    const story = async ({ id }: Pick<Post, "id">) =>
      (await versions.history([Post, id])).map(
        ({ version, event, state }) => `${version} ${event} ${state.title as string} ${String(state.post_tags_tag)}`,
      );

    /** Commits `first` once `second` waits for it. */
    async function overtaken(first: Work, second: Work) {
      let waiting!: Promise<unknown>;
      await dataSource.transaction(async (manager) => {
        await first(manager);
        waiting = second(dataSource.manager);
        waiting.catch(() => undefined);
        const blocked = "SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))";
        while ((await manager.query(blocked)).length === 0) await sleep(5);
      });
      return waiting;
    }

    describe.each([
      ["outside a transaction", (work: Work): Work => work],
      [
        "in a transaction",
        (work: Work): Work =>
          (manager) =>
            manager.transaction(work),
      ],
    ])("%s", (_, within) => {
      it("records an update with the links that were committed while it waited", async () => {
        const post = await newPost();
        const update: Work = (manager) => manager.update(Post, post.id, { title: "new" });
        expect(await overtaken(link(post, tags[1]), within(update))).toMatchObject({ affected: 1 });
        expect(await story(post)).toEqual(["1 create old 1", "2 update old 1,2", "3 update new 1,2"]);
        expect((await versions.get([Post, post.id], 3))!.previous).toEqual({
          title: "old",
        });
      });

      it("records a link after the one that it waited for", async () => {
        const post = await newPost();
        await overtaken(link(post, tags[1]), within(link(post, tags[2])));
        expect(await story(post)).toEqual(["1 create old 1", "2 update old 1,2", "3 update old 1,2,3"]);
        expect((await versions.get([Post, post.id], 3))!.previous).toEqual({ post_tags_tag: [1, 2] });
      });

      it("records the deletion of a child that was committed while it waited", async () => {
        const post = await newPost();
        const comment = dataSource.manager.create(Comment, { text: "late", post });
        await overtaken(
          (manager) => manager.save(comment),
          within((manager) => manager.delete(Post, post.id)),
        );
        expect((await versions.history(comment)).map(({ event }) => event)).toEqual(["create", "delete"]);
      });

      it("repeats an upsert that met a row which was committed while it waited", async () => {
        const slug = `post-${++made}`;
        await overtaken(
          (manager) => manager.save(Post, { slug, title: "old", tags: [tags[0]] }),
          within((manager) => manager.upsert(Post, { slug, title: "new" }, ["slug"])),
        );
        const post = await dataSource.manager.findOneByOrFail(Post, { slug });
        expect(await story(post)).toEqual(["1 create old 1", "2 update new 1"]);
      });

      it("numbers an insert after the deletion of its key that it waited for", async () => {
        const { id } = await dataSource.manager.save(Tag, { name: "first" });
        const builder = (manager: EntityManager) => manager.createQueryBuilder().insert().into(Tag, ["id", "name"]);
        await overtaken(
          (manager) => manager.delete(Tag, id),
          within((manager) => builder(manager).values({ id, name: "second" }).execute()),
        );
        const stored = await versions
          .createQueryBuilder("v")
          .where({ entityType: "tag", entityId: `${id}` })
          .orderBy("v.version")
          .getMany();
        expect(stored.map(({ event }) => event)).toEqual(["create", "delete", "create"]);
      });
    });

    it.each<[string, (post: Post) => Work]>([
      ["an update", (post) => (manager) => manager.update(Post, post.id, { title: "new" })],
      ["a link", (post) => link(post, tags[2])],
    ])("fails %s as a serialization failure if its snapshot lacks a link", async (_, write) => {
      const post = await newPost();
      const repeatable: Work = (manager) => manager.transaction("REPEATABLE READ", write(post));
      await expect(overtaken(link(post, tags[1]), repeatable)).rejects.toMatchObject({ code: "40001" });
      expect(await story(post)).toEqual(["1 create old 1", "2 update old 1,2"]);
    });

    it("leaves a cascade to more rows than a page to the steps", async () => {
      const post = await newPost();
      const comments = Array.from({ length: 501 }, () => ({ text: "many", post }));
      await dataSource.manager.insert(Comment, comments);
      expect(await dataSource.manager.delete(Post, post.id)).toMatchObject({ affected: 1 });
      const { changesetId } = (await versions.history([Post, post.id])).at(-1)!;
      expect(await versions.createQueryBuilder("v").where({ changesetId, event: "delete" }).getCount()).toBe(502);
    });

    it("updates thousands of rows in one round trip, and tells listeners of each", async () => {
      await dataSource.query("INSERT INTO tag (name) SELECT 'bulk' FROM generate_series(1, 2500)");
      let heard = 0;
      const stop = versions.on("created", () => void heard++);
      const log = jest.spyOn(dataSource.logger, "logQuery");
      const { affected } = await dataSource.manager.update(Tag, { name: "bulk" }, { name: "changed" }).finally(stop);
      const writes = log.mock.calls.filter(
        ([text]) => /\b(UPDATE|INSERT) /.test(text) && text.includes('"tag"'),
      ).length;
      log.mockRestore();
      expect({ affected, heard, writes }).toEqual({ affected: 2500, heard: 5000, writes: 1 });
    });

    it("saves a changed graph with one query more than TypeORM sends by itself", async () => {
      const plain = await db.connectPlain([Post, Tag, Comment]);
      const queries = async ({ manager, logger }: DataSource) => {
        const comments = [{ text: "kept" }, { text: "edited" }, { text: "dropped" }];
        const post = await manager.save(Post, { slug: `post-${++made}`, title: "old", tags: [tags[0]], comments });
        const changed = [post.comments[0], { ...post.comments[1], text: "new" }, { text: "added" }];
        const log = jest.spyOn(logger, "logQuery");
        await manager.save(Post, { ...post, title: "new", tags: tags.slice(1), comments: changed });
        // The look-up of the schema comes every few seconds.
        const sent = log.mock.calls.filter(([text]) => !text.includes("pg_catalog")).length;
        log.mockRestore();
        return { post, sent };
      };
      const [without, { post, sent }] = [await queries(plain), await queries(dataSource)];
      expect(sent - without.sent).toBe(1);
      expect(await story(post)).toEqual(["1 create old 1", "2 update new 2,3"]);
    });

    it("tells listeners of a version as its transaction has left it", async () => {
      const post = await newPost();
      const heard: unknown[] = [];
      const stop = versions.on("created", ({ label }) => heard.push(label));
      await dataSource.transaction(async (manager) => {
        await manager.update(Post, post.id, { title: "new" });
        await new VersionRepository(manager).label([Post, post.id], 2, "later");
      });
      stop();
      expect(heard).toEqual(["later"]);
    });
  },
  ["postgres"],
);
