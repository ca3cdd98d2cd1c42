import { DataSource, EntitySchema, type EntitySchemaColumnOptions } from "typeorm";
import { type RecordCopied, VersionRepository, withVersioning } from "typeorm-versioned";
import { type DatabaseKind, selectedKinds } from "../../support/database-kinds";
import { describeEachDatabase, typeormMajor } from "../../support/databases";
import { expectError } from "../../support/refusals";
import { rawRows } from "../../support/table-dump";
import { throwawayDatabase } from "../../support/throwaway-database";
import { Fixture, ids } from "./fixture";
import { Article, Page, publishing, Topic, Writer } from "./publishing";

/** One entity, as an application declares it for each kind of database. */
function sample(kind: DatabaseKind, more: Record<string, EntitySchemaColumnOptions> = {}) {
  return new EntitySchema<any>({
    name: "sample",
    columns: {
      code: { type: "varchar", length: 20, primary: true },
      flag: { type: Boolean },
      big: { type: "bigint", name: `big_on_${kind}` },
      price: { type: "decimal", precision: 12, scale: 2 },
      at: { type: kind === "postgres" ? "timestamptz" : "datetime", ...(kind !== "sqlite" && { precision: 3 }) },
      day: { type: "date" },
      bytes: { type: kind === "postgres" ? "bytea" : "blob" },
      document: { type: kind === "postgres" ? "jsonb" : "simple-json" },
      text: { type: "text", nullable: true },
      ...more,
    },
  });
}

