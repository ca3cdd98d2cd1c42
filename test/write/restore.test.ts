import { VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { rawRows } from "../support/table-dump";
import { Account, Author, Blog, Post, Tag, Translation } from "../fixtures/translated-posts";

describeEachDatabase("restoring", (db) => {
  const blog = new Blog(db);
  const author = () => blog.manager.save(Author, { name: "user-1" });
  const tags = (...names: string[]) =>
    blog.manager.save(
      Tag,
      names.map((name) => ({ name })),
    );

  describe("revert()", () => {
    it("writes the old state as a new version and returns the entity", async () => {
      const post = await blog.post("A", { title: "B", body: "Text" });
      const reverted = await withVersionContext({ actor: "editor" }, () =>
        blog.versions.revert(post, 1, { comment: "Too early" }),
      );

      expect(reverted).toBeInstanceOf(Post);
      expect(reverted).toMatchObject({ id: post.id, title: "A", body: null });
      expect(await blog.row(post)).toMatchObject({ title: "A", body: null });
      expect(await blog.story(post)).toEqual(["1 create A", "2 update B", "3 revert A"]);
      const [first, , third] = await blog.versions.history(post);
      expect(third).toMatchObject({ sourceId: first.id, comment: "Too early", actorId: "editor" });
      expect(third.changes).toEqual({ title: { old: "B", new: "A" }, body: { old: "Text", new: null } });
    });

    it("can itself be reverted", async () => {
      const post = await blog.post("A", "B");
      await blog.versions.revert(post, "first");
      await blog.versions.revert(post, (await blog.versions.get(post, 2))!);
      expect(await blog.story(post)).toEqual(["1 create A", "2 update B", "3 revert A", "4 revert B"]);
    });

    it("records nothing when the record is in that state already", async () => {
      const post = await blog.post("A", "B");
      expect((await blog.versions.revert(post, "latest")).title).toBe("B");
      expect(await blog.versions.count(post)).toBe(2);
    });

    it("restores only the given fields", async () => {
      const post = await blog.post({ title: "A", body: "1" }, { title: "B", body: "2", tags: await tags("a") });
      await blog.versions.revert(post, 1, { fields: ["body"] });
      expect(await blog.row(post)).toMatchObject({ title: "B", body: "1", tags: [{ name: "a" }] });
    });

    it("puts values over the old state, in the same version", async () => {
      const post = await blog.post({ title: "A", body: "1" }, { title: "B", body: "2" });
      await blog.versions.revert(post, 1, { values: { title: "C", views: 3 } });
      expect(await blog.row(post)).toMatchObject({ title: "C", body: "1", views: 3 });
      expect(await blog.story(post)).toEqual(["1 create A", "2 update B", "3 revert C"]);
    });

    it("leaves fields that are not versioned as they are", async () => {
      const post = await blog.post({ title: "A", views: 1 }, { title: "B", views: 7 });
      expect(await blog.versions.revert(post, 1)).toMatchObject({ title: "A", views: 7 });
    });

    it("restores a many-to-one and a many-to-many", async () => {
      const [a, b, c] = await tags("a", "b", "c");
      const first = await author();
      const post = await blog.post(
        { title: "A", author: first, tags: [a, b] },
        { author: await author(), tags: [a, c] },
      );
      await blog.versions.revert(post, 1);
      expect(await blog.row(post)).toMatchObject({ author: first, tags: [a, b] });
      expect(await blog.story(post)).toEqual(["1 create A", "2 update A", "3 revert A"]);
    });

    it("brings a deleted record back under its own key, links included", async () => {
      const post = await blog.post({ title: "A", tags: await tags("a") }, "B");
      const later = await blog.post("Later");
      await blog.manager.remove(await blog.row(post));

      expect(await blog.versions.revert([Post, post.id], "latest")).toMatchObject({
        id: post.id,
        title: "B",
        views: 0,
      });
      expect(await blog.row(post)).toMatchObject({ title: "B", tags: post.tags });
      expect(await blog.story(post)).toEqual(["1 create A", "2 update B", "3 delete B", "4 revert B"]);
      expect((await blog.post("Next")).id).toBeGreaterThan(later.id);
    });

    it("brings back a record with a composite key", async () => {
      const key = { page: "a,b", language: "c" };
      await blog.manager.insert(Translation, { ...key, text: "Hello" });
      await blog.manager.delete(Translation, key);
      await blog.versions.revert([Translation, key], 1);
      expect(await blog.manager.findBy(Translation, key)).toEqual([{ ...key, text: "Hello" }]);
    });

    it("recovers a soft-deleted record", async () => {
      const post = await blog.post("A", "B");
      await blog.manager.softDelete(Post, post.id);
      await blog.versions.revert(post, 1);
      expect(await blog.row(post)).toMatchObject({ title: "A", deletedAt: null });
    });

    it("names a required field that history lacks, and takes it from values", async () => {
      const { id } = await blog.manager.save(Account, { name: "user-1", password: "old" });
      await blog.manager.delete(Account, id);
      await blog.expectRefusal(
        () => blog.versions.revert([Account, id], 1),
        "MISSING_VALUE",
        "Account",
        "password",
        "values",
      );

      await blog.versions.revert([Account, id], 1, { values: { password: "new" } });
      expect(await blog.manager.findOneBy(Account, { id })).toEqual({ id, name: "user-1", password: "new" });
    });

    it("names a relation whose target is gone, and takes another from values", async () => {
      const [gone, other] = [await author(), await author()];
      const post = await blog.post({ title: "A", author: gone }, { title: "B", author: null });
      await blog.manager.delete(Author, gone.id);
      await blog.expectRefusal(
        () => blog.versions.revert(post, 1),
        "MISSING_RELATION",
        "Post",
        "author",
        `Author ${gone.id}`,
      );

      await blog.versions.revert(post, 1, { values: { author: other } });
      expect(await blog.row(post)).toMatchObject({ title: "A", author: other });
    });

    it("names a many-to-many whose target is gone", async () => {
      const [tag] = await tags("gone");
      const post = await blog.post({ title: "A", tags: [tag] }, { title: "B", tags: [] });
      await blog.manager.delete(Tag, tag.id);
      await blog.expectRefusal(() => blog.versions.revert(post, 1), "MISSING_RELATION", "Post", "tags");
    });

    it("names the field of a unique conflict", async () => {
      const post = await blog.post({ title: "A", slug: "taken" }, { title: "B", slug: "moved" });
      await blog.post({ title: "Other", slug: "taken" });
      await blog.expectRefusal(() => blog.versions.revert(post, 1), "UNIQUE_CONFLICT", "Post", "slug");
    });

    it("rolls back with the caller's transaction, and leaves that usable when it fails", async () => {
      const post = await blog.post({ title: "A", slug: "wanted" }, { title: "B", slug: null }, "C");
      await blog.post({ title: "Other", slug: "wanted" });
      const before = await rawRows(blog.dataSource);
      const rolledBack = blog.dataSource.transaction(async (manager) => {
        const versions = new VersionRepository(manager);
        await expect(versions.revert(post, 1)).rejects.toMatchObject({ code: "UNIQUE_CONFLICT" });
        throw new Error(`Reverted to ${(await versions.revert(post, 2)).title}`);
      });
      await expect(rolledBack).rejects.toThrow("Reverted to B");
      expect(await rawRows(blog.dataSource)).toEqual(before);
    });

    it("has a preview that writes nothing", async () => {
      const post = await blog.post({ title: "A", body: "1" }, { title: "B", body: "2", views: 4 });
      const before = await rawRows(blog.dataSource);
      expect(await blog.versions.preview(post, 1, { fields: ["title"] })).toMatchObject({
        title: "A",
        body: "2",
        views: 4,
      });
      expect(await rawRows(blog.dataSource)).toEqual(before);
    });
  });

  describe("branch()", () => {
    it("makes a new record with a copy of the history up to that version", async () => {
      const post = await withVersionContext({ actor: "author" }, () => blog.post("A", "B", "C"));
      const history = await blog.versions.history(post);
      const branch = await withVersionContext({ actor: "editor" }, () => blog.versions.branch(post, 2));

      expect(await blog.story(branch)).toEqual(["1 create A", "2 update B", "3 branch B"]);
      const copies = await blog.versions.history(branch);
      expect(copies).toMatchObject([
        { inherited: true, actorId: "author", createdAt: history[0].createdAt },
        { inherited: true, actorId: "author", createdAt: history[1].createdAt },
        { inherited: false, actorId: "editor", sourceId: history[1].id },
      ]);
      expect(await blog.versions.history(post)).toEqual(history);
    });

    it("can be reverted to an inherited version without touching its origin", async () => {
      const post = await blog.post("A", "B");
      const branch = await blog.versions.branch(post, 2);
      expect((await blog.versions.get(branch, 1))!.toEntity().id).toBe(branch.id);
      expect((await blog.versions.diff(branch, 1)).changes).toEqual({ title: { old: "A", new: "B" } });

      expect(await blog.versions.revert(branch, 1)).toMatchObject({ id: branch.id, title: "A" });
      expect((await blog.row(post))!.title).toBe("B");
      expect(await blog.versions.count(post)).toBe(2);
    });
  });

  it("fork() makes a new record whose history is one version", async () => {
    const post = await blog.post("A", "B", "C");
    const fork = await blog.versions.fork(post, 2);
    expect(await blog.story(fork)).toEqual(["1 fork B"]);
    expect((await blog.versions.get(fork, 1))!.sourceId).toBe((await blog.versions.get(post, 2))!.id);
    expect(await blog.versions.count(post)).toBe(3);
  });

  describe.each(["branch", "fork"] as const)("%s()", (call) => {
    it("copies relations of that version, and the live values of fields that are not versioned", async () => {
      const then = { title: "A", author: await author(), tags: await tags("a", "b") };
      const post = await blog.post(then, { title: "B", author: null, tags: [], views: 9 });
      const copy = await blog.versions[call](post, 1);
      expect(copy).toBeInstanceOf(Post);
      expect(copy.id).not.toBe(post.id);
      expect(await blog.row(copy)).toMatchObject({ ...then, views: 9 });
      expect(await blog.row(post)).toMatchObject({ title: "B", author: null, tags: [] });
    });

    it("names the field of a unique conflict, which values settles", async () => {
      const post = await blog.post({ title: "A", slug: call }, "B");
      await blog.expectRefusal(() => blog.versions[call](post, 2), "UNIQUE_CONFLICT", "Post", "slug");
      const copy = await blog.versions[call](post, 2, { values: { slug: `${call}-2` } });
      expect((await blog.versions.get(copy, "latest"))!.toEntity()).toMatchObject({ title: "B", slug: `${call}-2` });
    });

    it("names a relation whose target is gone", async () => {
      const gone = await author();
      const post = await blog.post({ title: "A", author: gone }, { author: null });
      await blog.manager.delete(Author, gone.id);
      await blog.expectRefusal(() => blog.versions[call](post, 1), "MISSING_RELATION", "Post", "author");
    });

    it("needs a key that the database does not generate", async () => {
      const source = await blog.manager.save(
        blog.manager.create(Translation, { page: call, language: "en", text: "Hi" }),
      );
      await blog.expectRefusal(
        () => blog.versions[call](source, 1),
        "MISSING_VALUE",
        "Translation",
        "language",
        "values",
      );
      const copy = await blog.versions[call](source, 1, { values: { language: "de" } });
      expect(copy).toEqual({ page: call, language: "de", text: "Hi" });
    });

    it("works from a deleted record, given the required fields that history lacks", async () => {
      const { id } = await blog.manager.save(Account, { name: "user-1", password: "old" });
      await blog.manager.delete(Account, id);
      await blog.expectRefusal(() => blog.versions[call]([Account, id], 1), "MISSING_VALUE", "Account", "password");
      const copy = await blog.versions[call]([Account, id], 1, { values: { password: "new" } });
      expect(await blog.manager.findOneBy(Account, { id: copy.id })).toMatchObject({ name: "user-1", password: "new" });
      expect(await blog.manager.findOneBy(Account, { id })).toBeNull();
    });
  });
});
