import { AsyncLocalStorage } from "node:async_hooks";
import { type EntityVersion, type VersionContext, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { Account, Author, Blog, entities, Post, Translation } from "../fixtures/translated-posts";

describeEachDatabase("the context of a write", (db) => {
  const blog = new Blog(db);
  const latest = async (post: Post) => (await blog.versions.get(post, "latest"))!;
  const written = async (context: VersionContext) => latest(await withVersionContext(context, () => blog.post("A")));

  it("is empty by default", async () => {
    expect(await latest(await blog.post("A"))).toMatchObject({
      actorType: null,
      actorId: null,
      comment: null,
      metadata: null,
    });
  });

  it("stores a comment and metadata as they are", async () => {
    const context = {
      comment: `It's "fine"; -- :id $1 ? \\ 😀`,
      metadata: { request: "r-1", nested: [1, null, { a: true }] },
    };
    expect(await written(context)).toMatchObject(context);
  });

  it("nests, and is restored after an error", async () => {
    const [inner, outer] = await withVersionContext(
      { actor: "outer", comment: "Outer", metadata: { a: 1 } },
      async () => {
        const version = await written({ comment: "Inner", metadata: { b: 2 } });
        await expect(withVersionContext({ actor: "failing" }, () => Promise.reject(new Error("No")))).rejects.toThrow(
          "No",
        );
        expect((await written({ actor: null })).actorId).toBeNull();
        return [version, await latest(await blog.post("A"))];
      },
    );
    expect([inner.actorId, inner.comment, inner.metadata]).toEqual(["outer", "Inner", { a: 1, b: 2 }]);
    expect([outer.actorId, outer.comment, outer.metadata]).toEqual(["outer", "Outer", { a: 1 }]);
  });

  describe("actors", () => {
    it("may be strings, or a type and an id", async () => {
      const named = await written({ actor: "cron" });
      expect(named).toMatchObject({ actorType: null, actorId: "cron" });
      expect(await blog.versions.loadActor(named)).toBeNull();
      expect(await written({ actor: { type: "api-key", id: 7 } })).toMatchObject({
        actorType: "api-key",
        actorId: "7",
      });
    });

    it("may be entities of several types, which can be loaded", async () => {
      const author = await blog.manager.save(blog.manager.create(Author, { name: "user-1" }));
      const account = await blog.manager.save(blog.manager.create(Account, { name: "user-2", password: "x" }));
      const [byAuthor, byAccount] = [await written({ actor: author }), await written({ actor: account })];
      expect(byAuthor).toMatchObject({ actorType: "author", actorId: String(author.id) });
      expect(byAccount).toMatchObject({ actorType: "account", actorId: account.id });
      expect(await blog.versions.loadActor(byAuthor)).toStrictEqual(author);
      expect(await blog.versions.loadActor(byAccount)).toStrictEqual(account);
    });

    it("are outlived by their history", async () => {
      const author = await blog.manager.save(blog.manager.create(Author, { name: "user-1" }));
      const version = await written({ actor: author });
      await blog.manager.delete(Author, author.id);
      expect(await blog.versions.byActor(author)).toEqual([version]);
      expect(await blog.versions.loadActor(version)).toBeNull();
    });

    it("have their versions listed across entities, newest first and in pages", async () => {
      const actor = { type: "service", id: "1" };
      await written({ actor: "1" });
      await written({ actor: { type: "other", id: "1" } });
      await withVersionContext({ actor }, async () => {
        await blog.post("A", "B");
        await blog.manager.insert(Translation, { page: "home", language: "en", text: "Hi" });
      });
      const short = (versions: EntityVersion[]) => versions.map((v) => `${v.entityType} ${v.version}`);

      const page = await blog.versions.byActor(actor, { take: 2 });
      expect(short(page)).toEqual(["translation 1", "post 2"]);
      expect(short(await blog.versions.byActor(actor, { before: page[1].id }))).toEqual(["post 1"]);
    });

    it("may come from a function in the context, which is asked at each write", async () => {
      let signedIn = "";
      const post = await withVersionContext({ actor: () => signedIn || null }, async () => {
        const created = await blog.post("A");
        signedIn = "user-1";
        await blog.manager.update(Post, created.id, { title: "B" });
        return created;
      });
      expect((await blog.versions.history(post)).map((version) => version.actorId)).toEqual([null, "user-1"]);
    });

    it("may come from the app's own request context, unless withVersionContext() names one", async () => {
      const request = new AsyncLocalStorage<string>();
      const { dataSource } = await db.connect(entities, { actor: () => request.getStore() });
      const actorOfWrite = async (through = dataSource) =>
        (await latest(await through.manager.save(through.manager.create(Post, { title: "A" })))).actorId;

      expect(await actorOfWrite()).toBeNull();
      await request.run("user-1", async () => {
        expect(await actorOfWrite()).toBe("user-1");
        expect(await withVersionContext({ comment: "No actor here" }, actorOfWrite)).toBe("user-1");
        expect(await withVersionContext({ actor: "editor" }, actorOfWrite)).toBe("editor");
        expect(await actorOfWrite(blog.dataSource)).toBeNull();
      });
    });

    it("are refused when they identify nobody, and so is the write", async () => {
      await blog.expectRefusal(() => written({ actor: new Author() }), "MISSING_KEY", "Author");
      await blog.expectRefusal(() => written({ actor: { name: "user-1" } as any }), "INVALID_ARGUMENT", /actor/i);
    });
  });

  it("records nothing inside withoutVersioning(), while concurrent work is recorded", async () => {
    const elsewhere = new Promise((resolve) => setImmediate(resolve));
    const recorded = elsewhere.then(() => blog.post("A"));
    const silent = await withoutVersioning(async () => {
      await recorded;
      return withVersionContext({ actor: "editor" }, () => blog.post("A", "B"));
    });
    expect(await blog.story(silent)).toEqual([]);
    expect(await blog.story(await recorded)).toEqual(["1 create A"]);
  });
});
