import { setTimeout as sleep } from "node:timers/promises";
import { SelectQueryBuilder } from "typeorm";
import { EntityVersion, VersionRepository, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { Author, Blog, Post, Tag, Translation } from "../fixtures/translated-posts";

const numbers = (versions: EntityVersion[]) => versions.map((version) => version.version);

describeEachDatabase("reading history", (db) => {
  const blog = new Blog(db);
  let post: Post;
  let all: EntityVersion<Post>[];

  beforeAll(async () => {
    await blog.post("Another", "post");
    post = await blog.post("A");
    for (const [actor, values] of [
      ["editor", { title: "B" }],
      ["robot", { body: "Text" }],
      ["editor", { title: "<b>C</b>" }],
    ] as const) {
      await sleep(5);
      await withVersionContext({ actor, label: "title" in values ? undefined : "reviewed" }, () =>
        blog.manager.update(Post, post.id, values),
      );
    }
    all = await blog.versions.history(post);
  });

  describe("history() and count()", () => {
    it("lists a record's versions, oldest first", async () => {
      expect(await blog.story(post)).toEqual(["1 create A", "2 update B", "3 update B", "4 update <b>C</b>"]);
      expect(await blog.versions.count(post)).toBe(4);
      expect(all[1]).toBeInstanceOf(EntityVersion);
      expect(all[1]).toMatchObject({ entityType: "post", entityId: String(post.id), pinned: false, trashedAt: null });
      expect(new Set(all.map((version) => version.changesetId)).size).toBe(4);
    });

    it.each([
      [{ order: "DESC" }, [4, 3, 2, 1]],
      [{ take: 2 }, [1, 2]],
      [{ take: 0 }, []],
      [{ skip: 3 }, [4]],
      [{ skip: 9 }, []],
      [{ order: "DESC", skip: 1, take: 2 }, [3, 2]],
      [{ field: "title" }, [1, 2, 4]],
      [{ field: "title", skip: 1, take: 1 }, [2]],
      [{ actor: "editor" }, [2, 4]],
      [{ actor: "Editor" }, []],
      [{ actor: "editor", order: "DESC", take: 1 }, [4]],
    ] as const)("with %j gives %j", async (options, expected) => {
      expect(numbers(await blog.versions.history(post, options))).toEqual(expected);
    });

    it("includes both ends of a range of dates", async () => {
      const [from, to] = [all[1].createdAt, all[2].createdAt];
      expect(numbers(await blog.versions.history(post, { from }))).toEqual([2, 3, 4]);
      expect(numbers(await blog.versions.history(post, { to }))).toEqual([1, 2, 3]);
      expect(numbers(await blog.versions.history(post, { from, to }))).toEqual([2, 3]);
    });

    it("lists a trashed version only when asked", async () => {
      const own = await blog.post("A", "B", "C");
      const { id } = (await blog.versions.get(own, 2))!;
      await blog.manager.update(EntityVersion, id, { trashedAt: new Date() });
      expect(numbers(await blog.versions.history(own))).toEqual([1, 3]);
      expect(await blog.versions.count(own)).toBe(2);
      expect(numbers(await blog.versions.history(own, { withTrashed: true }))).toEqual([1, 2, 3]);
      expect((await blog.versions.next((await blog.versions.get(own, 1))!))?.version).toBe(3);
    });

    it("takes a record as an instance, or as an entity and a key", async () => {
      expect(await blog.versions.history([Post, post.id])).toEqual(all);
      expect(await blog.versions.history([Post, { id: post.id }])).toEqual(all);
      await blog.manager.save(Translation, { page: "home", language: "de", text: "Hallo" });
      expect(await blog.versions.count([Translation, { language: "de", page: "home" }])).toBe(1);
      expect(await blog.versions.count([Translation, { language: "home", page: "de" }])).toBe(0);
    });

    it("is empty for a record that never existed", async () => {
      expect(await blog.versions.history([Post, 9999])).toEqual([]);
      expect(await blog.versions.count([Post, 9999])).toBe(0);
    });

    it("can be iterated", async () => {
      const seen = [];
      for await (const version of blog.versions.iterate(post, { order: "DESC", field: "title" })) seen.push(version);
      expect(numbers(seen)).toEqual([4, 2, 1]);
    });

    it("sees the versions of an open transaction through its manager", async () => {
      const own = await blog.post("A");
      const rolledBack = blog.dataSource.transaction(async (manager) => {
        await manager.update(Post, own.id, { title: "B" });
        throw new Error(`${await new VersionRepository(manager).count(own)} versions inside`);
      });
      await expect(rolledBack).rejects.toThrow("2 versions inside");
      expect(await blog.versions.count(own)).toBe(1);
    });
  });

  describe("get()", () => {
    it("finds a version by each kind of selector", async () => {
      const selectors = [2, "first", "latest", { label: "reviewed" }, all[1]] as const;
      const found = await Promise.all(selectors.map((selector) => blog.versions.get(post, selector)));
      expect(found).toEqual([all[1], all[0], all[3], all[2], all[1]]);
    });

    it("finds the version in force at a date", async () => {
      const at = async (time: number) => (await blog.versions.get(post, new Date(time)))?.version;
      expect(await at(+all[1].createdAt)).toBe(2);
      expect(await at(+all[1].createdAt - 1)).toBe(1);
      expect(await at(Date.UTC(2999, 0))).toBe(4);
    });

    it("gives null when there is no such version", async () => {
      expect(await blog.versions.get(post, 5)).toBeNull();
      expect(await blog.versions.get(post, { label: "unknown" })).toBeNull();
      expect(await blog.versions.get(post, new Date(+all[0].createdAt - 1))).toBeNull();
      expect(await blog.versions.get([Post, 9999], "latest")).toBeNull();
    });
  });

  it("walks to the previous and the next version, with null at the ends", async () => {
    expect(await Promise.all(all.map((v) => blog.versions.previous(v)))).toEqual([null, all[0], all[1], all[2]]);
    expect(await Promise.all(all.map((v) => blog.versions.next(v)))).toEqual([all[1], all[2], all[3], null]);
  });

  describe("a version", () => {
    it("gives an instance with key stubs for relations, and its changes, without a query", async () => {
      const author = await blog.manager.save(Author, { name: "user-1" });
      const tag = await blog.manager.save(Tag, { name: "a" });
      const own = await blog.post("A", { title: "B", author, tags: [tag] });
      const version = (await blog.versions.get(own, 2))!;
      const logged = jest.spyOn(blog.dataSource.logger, "logQuery");

      expect(version.toEntity()).toBeInstanceOf(Post);
      expect(version.toEntity()).toEqual({
        id: own.id,
        title: "B",
        body: null,
        slug: null,
        deletedAt: null,
        author: { id: author.id },
        tags: [{ id: tag.id }],
      });
      expect(version.changes).toEqual({
        title: { old: "A", new: "B" },
        author: { old: null, new: author.id },
        tags: { old: [], new: [tag.id] },
      });
      expect(logged).not.toHaveBeenCalled();
      logged.mockRestore();
    });

    it("can do so however it was loaded", async () => {
      const found = await blog.manager.findOneByOrFail(EntityVersion, { id: all[1].id });
      expect(found.toEntity()).toEqual(all[1].toEntity());
      expect(found.changes).toEqual({ title: { old: "A", new: "B" } });
    });

    it("leads to its live record, or to null once that is gone", async () => {
      const own = await blog.post("A", "B");
      const first = (await blog.versions.get(own, 1))!;
      expect(await blog.versions.loadRecord(first)).toEqual(await blog.manager.findOneBy(Post, { id: own.id }));
      await blog.manager.delete(Post, own.id);
      expect(await blog.versions.loadRecord(first)).toBeNull();
    });
  });

  describe("diff()", () => {
    it("compares two versions in either direction, and with the latest by default", async () => {
      expect((await blog.versions.diff(post, 1, 2)).changes).toEqual({ title: { old: "A", new: "B" } });
      expect((await blog.versions.diff(post, 2, "first")).changes).toEqual({ title: { old: "B", new: "A" } });
      expect((await blog.versions.diff(post, 2)).changes).toEqual({
        title: { old: "B", new: "<b>C</b>" },
        body: { old: null, new: "Text" },
      });
    });

    it("is empty between equal states", async () => {
      const diff = await blog.versions.diff(await blog.post("A", "B", "A"), 1, 3);
      expect([diff.isEmpty, diff.changes, diff.toText()]).toEqual([true, {}, ""]);
    });

    it("renders as unified text and as escaped HTML", async () => {
      const diff = await blog.versions.diff(post, 3, 4);
      expect(diff.toText().trimEnd().split("\n")).toEqual([
        `--- title\tPost ${post.id} (version 3)`,
        `+++ title\tPost ${post.id} (version 4)`,
        "@@ -1 +1 @@",
        "-B",
        "+<b>C</b>",
      ]);
      expect(diff.toHtml()).toContain("&lt;");
      expect(diff.toHtml()).not.toContain("<b>");
    });

    it("compares a version with the live row and with an unsaved entity, and two records", async () => {
      const own = await blog.post({ title: "A", body: "x" });
      await withoutVersioning(() => blog.manager.update(Post, own.id, { title: "Live" }));
      expect((await blog.versions.diff(own, 1, "live")).changes).toEqual({ title: { old: "A", new: "Live" } });
      own.body = "y";
      expect((await blog.versions.diff(own, 1, own)).changes).toEqual({ body: { old: "x", new: "y" } });
      const other = await blog.post({ title: "Other", body: "z" });
      const diff = await blog.versions.compare([Post, own.id], [Post, other.id], { ignore: ["id", "body"] });
      expect(diff.changes).toEqual({ title: { old: "Live", new: "Other" } });
    });
  });

  describe("createQueryBuilder()", () => {
    it("is TypeORM's own builder, over all versions", async () => {
      const builder = blog.versions.createQueryBuilder("v").where("v.actorId = :id", { id: "robot" });
      expect(builder).toBeInstanceOf(SelectQueryBuilder);
      const found = await builder.getMany();
      expect(found).toEqual([all[2]]);
      expect(found[0].changes).toEqual({ body: { old: null, new: "Text" } });
    });

    it("narrows to an entity or a record", async () => {
      await blog.manager.save(Translation, { page: "about", language: "de", text: "Über" });
      const translations = await blog.versions.createQueryBuilder("v", Translation).getMany();
      expect(new Set(translations.map((version) => version.entityType))).toEqual(new Set(["translation"]));
      expect(await blog.versions.createQueryBuilder("v", post).orderBy("v.version").getMany()).toEqual(all);
      expect(await blog.versions.createQueryBuilder("v", [Post, post.id]).andWhere("v.version > 1").getCount()).toBe(3);
    });

    it("stays narrowed through where() and orWhere()", async () => {
      const builder = blog.versions.createQueryBuilder("v", post).where("v.version = 1").orWhere("v.version = 2");
      expect(await builder.orderBy("v.version").getMany()).toEqual([all[0], all[1]]);
    });
  });
});
