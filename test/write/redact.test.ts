import { type EntityVersion, VersionRepository, withVersionContext } from "typeorm-versioned";
import { expectError } from "../support/refusals";
import { describeWiki, Page, Writer } from "../fixtures/wiki";

const titles = (versions: EntityVersion<Page>[]) => versions.map((version) => version.toEntity().title);

describeWiki("removing personal data", (wiki) => {
  describe("redact()", () => {
    it("removes the values from the record's versions and drafts, and nothing else", async () => {
      const contact = (email: string) => ({ email, phone: `${email}-phone` });
      const other = await wiki.page({ title: "Other", contact: contact("kept") });
      const page = await wiki.page({ title: "A", contact: contact("private-1") }, { title: "B" });
      await wiki.edit(page, { title: "C", contact: contact("private-2") });
      await wiki.versions.draft(Object.assign(await wiki.row(page), { contact: contact("private-3") }));
      await wiki.versions.trash(page, 2);

      expect(await wiki.versions.redact(page, ["contact"])).toEqual({ versions: expect.any(Number) });
      expect(await wiki.stored()).not.toContain("private-");
      const history = await wiki.versions.history(page, { withTrashed: true });
      expect(titles(history)).toEqual(["A", "B", "C"]);
      expect(history[2].changes).toEqual({ title: { old: "B", new: "C" } });
      expect(await wiki.versions.drafts(page)).toHaveLength(1);
      expect(await wiki.versions.blame(page)).not.toHaveProperty(["contact.email"]);
      expect((await wiki.versions.get(other, 1))!.toEntity().contact).toEqual(contact("kept"));
      expect((await wiki.row(page)).contact).toEqual(contact("private-2"));
    });

    it("records who did it, apart from the history", async () => {
      const page = await wiki.page({ body: "1" }, { body: "2" });
      const result = await withVersionContext({ actor: "officer" }, () =>
        wiki.versions.redact(page, ["body"], { comment: "On request" }),
      );
      expect(result).toEqual({ versions: 2 });
      expect(await wiki.versions.redactions(page)).toMatchObject([
        { event: "redact", actorId: "officer", comment: "On request", metadata: { fields: ["body"], versions: 2 } },
      ]);
      expect(await wiki.versions.count(page)).toBe(2);
      expect(await wiki.versions.drafts(page)).toEqual([]);
      expect(await wiki.versions.redact(page, ["body"])).toEqual({ versions: 0 });
    });

    it("overwrites the row first when given values, so that later versions stay clean", async () => {
      const page = await wiki.page({ title: "hidden-1" }, { title: "hidden-2" });
      await wiki.versions.redact(page, ["title"], { values: { title: "Removed" } });
      await wiki.edit(page, { body: "Later" });
      expect(await wiki.stored()).not.toContain("hidden-");
      expect(titles(await wiki.versions.history(page))).toEqual([undefined, undefined, undefined, "Removed"]);
    });

    it("reaches the copies in branches of branches, and leaves the branches' own versions", async () => {
      const page = await wiki.page({ title: "passed-1" }, { title: "passed-2" });
      const branch = await wiki.versions.branch(page, 2, { values: { title: "Branch" } });
      const twig = await wiki.versions.branch(branch, 3, { values: { title: "Twig" } });
      await wiki.versions.erase(page, 1);

      await wiki.versions.redact(page, ["title"]);
      expect(await wiki.stored()).not.toContain("passed-");
      expect(titles(await wiki.versions.history(branch))).toEqual([undefined, undefined, "Branch"]);
      expect(titles(await wiki.versions.history(twig))).toEqual([undefined, undefined, "Branch", "Twig"]);
    });

    it("leaves a branch the value that its own row has", async () => {
      const page = await wiki.page({ title: "A" });
      const branch = await wiki.versions.branch(page, 1);
      await wiki.edit(branch, { body: "1" });
      await wiki.versions.redact(page, ["title"]);
      expect(titles(await wiki.versions.history(branch))).toEqual([undefined, "A", "A"]);
    });

    it("leaves the origin alone when a branch is redacted", async () => {
      const page = await wiki.page({ title: "A" });
      const branch = await wiki.versions.branch(page, 1);
      await wiki.versions.redact(branch, ["title"]);
      expect(titles(await wiki.versions.history(branch))).toEqual([undefined, undefined]);
      expect(titles(await wiki.versions.history(page))).toEqual(["A"]);
    });

    it("lets a revert restore the other fields and keep the row's value", async () => {
      const [a, b] = await wiki.topics("a", "b");
      const page = await wiki.page({ title: "A", body: "1", topics: [a] }, { title: "B", body: "2", topics: [b] });
      await wiki.versions.redact(page, ["body", "topics"]);
      await wiki.versions.revert(page, 1);
      expect(await wiki.row(page)).toMatchObject({ title: "A", body: "2", topics: [b] });
    });

    it("leaves a history that asOf(), undo() and verify() can work with", async () => {
      const page = await wiki.page({ title: "A", body: "1" }, { title: "B", body: "2" });
      await wiki.versions.redact(page, ["body"]);
      const { changesetId } = (await wiki.versions.get(page, 2))!;
      const past = wiki.versions.asOf(Page, changesetId, "page").where({ id: page.id });
      expect(await past.getMany()).toMatchObject([{ title: "B", body: null }]);
      const { problems } = await wiki.versions.verify(Page);
      expect(problems.filter(({ entityId }) => entityId === String(page.id))).toEqual([]);
      expect((await wiki.versions.undo(changesetId)).ok).toBe(true);
      expect(await wiki.row(page)).toMatchObject({ title: "A", body: "2" });
    });

    it("keeps a deleted record deleted, and asks for a required value to bring it back", async () => {
      const page = await wiki.page({ title: "A", body: "1" });
      await wiki.manager.delete(Page, page.id);
      await wiki.versions.redact(page, ["title"]);
      expect((await wiki.versions.get(page, "latest"))!.event).toBe("delete");
      await expectError(() => wiki.versions.revert(page, 1), "MISSING_VALUE", "title");
      expect(await wiki.versions.revert(page, 1, { values: { title: "New" } })).toMatchObject({ body: "1" });
    });

    it("goes through a long history", async () => {
      const page = await wiki.page({});
      await wiki.dataSource.transaction(async (manager) => {
        for (let step = 0; step < 105; step++) await manager.update(Page, page.id, { body: `long-${step}` });
      });
      expect(await wiki.versions.redact(page, ["body"])).toEqual({ versions: 106 });
      expect(await wiki.stored()).not.toContain("long-");
    });

    it("is rolled back with the caller's transaction", async () => {
      const page = await wiki.page({ title: "A" });
      const before = await wiki.stored();
      const work = wiki.dataSource.transaction(async (manager) => {
        await new VersionRepository(manager).redact(page, ["title"]);
        throw new Error("Stop");
      });
      await expect(work).rejects.toThrow("Stop");
      expect(await wiki.stored()).toBe(before);
    });

    it("refuses keys, unknown fields and unknown records", async () => {
      const page = await wiki.page({});
      const before = await wiki.stored();
      await expectError(() => wiki.versions.redact(page, ["id"]), "INVALID_ARGUMENT", "Page.id", "purge()");
      await expectError(() => wiki.versions.redact(page, ["title", "emial" as never]), "UNKNOWN_FIELD", "emial");
      await expectError(() => wiki.versions.redact(page, []), "INVALID_OPTION", "at least one");
      await expectError(() => wiki.versions.redact(page, ["title"], { values: { id: 0 } }), "INVALID_OPTION", "key");
      await expectError(() => wiki.versions.redact([Page, 99999], ["title"]), "RECORD_NOT_FOUND", "Page 99999");
      expect(await wiki.stored()).toBe(before);
    });
  });

  describe("anonymize()", () => {
    it("replaces one actor everywhere, inherited copies included", async () => {
      const writer = await wiki.manager.save(wiki.manager.create(Writer, { name: "user-1" }));
      const page = await withVersionContext({ actor: writer, comment: "Kept" }, () => wiki.page({}));
      await wiki.edit(page, { title: "B" }, String(writer.id));
      const branch = await wiki.versions.branch(page, 2);

      expect(await wiki.versions.anonymize(writer, { untyped: false })).toEqual({ versions: 2 });
      for (const record of [page, branch]) {
        expect(await wiki.versions.history(record, { to: 2 })).toMatchObject([
          { actorType: null, actorId: "[anonymized]", comment: "Kept" },
          { actorType: null, actorId: String(writer.id) },
        ]);
      }
      expect(await wiki.versions.byActor(writer)).toEqual([]);
    });

    it("can name a stand-in and clear what the actor wrote", async () => {
      const context = { actor: "leaver", comment: "Signed, leaver", metadata: { by: "leaver" } };
      const page = await withVersionContext(context, () => wiki.page({}));
      await wiki.versions.anonymize("leaver", { as: { type: "former", id: 1 }, clear: ["comment", "metadata"] });
      expect(await wiki.stored()).not.toContain("leaver");
      expect(await wiki.versions.get(page, 1)).toMatchObject({ actorType: "former", actorId: "1" });
    });

    it("refuses bad arguments", async () => {
      await expectError(() => wiki.versions.anonymize(null as never), "INVALID_ARGUMENT", "needs an actor");
      await expectError(() => wiki.versions.anonymize("a", { clear: ["state" as never] }), "INVALID_OPTION", "clear");
    });
  });
});
