import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { Author, Blog, entities, Post, Translation } from "../fixtures/translated-posts";

describeEachDatabase("bad use, which writes nothing", (db) => {
  const blog = new Blog(db);
  let post: Post;
  beforeAll(async () => void (post = await blog.post("A", "B")));

  const call =
    (name: string, ...parameters: unknown[]) =>
    () =>
      (blog.versions as any)[name](...parameters);
  const SELECTING = ["diff", "revert", "branch", "fork"];

  describe.each(["history", "count", "get", ...SELECTING])("%s()", (name) => {
    const on = (record: unknown) => (["history", "count"].includes(name) ? call(name, record) : call(name, record, 1));

    it("refuses an entity that is not versioned", async () => {
      await blog.expectRefusal(on([Author, 1]), "NOT_VERSIONED", "Author", "@Versioned");
      await blog.expectRefusal(on(Object.assign(new Author(), { id: 1 })), "NOT_VERSIONED", "Author");
    });

    it("refuses a record without a whole key", async () => {
      await blog.expectRefusal(on(new Post()), "MISSING_KEY", "Post", "id");
      await blog.expectRefusal(on([Post, undefined]), "MISSING_KEY", "Post");
      await blog.expectRefusal(on([Translation, { page: "home" }]), "MISSING_KEY", "Translation", "language");
    });

    it("refuses what is no record", async () => {
      for (const value of [null, 1, [Post]]) await blog.expectRefusal(on(value), "INVALID_ARGUMENT");
      await blog.expectRefusal(on({ id: 1 }), "NOT_VERSIONED", "[Entity, key]");
    });
  });

  it.each(SELECTING)("%s() refuses an unknown version", async (name) => {
    await blog.expectRefusal(call(name, post, 99), "VERSION_NOT_FOUND", `Post ${post.id}`, "99");
    await blog.expectRefusal(call(name, post, { label: "final" }), "VERSION_NOT_FOUND", "final");
    await blog.expectRefusal(call(name, [Post, 9999], "latest"), "VERSION_NOT_FOUND", "Post 9999");
  });

  it.each(["get", ...SELECTING])("%s() refuses another record's version, and what is no selector", async (name) => {
    const foreign = await blog.versions.get(await blog.post("Other"), 1);
    await blog.expectRefusal(call(name, post, foreign), "FOREIGN_VERSION", `Post ${post.id}`);
    for (const selector of [undefined, "last", 1.5, new Date(NaN)]) {
      await blog.expectRefusal(call(name, post, selector), "INVALID_ARGUMENT");
    }
  });

  it.each([
    ["history", [{ field: "titel" }]],
    ["diff", [1, 2, { ignore: ["titel"] }]],
    ["revert", [1, { fields: ["titel"] }]],
    ["revert", [1, { values: { titel: "C" } }]],
    ["branch", [1, { values: { titel: "C" } }]],
    ["fork", [1, { values: { titel: "C" } }]],
  ])("%s() refuses the unknown field in %j", (name, rest) =>
    blog.expectRefusal(call(name, post, ...rest), "UNKNOWN_FIELD", "Post", "titel"),
  );

  it.each([
    ["history", [{ limit: 1 }], "limit"],
    ["history", [{ take: -1 }], "take"],
    ["history", [{ order: "sideways" }], "order"],
    ["history", [{ from: "yesterday" }], "from"],
    ["revert", [1, { field: ["title"] }], "field"],
    ["revert", [1, { fields: "title" }], "fields"],
    ["fork", [1, { value: {} }], "value"],
  ])("%s() refuses the options in %j", (name, rest, word) =>
    blog.expectRefusal(call(name, post, ...rest), "INVALID_OPTION", word),
  );

  it("refuses to backfill or query an entity that is not versioned", async () => {
    await blog.expectRefusal(call("backfill", Author), "NOT_VERSIONED", "Author");
    await blog.expectRefusal(call("createQueryBuilder", "v", Author), "NOT_VERSIONED", "Author");
  });

  it("refuses an unknown property of the context", () =>
    blog.expectRefusal(
      () => withVersionContext({ user: "editor" } as any, () => blog.post("A")),
      "INVALID_OPTION",
      "user",
    ));

  it("refuses a DataSource that was not set up", async () => {
    const plain = await db.connectPlain(entities);
    await blog.expectRefusal(() => new VersionRepository(plain).history(post), "NOT_SET_UP", "withVersioning");
  });

  it.each(["only", "except"])("refuses an unknown field in %s, at the latest on the first write", async (option) => {
    @Entity("author")
    @Versioned({ [option]: ["nmae"] })
    class Misspelt {
      @PrimaryGeneratedColumn() id!: number;
      @Column() name!: string;
    }
    const write = async () => (await db.connect([Misspelt])).dataSource.manager.insert(Misspelt, { name: "user-1" });
    await blog.expectRefusal(write, "UNKNOWN_FIELD", "Misspelt", "nmae");
  });

  it("refuses reads and writes while the version table is missing", async () => {
    const { dataSource, versions } = await db.connect(entities, { table: { name: "absent" } });
    const calls = [
      () => dataSource.manager.save(Post, { title: "New" }),
      () => dataSource.manager.update(Post, post.id, { title: "C" }),
      () => dataSource.manager.delete(Post, post.id),
      () => versions.history(post),
      () => versions.count(post),
      () => versions.revert(post, 1),
      () => versions.backfill(),
    ];
    for (const each of calls) await blog.expectRefusal(each, "MISSING_TABLE", "absent", /migration/);
  });
});

describe("withVersioning()", () => {
  const options = { type: "better-sqlite3", database: ":memory:", entities } as const;

  it.each(["mssql", "oracle", "mongodb", "cockroachdb"])("refuses the %s driver", (type) =>
    expectError(() => withVersioning({ type } as any), "UNSUPPORTED_DRIVER", type, "postgres"),
  );

  it("refuses an unknown option", () =>
    expectError(() => withVersioning(options, { tabel: {} } as any), "INVALID_OPTION", "tabel"));

  it("returns new options and leaves the given ones alone", () => {
    const given = Object.freeze({ ...options, entities: Object.freeze([...entities]) as any });
    expect(new DataSource(withVersioning(given)).options.entities).toHaveLength(entities.length + 1);
    expect(given).toEqual(options);
  });
});
