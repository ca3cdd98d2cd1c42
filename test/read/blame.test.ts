import { type Blame, type EntityVersion, withoutVersioning } from "typeorm-versioned";
import { expectError } from "../support/refusals";
import { describeWiki, Page, Writer } from "../fixtures/wiki";

const brief = (blame: Blame<Page>, field: string) => {
  const { value, version, exact } = blame[field];
  return [value, version.version, version.actorId, exact];
};
const numbers = (versions: EntityVersion[]) => versions.map(({ version }) => version);

describeWiki("finding changes", (wiki) => {
  describe("blame()", () => {
    it("names the version and the actor that last set each field", async () => {
      const [topic] = await wiki.topics("a");
      const page = await wiki.page({ title: "A", body: "Text" });
      await wiki.edit(page, { title: "B", contact: { email: "a@example.com", phone: null } }, "first");
      await wiki.edit(page, { title: "A", topics: [topic] }, "second");
      await wiki.edit(page, { body: null }, "third");

      const blame = await wiki.versions.blame(page);
      expect(brief(blame, "title")).toEqual(["A", 3, "second", true]);
      expect(brief(blame, "body")).toEqual([null, 4, "third", true]);
      expect(brief(blame, "contact.email")).toEqual(["a@example.com", 2, "first", true]);
      expect(brief(blame, "topics")).toEqual([[topic.id], 3, "second", true]);
      expect(brief(blame, "slug")).toEqual([null, 1, null, true]);
      expect(Object.keys(blame).filter((field) => /views|updatedAt/.test(field))).toEqual([]);
      expect(brief(await wiki.versions.blame(page, { at: 2 }), "title")).toEqual(["B", 2, "first", true]);
    });

    it("does not blame an actor for a write that the history lacks", async () => {
      const page = await wiki.page({ title: "A" });
      await withoutVersioning(() => wiki.edit(page, { title: "Unrecorded" }));
      await wiki.edit(page, { body: "1" }, "first");
      await wiki.edit(page, { body: "2" }, "second");
      expect(brief(await wiki.versions.blame(page), "title")).toEqual(["Unrecorded", 2, "first", false]);
    });

    it("falls back on the oldest version that is left", async () => {
      const page = await wiki.page({ title: "A" }, { body: "1" }, { body: "2" });
      await wiki.versions.erase(page, 1);
      const blame = await wiki.versions.blame(page);
      expect(brief(blame, "title")).toEqual(["A", 2, null, false]);
      expect(brief(blame, "body")).toEqual(["2", 3, null, true]);
    });

    it("looks through a branch into the history that it inherited", async () => {
      const page = await wiki.page({ title: "A" });
      await wiki.edit(page, { title: "B" }, "first");
      const blame = await wiki.versions.blame(await wiki.versions.branch(page, 2, { values: { body: "Own" } }));
      expect(brief(blame, "title")).toEqual(["B", 2, "first", true]);
      expect(brief(blame, "body")).toEqual(["Own", 3, null, true]);
    });

    it("gives the last values of a deleted record, and nothing for one without history", async () => {
      const page = await wiki.page({ title: "A" }, { title: "B" });
      await wiki.manager.delete(Page, page.id);
      expect(brief(await wiki.versions.blame(page), "title")).toEqual(["B", 2, null, true]);
      expect(await wiki.versions.blame([Page, 99999])).toEqual({});
      await expectError(() => wiki.versions.blame(page, { at: 9 }), "VERSION_NOT_FOUND", "version 9");
    });
  });

  describe("search()", () => {
    it("finds versions by field, old value and new value, newest first", async () => {
      const page = await wiki.page({ title: "draft" }, { title: "live" }, { body: "live" }, { title: "draft" });
      await wiki.manager.delete(Page, page.id);
      const find = async (values: object) => numbers(await wiki.versions.search(page, { field: "title", ...values }));

      expect(await find({})).toEqual([5, 4, 2, 1]);
      expect(await find({ new: "draft" })).toEqual([4, 1]);
      expect(await find({ old: "draft" })).toEqual([5, 2]);
      expect(await find({ old: "draft", new: "live" })).toEqual([2]);
      expect(await find({ old: null })).toEqual([1]);
      expect(await find({ new: "DRAFT" })).toEqual([]);
      expect(await find({ new: (title: string | null) => title?.startsWith("l") })).toEqual([2]);
    });

    it("searches a whole entity, without the copies that branches inherited, a page at a time", async () => {
      const title = `50% "off" \\ it's :id ? 🎉`;
      const pages = [await wiki.page({ title }), await wiki.page({}), await wiki.page({ title })];
      await wiki.edit(pages[1], { title }, "seller");
      await wiki.versions.branch(pages[0], 1, { values: { title: "Other" } });
      const find = (options = {}) => wiki.versions.search(Page, { field: "title", new: title, ...options });

      const all = await find();
      expect(all.map((version) => version.toEntity().id)).toEqual([1, 2, 0].map((index) => pages[index].id));
      expect(await find({ take: 2 })).toEqual(all.slice(0, 2));
      expect(await find({ take: 2, before: all[1] })).toEqual(all.slice(2));
      expect(await find({ actor: "seller" })).toEqual([all[0]]);
      expect(await find({ from: all[2].createdAt, to: all[0].createdAt })).toEqual(all);
      expect(await find({ to: new Date(all[2].createdAt.getTime() - 1) })).toEqual([]);
    });

    it("compares decoded values", async () => {
      const writer = await wiki.manager.save(Writer, { name: "user-1" });
      const page = await wiki.page({}, { fee: 5 }, { secret: "open" }, { settings: { a: 1, b: 2 } }, { writer });
      await wiki.edit(page, { fee: 6, secret: "shut" });
      const find = async (field: keyof Page, value: string | number | object) =>
        numbers(await wiki.versions.search(page, { field, new: value, take: 1 }));

      expect(await find("fee", 5)).toEqual([2]);
      expect(await find("secret", "open")).toEqual([3]);
      expect(await find("settings", { b: 2, a: 1 })).toEqual([4]);
      expect(await find("writer", writer)).toEqual([5]);
      expect(await find("writer", writer.id)).toEqual([5]);
    });

    it("finds where a link was added or removed", async () => {
      const [a, b] = await wiki.topics("a", "b");
      const page = await wiki.page({ topics: [a] }, { topics: [a, b] }, { topics: [b] });
      const find = async (values: object) => numbers(await wiki.versions.search(page, { field: "topics", ...values }));
      expect(await find({ new: b })).toEqual([2]);
      expect(await find({ old: a.id })).toEqual([3]);
      expect(await find({ new: [b, a] })).toEqual([2]);
      expect(await find({ new: [b] })).toEqual([3]);
    });

    it("refuses bad options", async () => {
      const search = (options: unknown) => () => wiki.versions.search(Page, options as never);
      await expectError(search(undefined), "INVALID_OPTION");
      await expectError(search({}), "INVALID_OPTION", '"field"');
      await expectError(search({ field: "views" }), "UNKNOWN_FIELD", "views");
      await expectError(search({ field: "contact", new: "a" }), "INVALID_OPTION", "several fields");
      await expectError(search({ field: "writer", new: { name: "a" } }), "INVALID_OPTION", "key");
      await expectError(search({ field: "secret", new: 5 }), "INVALID_ARGUMENT", "Page.secret");
      await expectError(search({ field: "title", before: "1 OR 1" }), "INVALID_OPTION", '"before"');
    });
  });
});
