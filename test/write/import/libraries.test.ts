import { DataSource, type DataSourceOptions, Table, type TableColumnOptions } from "typeorm";
import { type VersionRepository, withoutVersioning, withVersioning } from "typeorm-versioned";
import { commandLine } from "../../integrations/command-line";
import { describeEachDatabase } from "../../support/databases";
import { BLOG, day, outline, Post, rowsOf } from "./blog";

describeEachDatabase("importing the table of another library", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(BLOG));
  });
  const cli = commandLine(
    () => new DataSource(withVersioning({ ...db.options(), entities: BLOG } as DataSourceOptions)),
  );
  const TIME = db.kind === "postgres" ? "timestamp" : "datetime";
  const JSON_TYPE = db.kind === "postgres" ? "jsonb" : "text";
  const at = (number: number) => `2020-01-0${number} 00:00:00`;
  const get = async (key: number, number: number) => (await versions.get([Post, key], number))!;

  /** Each row gets the next `id`. */
  async function fill(name: string, types: Record<string, string>, rows: unknown[][]) {
    const columns = Object.entries({ id: "integer", ...types }).map(([name, type]): TableColumnOptions => ({
      name,
      type,
      isNullable: true,
    }));
    const runner = dataSource.createQueryRunner();
    await runner.createTable(new Table({ name, columns })).finally(() => runner.release());
    const { driver } = dataSource;
    for (const [index, row] of rows.entries()) {
      const values = [index + 1, ...row].map((each) =>
        each && typeof each === "object" ? JSON.stringify(each) : each,
      );
      const marks = values.map((_, place) => driver.createParameter("value", place));
      await dataSource.query(`INSERT INTO ${driver.escape(name)} VALUES (${marks.join(", ")})`, values);
    }
  }

  it("turns PaperTrail's states before into states after", async () => {
    const published = await withoutVersioning(() =>
      dataSource.manager.save(Post, { title: "Live", publishedAt: day(9) }),
    );
    const a = { id: 101, title: "A", rank: 1, password: "hunter2", publishedAt: null, settings: { wide: true } };
    const [b, c] = ["B", "C"].map((title) => ({ ...a, title }));
    const types = { item_type: "text", item_id: "bigint", event: "text", whodunnit: "text", created_at: TIME };
    await fill("versions", { ...types, object: "text", object_changes: JSON_TYPE, ip: "text" }, [
      ["Post", 101, "create", "7", at(1), null, { id: [null, 101], title: [null, "A"] }, "::1"],
      ["Post", 101, "update", "8", at(2), a, null, null],
      ["Post", 101, "publish", null, at(2), b, { title: ["B", "C"] }, null],
      ["Post", 101, "destroy", "7", at(3), c, null, null],
      ["Blog::Article", published.id, "update", "7", at(4), { id: published.id, title: "Old" }, null, null],
      ["Post", 102, "update", "7", at(4), "---\nid: 102\ntitle: YAML\n", null, null],
      ["Comment", 1, "create", "7", at(4), null, null, null],
      ["Post", null, "create", "7", at(4), null, null, null],
    ]);
    const command = "import --from PaperTrail --type Blog::Article=post --actor-type user";
    expect(await cli(command)).toMatchObject({ code: 4, out: expect.stringContaining("Imported 5 versions.\n3 rows") });
    expect((await cli(`${command} --json`)).json).toEqual({
      ...{ imported: 0, present: 5, skipped: 3 },
      reasons: [
        { reason: "unknownEntity", count: 1, examples: ["versions, type Comment"] },
        { reason: "noKey", count: 1, examples: ["versions, type Post"] },
        { reason: "unreadable", count: 1, examples: ["versions, id 6"] },
      ],
    });
    expect(await outline(versions, 101)).toEqual(["1 create A", "2 update B", "3 update C", "4 delete C"]);
    expect(await get(101, 1)).toMatchObject({
      createdAt: day(1),
      actorType: "user",
      actorId: "7",
      metadata: { ip: "::1" },
    });
    expect((await get(101, 1)).toEntity()).toMatchObject({ rank: 1, settings: { wide: true } });
    expect((await get(101, 2)).changes).toEqual({ title: { old: "A", new: "B" } });
    expect((await get(101, 3)).metadata).toEqual({ event: "publish" });
    expect((await get(published.id, 1)).changes).toEqual({ title: { old: "Old", new: "Live" } });
    expect(JSON.stringify(await rowsOf(dataSource))).not.toContain("hunter2");
  });

  it("lays the rows of laravel-versionable over each other, trashed ones too", async () => {
    const types = { versionable_type: "text", versionable_id: "bigint", user_id: "bigint", contents: JSON_TYPE };
    const first = { title: "A", rank: "1", settings: '{"wide":true}', publishedAt: "2020-01-05 10:00:00" };
    await fill("laravel_versions", { ...types, created_at: TIME, deleted_at: TIME }, [
      ["App\\Models\\Post", 201, null, { title: "B" }, at(3), null],
      ["App\\Models\\Post", 201, 7, first, at(1), null],
      ["App\\Models\\Post", 201, 8, { rank: 2 }, at(2), at(5)],
    ]);
    const source = { from: "laravel-versionable", table: "laravel_versions", timeZone: "Asia/Tokyo" } as const;
    expect(await versions.import(source)).toMatchObject({ imported: 3, skipped: 0 });
    expect(await outline(versions, 201)).toEqual(["1 baseline A", "2 update A", "3 update B"]);
    expect(await versions.count([Post, 201])).toBe(2);
    expect(await get(201, 1)).toMatchObject({ actorId: "7", createdAt: new Date("2019-12-31T15:00:00Z") });
    const latest = await get(201, 3);
    expect(latest.toEntity()).toMatchObject({ title: "B", rank: 2, settings: { wide: true } });
    expect(latest.state.publishedAt).toMatch(/^2020-01-05.10:00:00/);
  });

  it("reads the entities that typeorm-versions has serialized", async () => {
    const post = { id: 301, title: "A", publishedAt: day(5), tags: [{ id: 4 }], remarks: [{ id: 9, text: "Hi" }] };
    await fill(
      "version",
      { itemType: "text", itemId: "text", event: "text", owner: "text", object: "text", timestamp: TIME },
      [
        ["Post", "301", "INSERT", "system", post, at(1)],
        ["Remark", "9", "INSERT", "system", { id: 9, text: "Hi", post }, at(1)],
        ["Post", "301", "UPDATE", "ann", { id: 301, title: "B" }, at(2)],
        ["Post", "301", "REMOVE", "system", { id: 301, title: "B" }, at(3)],
        ["Post", "undefined", "UPDATE", "system", { title: "?" }, at(3)],
      ],
    );
    const result = await versions.import({ from: "typeorm-versions", timeZone: "UTC" }, { batchSize: 2 });
    expect(result).toMatchObject({ imported: 4, reasons: [{ reason: "noKey", examples: ["version, id 5"] }] });
    expect(await outline(versions, 301)).toEqual(["1 create A", "2 update B", "3 delete B"]);
    expect((await get(301, 1)).toEntity()).toMatchObject({ publishedAt: day(5), tags: [{ id: 4 }] });
    expect(await get(301, 1)).toMatchObject({ actorId: null, createdAt: day(1) });
    expect((await get(301, 2)).state).toEqual({ id: 301, title: "B" });
    expect((await get(301, 2)).actorId).toBe("ann");
    expect((await versions.get(["Remark", 9], 1))!.state).toEqual({ id: 9, text: "Hi", postId: 301 });
  });

  it("goes through more records than it reads at once", async () => {
    const rows = Array.from({ length: 130 }, (_, index) => ["Post", 1000 + index, { title: "A" }, at(1)]);
    await fill("many", { versionable_type: "text", versionable_id: "text", contents: "text", created_at: TIME }, rows);
    expect(await versions.import({ from: "laravel-versionable", table: "many" })).toMatchObject({
      imported: 130,
      present: 0,
    });
  });

  it.each([
    [{ from: "envers" }, `"from" must be one of`],
    [{ from: "typeorm-auditing" }, `needs both "table" and "entity"`],
    [{ from: "paper-trail", table: "nothing" }, `no table "nothing"`],
    [{ from: "paper-trail", table: "post" }, `no column "created_at"`],
    [{ from: "paper-trail", timeZone: "Mars" }, `"timeZone"`],
  ])("refuses %j", async (source, words) => {
    const message = expect.stringContaining(words);
    await expect(versions.import(source as never)).rejects.toMatchObject({ code: "INVALID_OPTION", message });
  });
});