describeEachDatabase("clone() into another DataSource", (db) => {
  const Sample = sample(db.kind, { local: { type: Number, default: 1 } });
  const on = new Fixture(db, [...publishing, Sample]);
  // Each kind of database is the source once and the target once.
  const kinds = selectedKinds();
  const otherKind = kinds[(kinds.indexOf(db.kind) + 1) % kinds.length];
  const database = throwawayDatabase(otherKind, typeormMajor);
  let other: DataSource;
  let plain: DataSource;

  beforeAll(async () => {
    await database.create();
    const options = { ...database.options(), entities: [...publishing, sample(otherKind)] };
    other = await new DataSource(withVersioning({ ...options, synchronize: true })).initialize();
    plain = await new DataSource(options).initialize();
    // So that equal keys on both sides prove nothing.
    await other.manager.insert(Writer, [{ name: "x" }, { name: "y" }, { name: "z" }]);
  }, 120_000);
  afterAll(async () => {
    await Promise.all([other?.destroy(), plain?.destroy()]);
    await database.drop();
  }, 120_000);

  async function family() {
    const writer = await on.save(Writer, { name: "Ann", password: "secret" });
    const article = await on.save(Article, { title: "A", attachments: ["a", "b"], writer });
    await on.save(Page, { articleId: article.id, number: 1, text: "one" });
    await on.manager.update(Writer, writer.id, { pinned: article });
    return writer;
  }
  const relations = { articles: { pages: true } };

  it.each(["with", "without"])("copies a graph to a DataSource %s the plugin", async (plugin) => {
    const writer = await family();
    const before = await rawRows(on.dataSource);
    const events: RecordCopied[] = [];
    const stop = on.versions.on("cloned", (event) => events.push(event));
    const { id } = await on.versions
      .clone(writer, { relations, into: plugin === "with" ? other : plain })
      .finally(stop);

    const copy = await other.manager.findOneOrFail(Writer, {
      where: { id },
      relations: { ...relations, pinned: true },
    });
    expect(copy).toMatchObject({
      name: "Ann",
      pinned: { id: copy.articles[0].id },
      articles: [{ title: "A", attachments: ["a", "b"], pages: [{ text: "one" }] }],
    });
    expect(await other.query(`SELECT password FROM writer WHERE id = ${id}`)).toEqual([{ password: "#secret" }]);
    expect(await new VersionRepository(other).count(copy)).toBe(plugin === "with" ? 1 : 0);
    expect(events.map(({ target }) => target.entity)).toEqual(["Writer", "Article", "Page"]);
    expect(await rawRows(on.dataSource)).toEqual(before);
  });

  it.each(["with", "without"])("leaves nothing behind in a DataSource %s the plugin when it fails", async (plugin) => {
    const article = await on.save(Article, { title: "A", cover: "a" });
    const before = await rawRows(other);
    const cover = { copy: () => "b", remove: jest.fn() };
    const afterClone = () => Promise.reject(new Error("No"));
    const into = plugin === "with" ? other : plain;
    await expect(on.versions.clone(article, { into, files: { cover }, afterClone })).rejects.toThrow("No");
    expect(await rawRows(other)).toEqual(before);
    expect(cover.remove.mock.calls).toEqual([["b"]]);
  });

  it("joins the transaction of a manager that has the plugin", async () => {
    const writer = await family();
    const before = await rawRows(other);
    const failing = other.transaction(async (into) => {
      const { id } = await on.versions.clone(writer, { into, relations });
      throw new Error(`Found ${await into.countBy(Writer, { id })}`);
    });
    await expect(failing).rejects.toThrow("Found 1");
    expect(await rawRows(other)).toEqual(before);
    await plain.transaction((into) =>
      expectError(() => on.versions.clone(writer, { into }), "NOT_SET_UP", "transaction"),
    );
  });

  it("carries values over, keeps a key that is not generated, and reports a column that has no place", async () => {
    const values = {
      code: "k",
      flag: true,
      at: new Date("2024-03-31T01:30:00.123Z"),
      day: "2024-02-29",
      bytes: Buffer.from([0xff, 0]),
      document: { a: [1, null, "ü"] },
      text: "it's 🎉 :x ?",
    };
    await on.manager.insert(Sample, { ...values, big: "9007199254740993", price: "1234567890.05" });
    await expectError(
      () => on.versions.clone([Sample, "k"], { into: other }),
      "SCHEMA_MISMATCH",
      "sample.local",
      "except",
    );
    const copy = await on.versions.clone([Sample, "k"], { into: other, except: ["local"] });
    expect(copy).toMatchObject(values);
    expect(Number(copy.price)).toBe(1234567890.05);
    const text = otherKind === "mariadb" ? "char" : "text";
    expect(await other.query(`SELECT CAST(big_on_${otherKind} AS ${text}) AS big FROM sample`)).toEqual([
      { big: "9007199254740993" },
    ]);
  });

  describe("where the target of a link is missing", () => {
    let article: Article;
    let shared: Topic;
    beforeAll(async () => {
      const topics = [await on.save(Topic, { name: "on both sides" }), await on.save(Topic, { name: "only here" })];
      shared = await other.manager.save(Topic, { name: "on both sides" });
      expect(shared.id).toBe(topics[0].id);
      await on.manager.insert(
        Writer,
        Array.from({ length: 30 }, () => ({ name: "only here" })),
      );
      article = await on.save(Article, { title: "A", topics, writer: await on.save(Writer, { name: "only here" }) });
    });

    it("fails and names it", async () => {
      const before = await rawRows(other);
      const clone = (except: ("writer" | "topics")[]) => () => on.versions.clone(article, { into: other, except });
      await expectError(
        clone(["topics"]),
        "MISSING_RELATION",
        "Article.writer",
        `Writer ${article.writerId}`,
        "unlink",
      );
      await expectError(clone(["writer"]), "MISSING_RELATION", "Article.topics", `Topic ${article.topics[1].id}`);
      expect(await rawRows(other)).toEqual(before);
    });

    it("leaves it out on request, and keeps the links whose targets are there", async () => {
      const { id } = await on.versions.clone(article, { into: other, onMissing: "unlink" });
      const copy = await other.manager.findOneOrFail(Article, { where: { id }, relations: { topics: true } });
      expect([copy.writerId, ids(copy.topics)]).toEqual([null, [shared.id]]);
    });

    it("still fails for a reference that cannot be empty", async () => {
      const [{ id: articleId }] = (
        await on.manager.save(
          Article,
          Array.from({ length: 20 }, () => ({ title: "B" })),
        )
      ).slice(-1);
      const page = await on.save(Page, { articleId, number: 1, text: "one" });
      await expectError(
        () => on.versions.clone(page, { into: other, onMissing: "unlink" }),
        "MISSING_RELATION",
        "Page.article",
      );
    });
  });
});
