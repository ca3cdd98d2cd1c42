import { withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { BODY, Note, notebooks, Topic } from "../fixtures/notes";

describeEachDatabase("when a version is made", (db) => {
  const open = notebooks(db);
  const amending = <T>(work: () => T, context = {}) => withVersionContext({ amend: true, ...context }, work);

  it.each([
    [{ create: false }, ["1 baseline A", "2 update B", "3 softDelete B", "4 delete B"]],
    [{ update: false }, ["1 create A", "2 softDelete B", "3 delete B"]],
    [{ delete: false }, ["1 create A", "2 update B"]],
    [false, []],
  ])("follows auto: %j", async (auto, story) => {
    const book = await open({}, { auto });
    const note = await book.note("A", "B");
    await book.notes.softDelete(note.id);
    await book.notes.delete(note.id);
    expect(await book.story(note)).toEqual(story);
  });

  it("versions only the states that the predicate accepts, the entity's own over the global one", async () => {
    const book = await open(
      { when: (note) => note instanceof Note && note.title !== "scratch" },
      { when: () => false },
    );
    expect(await book.story(await book.note("scratch", "A", "scratch", "B"))).toEqual(["1 update A", "2 update B"]);
  });

  it("versions every entity but the excluded ones", async () => {
    const book = await open({}, { entities: "all", exclude: [Note] });
    const note = await book.note("A");
    const topic = await book.dataSource.manager.save(Topic, { name: "a" });
    expect(await book.versions.count([Topic, topic.id])).toBe(1);
    expect(await book.versions.createQueryBuilder().getCount()).toBe(1);
    await expectError(() => book.versions.history(note), "NOT_VERSIONED");
  });

  it("has a global switch in the options, at run time and in the environment", async () => {
    const book = await open({}, { enabled: false });
    const note = await book.note("A");
    book.versions.setEnabled(true);
    await book.retitle(note, "B");
    book.versions.setEnabled(false);
    await book.retitle(note, "C");
    expect(await book.story(note)).toEqual(["1 baseline A", "2 update B"]);

    process.env.TYPEORM_VERSIONED = "off";
    const silent = await open().finally(() => delete process.env.TYPEORM_VERSIONED);
    expect(await silent.story(await silent.note("A", "B"))).toEqual([]);
  });

  it("stores a minor field with the next version", async () => {
    const book = await open({ minor: ["status"] });
    const note = await book.note("A");
    await book.notes.update(note.id, { status: "done" });
    await book.retitle(note, "B");
    expect((await book.rows(note)).map((v) => v.toEntity().status)).toEqual(["open", "done"]);
  });

  it.each(["snapshot", "diff"] as const)("amends the latest version and no other, with %s storage", async (storage) => {
    const book = await open({ storage, labels: "increment" });
    const note = await withVersionContext({ actor: "ann", comment: "Edit", metadata: { a: 1 } }, () =>
      book.note("A", "Bb"),
    );
    const [first] = await book.rows(note);
    await amending(() => book.notes.update(note.id, { title: "B", status: "done" }), {
      actor: "ann",
      metadata: { b: 2 },
    });
    await book.retitle(note, "C");
    const rows = await book.rows(note);
    expect(rows[0]).toEqual(first);
    expect(rows[1]).toMatchObject({ actorId: "ann", comment: "Edit", label: "v2", metadata: { a: 1, b: 2 } });
    expect(rows[1].changes).toEqual({ title: { old: "A", new: "B" }, status: { old: "open", new: "done" } });
    expect(rows.slice(2).map((v) => v.toEntity())).toMatchObject([{ title: "C", status: "done", body: BODY }]);
  });

  it("adds a version where the latest must not be amended", async () => {
    const book = await open();
    const { versions } = book;
    const reasons: ((note: Note) => Promise<unknown>)[] = [
      (note) => versions.pin(note, "latest"),
      (note) => versions.trash(note, "latest"),
      (note) => versions.fork(note, "latest"),
      (note) => versions.snapshot(note, { force: true }),
      (note) => withVersionContext({ actor: "bob" }, () => book.retitle(note, "Bob's")),
    ];
    for (const reason of reasons) {
      const note = await withVersionContext({ actor: "ann" }, () => book.note("A"));
      await reason(note);
      const before = await book.rows(note);
      await amending(() => book.retitle(note, "B"), { actor: "ann" });
      expect((await book.rows(note)).slice(0, -1)).toEqual(before);
    }
  });

  it("labels by a strategy, around labels given by hand", async () => {
    const labelsOf = async (labels) => {
      const book = await open({ labels });
      const note = await book.note("A", "B");
      await withVersionContext({ label: "mine" }, () => book.retitle(note, "C"));
      await withVersionContext({ major: true }, () => book.retitle(note, "D"));
      await book.versions.snapshot(note, { force: true });
      return (await book.rows(note)).map((v) => v.label);
    };
    expect(await labelsOf("increment")).toEqual(["v1", "v2", "mine", "v3", "v4"]);
    expect(await labelsOf("semantic")).toEqual(["1.0", "1.1", "mine", "2.0", "2.1"]);
    expect(await labelsOf((last, { entity }) => `${last ?? ""}${entity.title}`)).toEqual([
      "A",
      "AB",
      "mine",
      "mineD",
      "mineDD",
    ]);
  });

  it("runs a chain of hooks that may enrich, skip or fail a version", async () => {
    const book = await open(
      {
        beforeVersion: [
          async (version) => version.entity.title !== "skip",
          (version) => {
            if (version.entity.title === "fail") throw new Error("vetoed");
            version.comment += ` then ${version.changes.title?.new}`;
            version.pinned = version.event === "create";
          },
        ],
      },
      {
        beforeVersion: (version) =>
          void Object.assign(version, { comment: "global", metadata: { by: version.actor?.id } }),
      },
    );
    const note = await withVersionContext({ actor: "ann" }, () => book.note("A", "skip", "B"));
    await expect(book.retitle(note, "fail")).rejects.toThrow("vetoed");
    await expect(amending(() => book.retitle(note, "fail"))).rejects.toThrow("vetoed");
    await book.dataSource.transaction(async (manager) => {
      await expect(manager.update(Note, note.id, { title: "fail" })).rejects.toThrow("vetoed");
    });
    expect(await book.row(note)).toMatchObject({ title: "B" });
    expect(await book.rows(note)).toMatchObject([
      { comment: "global then A", pinned: true, metadata: { by: "ann" } },
      { comment: "global then B", pinned: false },
    ]);
  });

  it("masks what is stored, and alters what is restored", async () => {
    const reversed = (text: string) => [...text].reverse().join("");
    const book = await open({
      include: ["secret"],
      onStore: { secret: (value) => value && "***", title: reversed },
      onRestore: { title: reversed, status: () => undefined },
    });
    const note = await book.notes.save(book.notes.create({ title: "abc", secret: "first" }));
    await book.notes.update(note.id, { title: "xyz", secret: "second", status: "done" });
    await book.versions.snapshot(note, { force: true });
    expect(JSON.stringify(await book.dataSource.query("SELECT * FROM entity_version"))).not.toMatch(
      /first|second|abc|xyz/,
    );
    expect((await book.rows(note)).map((v) => v.state.title)).toEqual(["cba", "zyx", "zyx"]);

    const expected = { title: "abc", status: "done" };
    expect(await book.versions.preview(note, 1)).toMatchObject(expected);
    expect(await book.row(note)).toMatchObject({ title: "xyz" });
    expect(await book.versions.revert(note, 1, { record: false })).toMatchObject(expected);
    expect(await book.notes.countBy({ secret: "second" })).toBe(1);
    expect(await book.stored(note)).toEqual([1, 2, 3]);
  });

  it.each([
    [{ keep: { count: 0 } }, "keep.count"],
    [{ keep: { age: "30 days" } }, "keep.age"],
    [{ keep: 5 }, "keep"],
    [{ storage: "delta" }, "storage"],
    [{ auto: { insert: false } }, "insert"],
    [{ onStore: { id: () => 0 } }, "id"],
    [{ onStore: { topics: () => [] } }, "topics"],
    [{ onRestore: { topics: () => [] } }, "topics"],
    [{ onStore: () => "***" }, "onStore"],
  ])("refuses the options %p", async (options, word) => {
    await expectError(() => open(options as never), "INVALID_OPTION", word);
  });
});
