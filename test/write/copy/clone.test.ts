import { In } from "typeorm";
import {
  type CloneEvent,
  type RecordCopied,
  VersionRepository,
  withoutVersioning,
  withVersionContext,
} from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { rawRows } from "../../support/table-dump";
import { Fixture, ids, tally } from "./fixture";
import { Article, Page, Profile, publishing, Remark, Topic, Writer } from "./publishing";

describeEachDatabase("clone()", (db) => {
  const on = new Fixture(db, publishing);
  const passwordOf = async ({ id }: Writer) =>
    (await on.manager.findOneOrFail(Writer, { where: { id }, select: { id: true, password: true } })).password;

  async function writerOf(...articles: Partial<Article>[]) {
    const writer = await on.save(Writer, { name: "Ann" });
    const saved: Article[] = [];
    for (const each of articles) saved.push(await on.save(Article, { title: "T", ...each, writer }));
    return { writer, articles: saved };
  }

  it("copies the stored row, with fresh keys, dates and version column", async () => {
    const past = new Date("2020-01-02T03:04:05Z");
    const writer = await on.save(Writer, { name: "Ann", password: "secret", logins: 4 });
    await on.manager.update(Writer, writer.id, { createdAt: past, updatedAt: past, revision: 9 });
    writer.name = "not saved";

    const copy = await on.versions.clone(writer);
    expect(copy).toBeInstanceOf(Writer);
    expect(copy).toMatchObject({ name: "Ann", logins: 4, revision: 1 });
    expect(copy.id).not.toBe(writer.id);
    expect([copy.createdAt, copy.updatedAt].map((date) => date.getFullYear() > 2020)).toEqual([true, true]);
    expect(await passwordOf(copy)).toBe("#secret");
  });

  it("applies values, and leaves the fields of except to their defaults", async () => {
    const writer = await on.save(Writer, { name: "Ann", password: "old", logins: 4 });
    const copy = await on.versions.clone([Writer, writer.id], { values: { password: "new" }, except: ["logins"] });
    expect(copy).toMatchObject({ name: "Ann", logins: 0 });
    expect(await passwordOf(copy)).toBe("#new");
  });

  it("copies children to any depth, and changes nothing of the originals", async () => {
    const { writer, articles } = await writerOf({ title: "A" }, { title: "B" });
    for (const { id, title } of articles) {
      await on.manager.insert(
        Page,
        [1, 2].map((number) => ({ articleId: id, number, text: title + number })),
      );
    }
    const before = await rawRows(on.dataSource);
    const copy = await on.versions.clone(writer, { relations: { articles: { pages: true } } });

    const copies = await on.find(Article, { writerId: copy.id }, { pages: true });
    expect(copies.map(({ title, pages }) => [title, ...pages.map((page) => page.text).sort()])).toEqual([
      ["A", "A1", "A2"],
      ["B", "B1", "B2"],
    ]);
    const after = await rawRows(on.dataSource);
    for (const table in before) expect(after[table]).toEqual(expect.arrayContaining(before[table]));
  });

  it("gives the versioned copies their first versions in one changeset", async () => {
    const { writer, articles } = await writerOf({}, {});
    await on.manager.update(Writer, writer.id, { pinned: articles[1] });
    await on.save(Remark, { text: "unversioned", article: articles[0] });
    let copy!: Writer;
    const made = await on.recorded(() =>
      withVersionContext({ actor: "ann" }, async () => {
        copy = await on.versions.clone(writer, { relations: { articles: { remarks: true } }, comment: "Template" });
      }),
    );
    expect(tally(made)).toEqual({ "writer create": 1, "article create": 2 });
    expect(new Set(made.map((v) => `${v.changesetId} ${v.version} ${v.actorId} ${v.comment}`))).toEqual(
      new Set([`${made[0].changesetId} 1 ann Template`]),
    );
    const [, second] = await on.find(Article, { writerId: copy.id });
    expect((await on.versions.get(copy, 1))!.toEntity()).toMatchObject({ pinned: { id: second.id }, revision: 1 });
    expect(await on.recorded(() => withoutVersioning(() => on.versions.clone(writer)))).toEqual([]);
  });

  it("links many-to-one and many-to-many to the same targets", async () => {
    const topics = [await on.save(Topic, { name: "a" }), await on.save(Topic, { name: "b" })];
    const {
      writer,
      articles: [article],
    } = await writerOf({ topics });
    const linked = async (options: Parameters<typeof on.versions.clone<Article>>[1]) => {
      const [copy] = await on.find(Article, { id: (await on.versions.clone(article, options)).id }, { topics: true });
      return [copy.writerId, ...ids(copy.topics)];
    };
    const counts = () => Promise.all([on.manager.count(Topic), on.manager.count(Writer)]);
    const before = await counts();
    expect(await linked({})).toEqual([writer.id, ...ids(topics)]);
    expect(await linked({ relations: { topics: true, writer: { articles: true } } })).toEqual([
      writer.id,
      ...ids(topics),
    ]);
    expect(await linked({ relations: { topics: false } })).toEqual([writer.id]);
    expect(await linked({ except: ["topics", "writer"] })).toEqual([null]);
    expect(await linked({ values: { topics: [topics[1]] } })).toEqual([writer.id, topics[1].id]);
    expect(await counts()).toEqual(before);
  });

  it("links from the inverse side when asked, which is a version of each owner", async () => {
    const topic = await on.save(Topic, { name: "a" });
    const article = await on.save(Article, { title: "A", topics: [topic] });
    await on.versions.clone(topic);
    expect(await on.versions.count(article)).toBe(1);
    const copy = await on.versions.clone(topic, { relations: { articles: true } });
    expect((await on.versions.get(article, 2))!.changes).toEqual({
      topics: { old: [topic.id], new: [topic.id, copy.id] },
    });
  });

  it("copies a one-to-one that is named, and leaves one that is not with the original", async () => {
    const profile = await on.save(Profile, { bio: "Hello" });
    const writer = await on.save(Writer, { name: "Ann", profile });
    const copies = [await on.versions.clone(writer, { relations: { profile: true } }), await on.versions.clone(writer)];
    const [original, deep, shallow] = await on.find(
      Writer,
      { id: In(ids([writer, ...copies]) as number[]) },
      { profile: true },
    );
    expect([original.profile, shallow.profile]).toEqual([profile, null]);
    expect(deep.profile).toEqual({ id: profile.id + 1, bio: "Hello" });
  });

  it("copies a row that is reached twice once, and points references inside the graph at the copies", async () => {
    const outsider = await on.save(Article, { title: "outside" });
    const {
      writer,
      articles: [a, b],
    } = await writerOf({ title: "A" }, { title: "B" });
    await on.manager.save(Article, [
      { id: a.id, related: [b, outsider] },
      { id: b.id, related: [a] },
    ]);
    await on.manager.update(Writer, writer.id, { pinned: b });
    await on.save(Remark, { text: "twice", article: a, writer });

    const { id } = await on.versions.clone(writer, { relations: { articles: { remarks: true }, remarks: true } });
    const [copy] = await on.find(Writer, { id }, { pinned: true, remarks: { article: true } });
    const [a2, b2] = await on.find(Article, { writerId: id }, { related: true });
    expect(copy.pinned!.id).toBe(b2.id);
    expect([ids(a2.related), ids(b2.related)]).toEqual([ids([outsider, b2]), [a2.id]]);
    expect(copy.remarks.map((remark) => remark.article!.id)).toEqual([a2.id]);
    expect(await on.manager.countBy(Remark, { text: "twice" })).toBe(2);
  });

  it("follows an entity's declared relations and exempt fields, and ends at a cycle", async () => {
    const ring: Remark[] = [];
    for (const text of ["r0", "r1", "r2"]) ring.push(await on.save(Remark, { text, likes: 5, parent: ring.at(-1) }));
    await on.manager.update(Remark, ring[0].id, { parent: ring[2] });

    const copy = await on.versions.clone(ring[0]);
    const all = await on.find(Remark, { text: In(["r0", "r1", "r2"]) }, { parent: true });
    const copies = all.filter(({ id }) => !ids(ring).includes(id));
    expect(copies.map((each) => `${each.parent!.text}<${each.text} ${each.likes}`).sort()).toEqual([
      "r0<r1 0",
      "r1<r2 0",
      "r2<r0 0",
    ]);
    expect(ids(copies.map(({ parent }) => parent!))).toEqual(ids(copies));
    expect(ids(copies)).toContain(copy.id);

    const alone = await on.versions.clone(ring[1], { relations: {} });
    expect(await on.manager.countBy(Remark, { parent: { id: alone.id } })).toBe(0);
  });

  it("skips soft-deleted children unless asked", async () => {
    const { writer, articles } = await writerOf({ title: "kept" }, { title: "gone" });
    await on.manager.softDelete(Article, articles[1].id);
    const titles = async (withDeleted?: boolean) => {
      const { id } = await on.versions.clone(writer, { relations: { articles: true }, withDeleted });
      return (await on.find(Article, { writerId: id })).map(({ title, deletedAt }) => [title, deletedAt !== null]);
    };
    expect(await titles()).toEqual([["kept", false]]);
    expect(await titles(true)).toEqual([
      ["kept", false],
      ["gone", true],
    ]);
  });

  it("needs a key that is not generated", async () => {
    const { id: articleId } = await on.save(Article, { title: "A" });
    const page = await on.save(Page, { articleId, number: 1, text: "one" });
    await on.expectRefusal(() => on.versions.clone(page), "MISSING_VALUE", "Page", "number", "values");
    expect(await on.versions.clone(page, { values: { number: 2 } })).toEqual({ articleId, number: 2, text: "one" });
  });

  describe("with unique values in its children", () => {
    const relations = { articles: true };

    it("rolls back and names the entity and the column", async () => {
      const { writer } = await writerOf({}, { slug: "taken" });
      const call = () => on.versions.clone(writer, { relations });
      await on.expectRefusal(call, "UNIQUE_CONFLICT", "another Article has the same slug", "beforeClone");
    });

    it("leaves the caller's transaction usable", async () => {
      const { writer } = await writerOf({ slug: "in-transaction" });
      await on.dataSource.transaction(async (manager) => {
        await expect(new VersionRepository(manager).clone(writer, { relations })).rejects.toThrow(/slug/);
        await manager.update(Writer, writer.id, { name: "Went on" });
      });
      expect(await on.manager.countBy(Writer, { name: "Went on" })).toBe(1);
    });

    it("lets hooks change them, and shows hooks each source and copy", async () => {
      const { writer, articles } = await writerOf({ slug: "one" }, { slug: "two" });
      await on.manager.update(Writer, writer.id, { password: "secret" });
      const [before, after]: CloneEvent[][] = [[], []];
      const copy = await on.versions.clone(writer, {
        relations,
        beforeClone(event) {
          before.push(event);
          if (event.copy instanceof Article) event.copy.slug = `${event.source.slug}-copy`;
        },
        afterClone: (event) => after.push(event),
      });
      const copies = await on.find(Article, { writerId: copy.id });
      expect(copies.map(({ slug }) => slug)).toEqual(["one-copy", "two-copy"]);
      expect(await passwordOf(copy)).toBe("#secret");
      const seen = ({ source, copy, isChild }: CloneEvent) => [source.constructor, source.id, copy.id, isChild];
      const expected = (made: { id?: number }[]) =>
        [writer, ...articles].map((each, at) => [each.constructor, each.id, made[at].id, at > 0]);
      expect(before.map(seen)).toEqual(expected([{}, {}, {}]));
      expect(after.map(seen)).toEqual(expected([copy, ...copies]));
      expect(after[1].copy).toMatchObject({ writerId: copy.id, slug: "one-copy" });
    });
  });

  it("takes relations and links that a hook sets", async () => {
    const { writer: other } = await writerOf();
    const topic = await on.save(Topic, { name: "new" });
    const {
      articles: [article],
    } = await writerOf({});
    for (const change of [{ writerId: other.id }, { writer: other }, { writer: null }]) {
      const { id } = await on.versions.clone(article, {
        beforeClone: ({ copy }) => Object.assign(copy, change, { topics: [topic] }),
      });
      const writerId = change.writer === null ? null : other.id;
      expect(await on.find(Article, { id }, { topics: true })).toMatchObject([
        { writerId, topics: [{ id: topic.id }] },
      ]);
    }
  });

  it("writes nothing, not even what a hook wrote, when a hook throws", async () => {
    const { writer } = await writerOf({});
    const before = await rawRows(on.dataSource);
    const afterClone = async ({ manager, isChild }: CloneEvent) => {
      await manager.insert(Topic, { name: "from a hook" });
      if (isChild) throw new Error("No");
    };
    await expect(on.versions.clone(writer, { relations: { articles: true }, afterClone })).rejects.toThrow("No");
    expect(await rawRows(on.dataSource)).toEqual(before);
  });

  it("announces each copy after the commit, and none after a rollback", async () => {
    const { writer, articles } = await writerOf({});
    const events: RecordCopied[] = [];
    const stop = on.versions.on("cloned", (event) => events.push(event));
    const run = (fail: boolean) =>
      on.dataSource.transaction(async (manager) => {
        const copy = await new VersionRepository(manager).clone(writer, { relations: { articles: true } });
        expect(events).toEqual([]);
        if (fail) throw new Error("No");
        return copy;
      });
    await expect(run(true)).rejects.toThrow("No");
    const copy = await run(false).finally(stop);
    const [child] = await on.find(Article, { writerId: copy.id });
    expect(events).toEqual([
      { source: { entity: "Writer", key: { id: writer.id } }, target: { entity: "Writer", key: { id: copy.id } } },
      {
        source: { entity: "Article", key: { id: articles[0].id } },
        target: { entity: "Article", key: { id: child.id } },
      },
    ]);
  });

  it("refuses bad input", async () => {
    const { writer } = await writerOf();
    const refuses = (options: any, code: string, ...words: string[]) =>
      on.expectRefusal(() => on.versions.clone(writer, options), code, ...words);
    await on.expectRefusal(() => on.versions.clone([Writer, 999_999]), "RECORD_NOT_FOUND", "Writer 999999");
    await on.expectRefusal(() => on.versions.clone(new Writer()), "MISSING_KEY", "Writer");
    await refuses({ relation: {} }, "INVALID_OPTION", "relation");
    await refuses({ relations: ["articles"] }, "INVALID_OPTION", "relations");
    await refuses({ relations: { articles: { title: true } } }, "UNKNOWN_FIELD", "title", "Article");
    await refuses({ except: ["nmae"] }, "UNKNOWN_FIELD", "nmae");
    await refuses({ except: ["name"] }, "MISSING_VALUE", "name");
    await refuses({ values: { nmae: "" } }, "UNKNOWN_FIELD", "nmae");
    await refuses({ values: { pinned: { id: 999_999 } } }, "MISSING_RELATION", "Writer.pinned", "Article 999999");
    await refuses({ beforeClone: 1 }, "INVALID_OPTION", "beforeClone");
    await refuses({ files: { name: {} } }, "INVALID_OPTION", "files");
    await refuses({ into: "other" }, "INVALID_OPTION", "into");
  });

  it("sends as many queries for 100 children as for 3, and keeps 600 under their own parents", async () => {
    const cloned = async (count: number) => {
      const { writer } = await writerOf();
      const titles = Array.from({ length: count }, (_, at) => `n${at}`);
      await on.manager
        .createQueryBuilder()
        .insert()
        .into(Article)
        .values(titles.map((title) => ({ title, writerId: writer.id })))
        .updateEntity(false)
        .execute();
      const articles = await on.find(Article, { writerId: writer.id });
      await on.manager.insert(
        Page,
        articles.map(({ id, title }) => ({ articleId: id, number: 1, text: title })),
      );
      let id!: number;
      const queries = await on.queries(
        async () => ({ id } = await on.versions.clone(writer, { relations: { articles: { pages: true } } })),
      );
      const copies = await on.find(Article, { writerId: id }, { pages: true });
      expect(copies.map(({ title, pages }) => [title, pages[0].text])).toEqual(titles.map((title) => [title, title]));
      return queries;
    };
    const few = await cloned(3);
    expect(await cloned(100)).toBe(few);
    expect(await cloned(600)).toBeLessThan(3 * few);
  }, 120_000);

  it("does not go row by row through children that form a chain", async () => {
    const article = await on.save(Article, { title: "chain" });
    const keys = Array.from({ length: 150 }, () => crypto.randomUUID());
    await on.manager.insert(
      Remark,
      keys.map((id, at) => ({ id, text: `${at}`, article, parent: at ? { id: keys[at - 1] } : null })),
    );
    let id!: number;
    const queries = await on.queries(
      async () => ({ id } = await on.versions.clone(article, { relations: { remarks: {} } })),
    );
    const copies = await on.find(Remark, { article: { id } }, { parent: { article: true } });
    expect(copies.filter(({ text, parent }) => parent?.article!.id === id && +parent.text === +text - 1)).toHaveLength(
      149,
    );
    expect(queries).toBeLessThan(75);
  });
});
