import { VersionRepository } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { Note, type Notebook, notebooks } from "../fixtures/notes";

function listen({ versions }: Notebook): string[] {
  const heard: string[] = [];
  for (const event of ["created", "reverted", "branched", "forked"] as const) {
    versions.on(event, (version) => heard.push(`${event} ${version.version} ${(version.toEntity() as Note).title}`));
  }
  for (const event of ["trashed", "erased", "pruned"] as const) {
    versions.on(event, (removed) => heard.push(`${event} ${removed.entityType} ${removed.versions}`));
  }
  return heard;
}

describeEachDatabase("events", (db) => {
  const open = notebooks(db);

  it("tells of each kind", async () => {
    const book = await open({ storage: "diff", keep: { count: 3 } });
    const { versions } = book;
    const heard = listen(book);
    const note = await book.note("A", "B");
    const steps: [() => Promise<unknown>, string[]][] = [
      [async () => undefined, ["created 1 A", "created 2 B"]],
      [() => versions.revert(note, 1), ["created 3 A", "reverted 3 A"]],
      [() => book.retitle(note, "C"), ["created 4 C", "pruned note 1"]],
      [() => versions.branch(note, 2), ["created 3 B", "branched 3 B"]],
      [() => versions.fork(note, 2), ["created 1 B", "forked 1 B"]],
      [() => versions.draft(note), []],
      [() => versions.trash(note, [4, 3]), ["trashed note 3,4"]],
      [() => versions.trash(note, 3), []],
      [() => versions.erase(note, 3), ["erased note 3"]],
      [() => versions.purge(note), ["erased note 2,4"]],
    ];
    for (const [step, events] of steps) {
      await step();
      expect(heard.splice(0)).toEqual(events);
    }
  });

  it("fires only after the outermost commit, and never for what was rolled back", async () => {
    const book = await open();
    const note = await book.note("A", "B");
    const heard = listen(book);
    const failing = async (manager) => {
      await manager.update(Note, note.id, { title: "lost" });
      await new VersionRepository(manager).erase(note, 1);
      throw new Error("no");
    };
    await expect(book.dataSource.transaction(failing)).rejects.toThrow("no");
    await book.dataSource.transaction(async (manager) => {
      await expect(manager.transaction(failing)).rejects.toThrow("no");
      await manager.transaction(async (inner) => {
        await inner.update(Note, note.id, { title: "C" });
        await new VersionRepository(inner).trash(note, 2);
      });
      expect(heard).toEqual([]);
    });
    expect(heard).toEqual(["created 3 C", "trashed note 2"]);
  });

  it("loses no data to a listener that throws, calls the others, and does not swallow the error", async () => {
    const book = await open();
    const note = await book.note("A");
    const stops = (["created", "erased"] as const).map((event) =>
      book.versions.on(event, () => Promise.reject(new Error("boom"))),
    );
    const heard = listen(book);
    await expectError(() => book.retitle(note, "B"), "LISTENER_FAILED", "boom");
    await expectError(() => book.notes.save({ id: note.id, title: "C" }), "LISTENER_FAILED", "boom");
    await expectError(
      () => book.dataSource.transaction((m) => m.update(Note, note.id, { title: "D" })),
      "LISTENER_FAILED",
    );
    await expectError(() => book.versions.erase(note, 1), "LISTENER_FAILED", "boom");
    for (const stop of stops) stop();
    await book.retitle(note, "E");
    expect(await book.story(note)).toEqual(["2 update B", "3 update C", "4 update D", "5 update E"]);
    expect(heard).toEqual(["created 2 B", "created 3 C", "created 4 D", "erased note 1", "created 5 E"]);
  });

  it("hands a listener's error to onListenerError, and lets a listener use the database", async () => {
    const errors: unknown[] = [];
    const book = await open({}, { onListenerError: (error) => errors.push(error.cause) });
    book.versions.on("created", async (version) => {
      await book.versions.pin([Note, Number(version.entityId)], version);
      throw new Error("boom");
    });
    expect(await book.rows(await book.note("A", "B"))).toMatchObject([{ pinned: true }, { pinned: true }]);
    expect(errors).toEqual([new Error("boom"), new Error("boom")]);
    await expectError(() => book.versions.on("deleted" as never, () => undefined), "INVALID_OPTION");
  });
});
