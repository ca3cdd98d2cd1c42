import { withoutVersioning, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { BODY, Note, notebooks, Topic } from "../fixtures/notes";

describeEachDatabase("explicit versions", (db) => {
  const open = notebooks(db);

  describe.each(["snapshot", "diff"] as const)("with %s storage", (storage) => {
    it("takes snapshots of the row in manual mode, each showing what changed since the last", async () => {
      const book = await open({ storage, auto: false });
      const note = await book.note("A", "B");
      expect(await book.stored(note)).toEqual([]);
      const options = { comment: "First", label: "one", pinned: true, metadata: { a: 1 } };
      const first = await withVersionContext({ actor: "ann", metadata: { b: 2 } }, () =>
        book.versions.snapshot(note, options),
      );
      expect(first).toMatchObject({
        ...options,
        version: 1,
        event: "snapshot",
        actorId: "ann",
        metadata: { a: 1, b: 2 },
      });

      await book.retitle(note, "C", "D");
      note.title = "unsaved";
      const second = await book.versions.snapshot(note);
      expect(second.changes).toEqual({ title: { old: "B", new: "D" } });
      expect(second.toEntity()).toMatchObject({ title: "D", body: BODY, topics: [] });
      expect(await book.versions.revert(note, { label: "one" })).toMatchObject({ title: "B" });
    });

    it("returns the latest version for an identical state, unless forced", async () => {
      const book = await open({ storage });
      const { versions } = book;
      const note = await book.note("A", "B");
      await book.notes.update(note.id, { views: 5, updatedAt: new Date("2030-01-01") });
      const latest = await versions.get(note, 2);
      expect(await versions.snapshot(note, { comment: "Again" })).toEqual(latest);
      const marked = await versions.snapshot(note, { label: "final", pinned: true });
      expect(marked).toMatchObject({ id: latest!.id, label: "final", pinned: true });
      expect(await versions.get(note, { label: "final" })).toEqual(marked);

      expect(await versions.snapshot(note, { force: true })).toMatchObject({ version: 3, changes: {} });
      await versions.trash(note, 3);
      expect(await versions.snapshot(note, { label: "x" })).toMatchObject({ version: 4 });
      expect(await versions.snapshot(note, { label: "y" })).toMatchObject({ version: 5 });
    });

    it("chooses fields for one snapshot, and opts in a column that is not selected", async () => {
      const book = await open({ storage });
      const { versions } = book;
      const note = await book.note("A");
      await book.notes.update(note.id, { secret: "hush" });
      const keys = async (options) => Object.keys((await versions.snapshot(note, options)).state).sort();
      expect(await keys({ only: ["title"] })).toEqual(["deletedAt", "id", "title"]);
      expect(await keys({ except: ["body", "topics"] })).toEqual(["deletedAt", "id", "status", "title", "updatedAt"]);
      expect((await versions.snapshot(note, { include: ["secret"] })).toEntity()).toMatchObject({
        secret: "hush",
        body: BODY,
      });

      await book.notes.update(note.id, { title: "B", status: "done" });
      expect((await versions.get(note, 5))!.state).not.toHaveProperty("secret");
      expect(await versions.revert(note, 2)).toMatchObject({ title: "A", status: "done", body: BODY });
    });
  });

  it("refuses a snapshot that it cannot take", async () => {
    const book = await open({ beforeVersion: ({ comment }) => comment !== "skip" });
    const { versions } = book;
    const note = await book.note("A");
    await expectError(() => versions.snapshot([Note, 999_999]), "RECORD_NOT_FOUND", "Note 999999");
    await expectError(() => versions.snapshot(note, { include: ["views"] }), "UNKNOWN_FIELD", "views");
    await expectError(() => versions.snapshot(note, { only: ["titel" as never] }), "UNKNOWN_FIELD", "titel");
    await expectError(() => versions.snapshot(note, { except: ["id"] }), "INVALID_OPTION", "id");
    await expectError(() => versions.snapshot(note, { label: "x".repeat(129) }), "LIMIT_EXCEEDED");
    await expectError(() => versions.snapshot(note, { pin: true } as never), "INVALID_OPTION", "pin");
    await expectError(() => versions.snapshot(note, { force: true, comment: "skip" }), "VERSION_NOT_FOUND", "hook");
    expect(await book.stored(note)).toEqual([1]);
  });

  it("makes one version of parallel snapshots of one state", async () => {
    const book = await open({ auto: false });
    const note = await book.note("A");
    const taken = await Promise.all([1, 2, 3, 4].map(() => book.versions.snapshot(note)));
    expect(taken.map((v) => v.version)).toEqual([1, 1, 1, 1]);
  });

  it("labels a version by hand", async () => {
    const book = await open();
    const { versions } = book;
    const note = await book.note("A", "B");
    await versions.label(note, 1, "it's :first");
    expect(await versions.get(note, { label: "it's :first" })).toMatchObject({ version: 1 });
    await versions.label(note, { label: "it's :first" }, null);
    expect(await versions.get(note, { label: "it's :first" })).toBeNull();
    await expectError(() => versions.label(note, 3, "x"), "VERSION_NOT_FOUND");
    await expectError(() => versions.label(note, 1, undefined as never), "INVALID_OPTION");
  });

  it("tells whether saving would make a version", async () => {
    const book = await open({ minor: ["status"], when: (note) => note.title !== "scratch" });
    const topics = await book.dataSource.manager.save(Topic, [{ name: "a" }, { name: "b" }]);
    const cases: [Partial<Note>, boolean][] = [
      [{}, false],
      [{ title: "B" }, true],
      [{ body: null }, true],
      [{ body: undefined }, false],
      [{ views: 9, secret: "s" }, false],
      [{ status: "done" }, false],
      [{ title: "scratch" }, false],
      [{ topics: [topics[1], topics[0]] as Topic[] }, false],
      [{ topics: [topics[1]] as Topic[] }, true],
      [{ deletedAt: new Date() }, true],
      [{ id: undefined }, true],
      [{ id: undefined, title: "scratch" }, false],
    ];
    for (const [change, expected] of cases) {
      const note = Object.assign(await book.notes.save(book.notes.create({ title: "A", body: "b", topics })), change);
      const count = () => book.versions.createQueryBuilder().getCount();
      const [predicted, before] = [await book.versions.hasChanges(note), await count()];
      await book.notes.save(note);
      expect({ change, predicted, made: (await count()) > before }).toEqual({
        change,
        predicted: expected,
        made: expected,
      });
    }
    expect(await withoutVersioning(() => book.versions.hasChanges(book.notes.create({ title: "A" })))).toBe(false);
    await expectError(() => book.versions.hasChanges([Note, 1]), "INVALID_ARGUMENT");
  });

  describe("drafts", () => {
    it("stores, lists, diffs and discards an unsaved state, and leaves the row and its history alone", async () => {
      const book = await open({ keep: { count: 1 } });
      const { versions } = book;
      const note = await book.note("A");
      const [row, latest] = [await book.row(note), await versions.get(note, 1)];
      const first = await versions.draft(Object.assign(note, { title: "B" }), { comment: "Try" });
      const second = await versions.draft(book.notes.create({ id: note.id, status: "done" }));
      expect(first).toMatchObject({ version: null, event: "draft", comment: "Try", sourceId: latest!.id });
      expect(first.changes).toEqual({ title: { old: "A", new: "B" } });
      expect(second.toEntity()).toMatchObject({ title: "A", status: "done", body: BODY });
      expect([await book.row(note), await versions.history(note)]).toEqual([row, [latest]]);
      expect((await versions.diff(note, "live", first)).changes).toEqual(first.changes);
      expect(Object.keys((await versions.diff(note, first, second)).changes)).toEqual(["title", "status"]);

      await book.retitle(note, "C");
      expect(await versions.drafts(note)).toEqual([first, second]);
      await versions.discard(first);
      expect(await versions.drafts(note)).toEqual([second]);
      await expectError(() => versions.discard(first), "VERSION_NOT_FOUND", "draft");
    });

    it("publishes only the fields that the draft changes, and only once", async () => {
      const book = await open({ storage: "diff" });
      const { versions } = book;
      const note = await book.note("A");
      const topics = await book.dataSource.manager.save(Topic, [{ name: "a" }]);
      const draft = await versions.draft(Object.assign(note, { title: "B", topics }), { comment: "Go", label: "b" });
      await book.notes.update(note.id, { status: "done" });

      const results = await Promise.allSettled([versions.publish(draft), versions.publish(draft)]);
      expect(results.filter((each) => each.status === "rejected")).toMatchObject([
        { reason: { code: "VERSION_NOT_FOUND" } },
      ]);
      expect(results.find((each) => each.status === "fulfilled")!.value).toMatchObject({
        ok: true,
        conflicts: [],
        entity: { title: "B" },
      });
      expect(await book.row(note)).toMatchObject({ title: "B", status: "done", topics });
      expect(await versions.get(note, "latest")).toMatchObject({
        version: 3,
        event: "update",
        comment: "Go",
        label: "b",
      });
      expect(await versions.drafts(note)).toEqual([]);
    });

    it("reports a conflict where the same field has since been given another value", async () => {
      const book = await open();
      const { versions } = book;
      const note = await book.note("A");
      const draft = await versions.draft(Object.assign(note, { title: "mine", status: "done" }));
      await book.notes.update(note.id, { title: "theirs", status: "done" });
      await versions.erase(note, "all");

      const conflicts = [{ field: "title", base: "A", live: "theirs", draft: "mine" }];
      expect(await versions.publish(draft)).toMatchObject({ ok: false, conflicts, entity: { title: "theirs" } });
      expect(await book.stored(note)).toEqual([null]);
      expect(await versions.publish(draft, { force: true })).toMatchObject({
        ok: true,
        conflicts,
        entity: { title: "mine" },
      });
    });

    it("refuses what could not be published", async () => {
      const book = await open({ onStore: { body: () => "***" } });
      const { versions } = book;
      const note = await book.note("A");
      const draft = await versions.draft(Object.assign(note, { title: "B" }));
      expect(draft.state.body).toBe("***");
      const version = (await versions.get(note, 1))!;
      await expectError(() => versions.draft(book.notes.create({ id: note.id, body: "new" })), "NOT_SUPPORTED", "body");
      await expectError(() => versions.draft(book.notes.create({ title: "new" })), "MISSING_KEY");
      await expectError(() => versions.discard(version), "INVALID_ARGUMENT", "draft");
      await expectError(() => versions.publish(version), "INVALID_ARGUMENT", "draft");
      await expectError(() => versions.pin(note, draft), "INVALID_ARGUMENT", "draft");
      await book.notes.delete(note.id);
      await expectError(() => versions.publish(draft), "RECORD_NOT_FOUND");
      await expectError(() => versions.draft(note), "RECORD_NOT_FOUND");
      expect(await versions.drafts(note)).toEqual([draft]);
    });
  });
});
