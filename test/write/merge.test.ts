import { type MergeOptions, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { expectError } from "../support/refusals";
import { describeWiki, Page, Writer } from "../fixtures/wiki";

describeWiki("merging", (wiki) => {
  /** A page and its branch, each with an edit since. */
  async function diverged(base: Partial<Page>, ours: Partial<Page>, theirs: Partial<Page>) {
    const page = await wiki.page(base);
    const branch = await wiki.versions.branch(page, 1);
    await wiki.edit(page, ours);
    await wiki.edit(branch, theirs);
    return { page, branch, merge: (options?: MergeOptions<Page>) => wiki.versions.merge(branch, page, options) };
  }

  it("takes the branch's changes, keeps the target's, and records one merge version", async () => {
    const writer = await wiki.manager.save(Writer, { name: "user-1" });
    const { page, branch, merge } = await diverged(
      { title: "A", fee: 1 },
      { title: "B" },
      { fee: null, writer, views: 9 },
    );
    const branchBefore = await wiki.row(branch);
    const result = await withVersionContext({ actor: "editor" }, () => merge({ comment: "Accepted" }));

    expect(result).toEqual({ ok: true, entity: expect.any(Page), conflicts: [] });
    expect(result.entity).toMatchObject({ id: page.id, title: "B", fee: null });
    expect(await wiki.row(page)).toMatchObject({ title: "B", fee: null, writer, views: 0 });
    const [, , merged, ...more] = await wiki.versions.history(page);
    const source = await wiki.versions.get(branch, "latest");
    expect(merged).toMatchObject({ event: "merge", sourceId: source!.id, actorId: "editor", comment: "Accepted" });
    expect(Object.keys(merged.changes).sort()).toEqual(["fee", "writer"]);
    expect(more).toEqual([]);
    expect(await wiki.row(branch)).toEqual(branchBefore);
  });

  it("merges text by line and links as sets", async () => {
    const [a, b, c, d, e] = await wiki.topics("a", "b", "c", "d", "e");
    const { page, merge } = await diverged(
      { body: "one\ntwo\nthree", secret: "x\ny", topics: [a, b] },
      { body: "ONE\ntwo\nthree", secret: "X\ny", topics: [b, c, e] },
      { body: "one\ntwo\nthree\nfour", secret: "x\nY", topics: [a, d, e] },
    );
    await merge();
    expect(await wiki.row(page)).toMatchObject({ body: "ONE\ntwo\nthree\nfour", secret: "X\nY", topics: [c, d, e] });
  });

  it("returns conflicts as data and writes nothing", async () => {
    const { page, merge } = await diverged(
      { body: "one\ntwo", settings: { a: 1 } },
      { body: "one\nours", settings: { a: 2 } },
      { body: "one\ntheirs", settings: null, title: "Clean" },
    );
    const before = [await wiki.row(page), await wiki.stored()];
    expect(await merge()).toEqual({
      ok: false,
      entity: null,
      conflicts: [
        {
          field: "body",
          base: "one\ntwo",
          ours: "one\nours",
          theirs: "one\ntheirs",
          marked: "one\n<<<<<<< ours\nours\n=======\ntheirs\n>>>>>>> theirs",
        },
        { field: "settings", base: { a: 1 }, ours: { a: 2 }, theirs: null },
      ],
    });
    expect((await merge({ resolve: { body: "ours" } })).conflicts).toMatchObject([{ field: "settings" }]);
    expect([await wiki.row(page), await wiki.stored()]).toEqual(before);
  });

  it.each([
    ["ours", { title: "ours", body: "ours" }],
    ["theirs", { title: "theirs", body: "theirs" }],
    [
      { title: "theirs", body: { value: "both" } },
      { title: "theirs", body: "both" },
    ],
  ] as const)("settles conflicts by %j", async (resolve, expected) => {
    const sides = ["base", "ours", "theirs"].map((text) => ({ title: text, body: text }));
    const { page, merge } = await diverged(sides[0], { ...sides[1], position: 1 }, { ...sides[2], secret: "new" });
    expect((await merge({ resolve })).ok).toBe(true);
    expect(await wiki.row(page)).toMatchObject({ ...expected, position: 1, secret: "new" });
  });

  it("sees no conflict where both made the same change, however it is stored", async () => {
    const { merge } = await diverged({ secret: "a" }, { secret: "b", title: "B" }, { secret: "b", title: "B" });
    expect((await merge()).entity).toMatchObject({ secret: "b", title: "B" });
  });

  it("starts from the last merge, even one that changed nothing", async () => {
    const { page, branch, merge } = await diverged({ title: "A" }, { title: "ours" }, { title: "theirs" });
    await merge({ resolve: "ours" });
    await wiki.edit(branch, { body: "1" });
    expect((await merge()).entity).toMatchObject({ title: "ours", body: "1" });
    await wiki.edit(page, { body: "2" });
    expect((await merge()).entity).toMatchObject({ title: "ours", body: "2" });
    const events = (await wiki.versions.history(page)).map(({ event }) => event);
    expect(events).toEqual(["create", "update", "merge", "merge", "update"]);
  });

  it("merges in both directions, and between forks of one record", async () => {
    const { page, branch, merge } = await diverged({ title: "A" }, { title: "B" }, { body: "1" });
    expect((await wiki.versions.merge(page, branch)).entity).toMatchObject({ title: "B", body: "1" });
    await wiki.edit(page, { title: "C" });
    expect((await merge()).entity).toMatchObject({ title: "C", body: "1" });

    const fork = await wiki.versions.fork(page, 1, { values: { secret: "forked" } });
    expect((await wiki.versions.merge(fork, branch)).entity).toMatchObject({ title: "B", secret: "forked" });
  });

  it("finds the common version of a branch that was taken from an inherited copy", async () => {
    const page = await wiki.page({ title: "A" }, { title: "B" });
    const twig = await wiki.versions.branch(await wiki.versions.branch(page, 2), 1, { values: { body: "1" } });
    expect((await wiki.versions.merge(twig, page)).entity).toMatchObject({ title: "B", body: "1" });
  });

  it("merges the branch's row, with what made no version", async () => {
    const { page, branch, merge } = await diverged({}, { title: "B" }, { position: 5 });
    await withoutVersioning(() => wiki.edit(branch, { body: "Unrecorded" }));
    expect((await merge()).entity).toMatchObject({ position: 5, body: "Unrecorded" });
    await wiki.edit(page, { body: "Later" });
    expect((await merge()).entity).toMatchObject({ body: "Later" });
  });

  it("leaves out unique fields and those listed in except", async () => {
    const page = await wiki.page({ slug: "original", title: "A" });
    const branch = await wiki.versions.branch(page, 1, { values: { slug: "copy", title: "Copy of A", body: "1" } });
    const { entity } = await wiki.versions.merge(branch, page, { except: ["title"] });
    expect(entity).toMatchObject({ slug: "original", title: "A", body: "1" });
  });

  it("asks about a field that the common version lacks", async () => {
    const { page, branch, merge } = await diverged({ body: "1" }, { title: "B" }, { body: "2" });
    await wiki.versions.redact(page, ["body"]);
    expect((await merge()).conflicts).toEqual([{ field: "body", base: undefined, ours: "1", theirs: "2" }]);
    await wiki.versions.redact(branch, ["body"]);
    await merge({ resolve: "ours" });
    expect((await merge()).entity).toMatchObject({ body: "1" });
  });

  it("lets two merges into one target run at once", async () => {
    const { page, merge } = await diverged({ body: "1\n2\n3" }, { title: "B" }, { body: "one\n2\n3" });
    const second = await wiki.versions.fork(page, 1, { values: { body: "1\n2\nthree" } });
    await Promise.all([merge(), wiki.versions.merge(second, page)]);
    expect((await wiki.row(page)).body).toBe("one\n2\nthree");
  });

  it("refuses unrelated records, missing rows and bad resolutions", async () => {
    const { page, branch, merge } = await diverged({}, { title: "B" }, { body: "1" });
    const stranger = await wiki.page({});
    await expectError(() => wiki.versions.merge(stranger, page), "VERSION_NOT_FOUND", "no version in common");
    await expectError(() => wiki.versions.merge(page, page), "INVALID_ARGUMENT", "two records");
    await expectError(() => merge({ resolve: "mine" as never }), "INVALID_OPTION", '"resolve"');
    await expectError(() => merge({ resolve: { title: "C" as never } }), "INVALID_OPTION", "resolve.title");
    await expectError(() => merge({ resolve: { titel: "ours" } as never }), "UNKNOWN_FIELD", "titel");
    await wiki.manager.delete(Page, branch.id);
    await expectError(merge, "RECORD_NOT_FOUND", `Page ${branch.id} has no row`);
    expect(await wiki.versions.count(page)).toBe(2);
  });

  it("lists a record's origin and its offshoots", async () => {
    const page = await wiki.page({ title: "A" }, { title: "B" });
    const [branch, fork] = [await wiki.versions.branch(page, 2), await wiki.versions.fork(page, 1)];
    const twig = await wiki.versions.branch(branch, "latest");
    const offshoots = async (of: Page) => (await wiki.versions.offshoots(of)).map((v) => [v.event, v.toEntity().id]);

    expect(await offshoots(page)).toEqual([
      ["branch", branch.id],
      ["fork", fork.id],
    ]);
    expect(await offshoots(branch)).toEqual([["branch", twig.id]]);
    expect(await offshoots(fork)).toEqual([]);
    expect(await wiki.versions.origin(fork)).toEqual(await wiki.versions.get(page, 1));
    expect(await wiki.versions.origin(twig)).toMatchObject({ entityId: String(branch.id), version: 3 });
    expect(await wiki.versions.origin(page)).toBeNull();
  });
});
