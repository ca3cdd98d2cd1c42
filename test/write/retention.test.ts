import { Entity, ManyToOne, PrimaryGeneratedColumn } from "typeorm";
import { VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { BODY, Note, notebooks } from "../fixtures/notes";

@Entity()
class Bookmark {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Note) about!: Note | null;
}

describeEachDatabase("retention", (db) => {
  const open = notebooks(db, [Bookmark]);

  describe.each(["snapshot", "diff"] as const)("with %s storage", (storage) => {
    it("keeps the latest versions by count, and spares pinned ones without counting them", async () => {
      const book = await open({ storage, keep: { count: 2 } });
      const note = await book.note("A", "B", "C");
      expect(await book.stored(note)).toEqual([2, 3]);

      await book.versions.pin(note, 3);
      await book.retitle(note, "D");
      expect(await book.stored(note)).toEqual([2, 3, 4]);
      await book.retitle(note, "E", "F");
      expect(await book.story(note)).toEqual(["3 update C", "5 update E", "6 update F"]);
      expect((await book.rows(note)).map((v) => v.toEntity().body)).toEqual([BODY, BODY, BODY]);

      await book.versions.unpin(note, 3);
      expect(await book.listed(note)).toEqual([5, 6]);
      expect(await book.versions.prune(note)).toEqual({ pruned: 1 });
      expect((await book.rows(note)).map((v) => v.toEntity().body)).toEqual([BODY, BODY]);
    });

    it("prunes each record that one statement changes", async () => {
      const book = await open({ storage, keep: { count: 2, first: true } });
      await book.notes.insert(Array.from({ length: 120 }, () => ({ title: "A", body: BODY })));
      for (const title of ["B", "C", "D"]) await book.notes.update({ status: "open" }, { title });
      const left = await book.versions.createQueryBuilder("v", Note).orderBy("v.version").getMany();
      expect(left.map((v) => [v.version, v.toEntity().title, v.toEntity().body === BODY].join())).toEqual(
        ["1,A,true", "3,C,true", "4,D,true"].flatMap((each) => Array(120).fill(each)),
      );
    });

    it("prunes in batches, with a dry run, progress and a signal", async () => {
      const book = await open({ storage, keep: { count: 2, onWrite: false } });
      const notes = [
        await book.note("A", "B", "C", "D", "E", "F", "G"),
        await book.note("A"),
        await book.note("A", "B", "C"),
      ];
      expect(await book.versions.prune(Note, { dryRun: true, batchSize: 2 })).toEqual({ pruned: 6 });
      expect(await book.versions.prune(notes[2], { dryRun: true })).toEqual({ pruned: 1 });
      expect(await book.stored(notes[0])).toHaveLength(7);

      const stop = new AbortController();
      const off = book.versions.on("pruned", () => stop.abort(new Error("enough")));
      await expect(book.versions.prune(notes[0], { batchSize: 2, signal: stop.signal })).rejects.toThrow("enough");
      expect(await book.stored(notes[0])).toEqual([3, 4, 5, 6, 7]);
      off();

      const progress: string[] = [];
      const onProgress = ({ entityType, done, total }) => progress.push(`${entityType} ${done}/${total}`);
      expect(await book.versions.prune(undefined, { batchSize: 2, onProgress })).toEqual({ pruned: 4 });
      expect(progress).toEqual(["note 2/3", "note 3/3"]);
      expect(await Promise.all(notes.map((note) => book.stored(note)))).toEqual([[6, 7], [1], [2, 3]]);
      expect((await book.versions.get(notes[0], 7))!.toEntity()).toMatchObject({ title: "G", body: BODY });
      expect(await book.versions.prune()).toEqual({ pruned: 0 });
    });

    it("erases one, several, the latest, the oldest or all, and writes on afterwards", async () => {
      const book = await open({ storage });
      const note = await book.note("A", "B", "C", "D", "E", "F", "G");
      expect(await book.versions.erase(note, "first")).toEqual({ erased: 1 });
      expect(await book.versions.erase(note, [2, 4, 4])).toEqual({ erased: 2 });
      await book.versions.erase(note, "latest");
      await book.notes.update(note.id, { status: "done" });
      expect(await book.story(note)).toEqual(["3 update C", "5 update E", "6 update F", "7 update G"]);
      const rows = await book.rows(note);
      expect(rows.map((v) => [v.toEntity().body, v.toEntity().status])).toEqual(
        ["open", "open", "open", "done"].map((status) => [BODY, status]),
      );
      expect(rows[3].changes).toEqual({ status: { old: "open", new: "done" } });

      expect(await book.versions.erase(note, "all")).toEqual({ erased: 4 });
      await book.retitle(note, "H");
      expect(await book.story(note)).toEqual(["1 baseline G", "2 update H"]);
      expect(await book.versions.get(note, rows[0])).toBeNull();
    });

    it("discards the later versions in a revert", async () => {
      const book = await open({ storage, keep: { count: 3 } });
      const note = await book.note("A", "B", "C", "D");
      await book.versions.pin(note, 4);
      await expectError(() => book.versions.revert(note, 2, { discardLater: true }), "PROTECTED_VERSION", "version 4");
      await book.versions.unpin(note, 4);
      await book.versions.trash(note, 3);
      await book.versions.revert(note, 2, { discardLater: true });
      expect(await book.story(note)).toEqual(["2 update B", "3 revert B"]);

      await book.versions.revert(note, 2, { discardLater: true, record: false });
      expect(await book.stored(note)).toEqual([2]);
      await book.retitle(note, "E");
      await book.versions.revert(note, 2, { discardLater: true, fields: ["body"] });
      expect(await book.story(note)).toEqual(["2 update B", "3 revert E"]);
    });
  });

  it("keeps everything by default, and lets an entity override the global limits", async () => {
    for (const book of [await open(), await open({ keep: false }, { keep: { count: 1 } })]) {
      const note = await book.note("A", "B", "C");
      await book.age(note, 9000, 9000, 9000);
      expect(await book.versions.prune()).toEqual({ pruned: 0 });
      expect(await book.listed(note)).toEqual([1, 2, 3]);
    }
    const book = await open({}, { keep: { count: 1 } });
    expect(await book.stored(await book.note("A", "B", "C"))).toEqual([3]);
  });

  it("does not list a version that is past the limit but not yet pruned", async () => {
    const book = await open({ keep: { count: 2, onWrite: false } });
    const { versions } = book;
    const note = await withVersionContext({ actor: "ann" }, () => book.note("A", "B", "C"));
    expect(await book.stored(note)).toEqual([1, 2, 3]);
    expect(await book.listed(note)).toEqual([2, 3]);
    expect(await versions.count(note)).toBe(2);
    expect(await versions.get(note, 1)).toBeNull();
    expect(await versions.previous((await versions.get(note, "first"))!)).toBeNull();
    expect((await versions.byActor("ann")).map((v) => v.version)).toEqual([3, 2]);
    await expectError(() => versions.revert(note, 1), "VERSION_NOT_FOUND");
  });

  it("limits by age, and always keeps the latest state of a live record", async () => {
    const book = await open({ keep: { age: "30d" } });
    const [busy, idle] = [await book.note("A", "B", "C"), await book.note("A", "B")];
    await book.age(busy, 31, 30.01, 29.99);
    await book.age(idle, 90, 60);
    expect([await book.listed(busy), await book.listed(idle)]).toEqual([[3], [2]]);
    await book.retitle(busy, "D");
    expect([await book.stored(busy), await book.stored(idle)]).toEqual([
      [3, 4],
      [1, 2],
    ]);
    expect(await book.versions.prune(Note)).toEqual({ pruned: 1 });
    expect(await book.stored(idle)).toEqual([2]);
  });

  it("applies count and age together", async () => {
    const book = await open({ keep: { count: 2, age: "1w", onWrite: false } });
    const [many, old] = [await book.note("A", "B", "C"), await book.note("A", "B")];
    await book.age(old, 8);
    expect(await book.versions.prune()).toEqual({ pruned: 2 });
    expect([await book.stored(many), await book.stored(old)]).toEqual([[2, 3], [2]]);
  });

  it("lets the history of a deleted record expire, but keeps the deletion while anything else stays", async () => {
    const book = await open({ keep: { age: "1d" } });
    const notes = [await book.note("A", "B"), await book.note("A", "B")];
    await book.versions.pin(notes[1], 1);
    for (const note of notes) {
      await book.notes.delete(note.id);
      await book.age(note, 4, 3, 2);
    }
    expect(await book.versions.prune()).toEqual({ pruned: 4 });
    expect(await book.stored(notes[0])).toEqual([]);
    expect(await book.story(notes[1])).toEqual(["1 create A", "3 delete B"]);
  });

  it("keeps the two versions that tie a fork to its origin", async () => {
    const book = await open({ keep: { count: 1 } });
    const note = await book.note("A", "B");
    const fork = await book.versions.fork(note, 2);
    for (const each of [note, fork]) await book.retitle(each, "C", "D");
    expect([await book.stored(note), await book.stored(fork)]).toEqual([
      [2, 4],
      [1, 3],
    ]);
  });

  it("trashes versions and restores them", async () => {
    const book = await open();
    const { versions } = book;
    const note = await book.note("A", "B", "C");
    await versions.trash(note, [1, "latest"]);
    expect(await book.listed(note)).toEqual([2]);
    expect(await versions.get(note, 3)).toBeNull();
    const all = await versions.history(note, { withTrashed: true });
    expect(all.map((v) => v.trashedAt && Math.abs(v.trashedAt.getTime() - Date.now()) < 60_000)).toEqual([
      true,
      null,
      true,
    ]);

    await book.retitle(note, "D");
    await versions.untrash(note, 3);
    expect(await book.listed(note)).toEqual([2, 3, 4]);
    await versions.erase(note, "first");
    expect(await book.stored(note)).toEqual([1, 3, 4]);
    await versions.erase(note, 1);
    expect(await book.stored(note)).toEqual([3, 4]);
    await versions.trash(note, "all");
    expect(await book.listed(note)).toEqual([]);
    await versions.untrash(note, "all");
    expect(await book.listed(note)).toEqual([3, 4]);
  });

  it("erases all or none, and a pinned version only with force", async () => {
    const book = await open();
    const { versions } = book;
    const [note, other] = [await book.note("A", "B", "C"), await book.note("X")];
    await versions.pin(note, [2]);
    await expectError(() => versions.erase(note, "all"), "PROTECTED_VERSION", `version 2 of Note ${note.id}`, "force");
    await expectError(() => versions.erase(note, [1, 9]), "VERSION_NOT_FOUND", "version 9");
    await expectError(async () => versions.erase(note, await book.rows(other)), "FOREIGN_VERSION");
    for (const bad of [undefined, null, "oldest", 1.5]) {
      await expectError(() => versions.erase(note, bad as never), "INVALID_ARGUMENT");
    }
    await expectError(() => versions.erase(note, 2, { force: "yes" as never }), "INVALID_OPTION");
    expect(await versions.erase(note, [])).toEqual({ erased: 0 });
    expect(await book.stored(note)).toEqual([1, 2, 3]);
    expect(await versions.erase(note, "all", { force: true })).toEqual({ erased: 3 });
    expect([await book.stored(note), await book.stored(other)]).toEqual([[], [1]]);
  });

  it("purges a record with its versions and drafts, live or deleted", async () => {
    const book = await open();
    const { versions } = book;
    const [note, deleted, other] = [await book.note("A", "B"), await book.note("A"), await book.note("X")];
    await versions.draft(Object.assign(note, { title: "C" }));
    await versions.pin(note, 1);
    await expectError(() => versions.purge(note), "PROTECTED_VERSION");
    expect(await book.row(note)).not.toBeNull();
    expect(await versions.purge(note, { force: true })).toEqual({ erased: 2 });
    expect([await book.row(note), await book.stored(note)]).toEqual([null, []]);

    await book.notes.delete(deleted.id);
    expect(await versions.purge(deleted)).toEqual({ erased: 2 });
    expect(await versions.purge(deleted)).toEqual({ erased: 0 });

    await book.dataSource.manager.save(Bookmark, { about: other });
    await expectError(() => versions.purge(other), "STILL_REFERENCED", `Note ${other.id}`);
    expect(await book.story(other)).toEqual(["1 create X"]);
  });

  it("takes back pruning and erasing with their transaction", async () => {
    const book = await open({ storage: "diff", keep: { count: 3 } });
    const note = await book.note("A", "B", "C");
    const before = await book.rows(note);
    const work = book.dataSource.transaction(async (manager) => {
      await manager.update(Note, note.id, { title: "D" });
      await new VersionRepository(manager).erase(note, 2);
      throw new Error("no");
    });
    await expect(work).rejects.toThrow("no");
    expect(await book.rows(note)).toEqual(before);
  });
});
