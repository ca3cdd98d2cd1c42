import { gzipSync } from "node:zlib";
import { type DataSource, Entity, ManyToOne, PrimaryColumn } from "typeorm";
import { EntityVersion, type VersionRepository, withoutVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { BLOG, day, entry, outline, Post, rowsOf } from "./blog";

@Entity()
class Approval {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => EntityVersion) approved!: EntityVersion;
}

describeEachDatabase("importing entries", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  beforeAll(async () => {
    ({ dataSource, versions } = await db.open([...BLOG, Approval], { storage: "diff" }));
  });
  const unrecorded = (title: string) => withoutVersioning(() => dataSource.manager.save(Post, { title }));

  it("keeps their times, actors and notes, works out their changes, and stores no ignored field", async () => {
    const entries = [
      { ...entry(1001, "create", "A", 1), values: { title: "A", password: "hunter2", tags: [3] }, actor: "ann" },
      { ...entry(1001, "update", "B", 2), actor: { type: "user", id: 7 }, comment: "Why", metadata: { ip: "x" } },
      { entity: "post", key: 1001, event: "delete", createdAt: "2020-01-03T01:00:00+01:00" } as const,
    ];
    expect(await versions.import(entries, { dryRun: true })).toMatchObject({ imported: 3 });
    expect(await outline(versions, 1001)).toEqual([]);
    expect(await versions.import(entries)).toEqual({ imported: 3, present: 0, skipped: 0, reasons: [] });
    expect(await outline(versions, 1001)).toEqual(["1 create A", "2 update B", "3 delete B"]);
    const second = (await versions.get([Post, 1001], day(2)))!;
    expect(second).toMatchObject({ createdAt: day(2), actorType: "user", actorId: "7", comment: "Why" });
    expect([second.metadata, second.changes]).toEqual([{ ip: "x" }, { title: { old: "A", new: "B" } }]);
    expect(JSON.stringify(await rowsOf(dataSource))).not.toContain("hunter2");
    expect(await versions.import(entries, { batchSize: 1 })).toMatchObject({ imported: 0, present: 3 });
  });

  it("puts them before the history that exists, in any order and any batches", async () => {
    const { id } = await unrecorded("C");
    await dataSource.manager.update(Post, id, { title: "D" });
    await versions.revert([Post, id], 1);
    await versions.label([Post, id], 2, "fourth");
    const other = await dataSource.manager.save(Post, { title: "Other" });
    const [{ changesetId }] = await versions.history([Post, other.id]);

    const entries = [entry(id, "update", "C", 3), entry(id, "create", "A", 1), entry(id, "update", "B", 2)];
    expect(await versions.import(entries, { batchSize: 1 })).toMatchObject({ imported: 3 });
    expect(await outline(versions, id)).toEqual([
      ...["1 create A", "2 update B", "3 update C"],
      ...["4 baseline C", "5 update D", "6 revert C"],
    ]);
    const get = async (number: number) => (await versions.get([Post, id], number))!;
    expect((await get(3)).changes).toEqual({ title: { old: "B", new: "C" } });
    expect(await get(5)).toMatchObject({ label: "fourth", state: { rank: 7 } });
    expect((await get(6)).sourceId).toBe((await get(4)).id);
    const titleAt = async (when: Date | string) =>
      (await versions.asOf(Post, when, "p").where("p.id = :id", { id }).getOne())?.title;
    expect([await titleAt(day(2)), await titleAt((await get(1)).changesetId), await titleAt(changesetId)]).toEqual([
      "B",
      "A",
      "C",
    ]);
    await dataSource.manager.update(Post, id, { title: "E" });
    expect((await outline(versions, id)).at(-1)).toBe("7 update E");
  });

  it("lists changesets, an actor's versions and deletions by their times, page by page", async () => {
    const gone = (key: number, on: number) => ({ ...entry(key, "delete", "A", on), actor: "eve" });
    await versions.import([gone(1011, 12), gone(1012, 13)]);
    await versions.import([gone(1013, 11), gone(1014, 12)]);
    async function timesOf(
      next: (cursor?: string) => Promise<{ items: { createdAt: Date }[]; cursor: string | null }>,
    ) {
      const times: Date[] = [];
      for (let cursor: string | null | undefined; cursor !== null;) {
        const page = await next(cursor);
        times.push(...page.items.map(({ createdAt }) => createdAt));
        cursor = page.cursor;
      }
      return times;
    }
    const expected = [13, 12, 12, 11].map(day);
    expect(await timesOf((cursor) => versions.changesets({ actor: "eve", take: 1, cursor }))).toEqual(expected);
    expect(await timesOf((cursor) => versions.deleted(Post, { take: 1, cursor }))).toEqual([...expected, day(3)]);
    const byEve = async (before?: string) => {
      const items = await versions.byActor("eve", { take: 2, before });
      return { items, cursor: items.at(-1)?.id ?? null };
    };
    expect(await timesOf(byEve)).toEqual(expected);
    const all = await timesOf((cursor) => versions.changesets({ take: 2, cursor }));
    expect(all).toEqual(all.toSorted((first, second) => +second - +first));
    expect(all).toHaveLength((await versions.changesets({ take: 100 })).items.length);
  });

  it("keeps each of several entries that have one time", async () => {
    const entries = ["B", "A", "B"].map((title) => entry(1002, "update", title, 1));
    await versions.import(entries, { batchSize: 2 });
    expect(await versions.import(entries)).toMatchObject({ imported: 0, present: 3 });
    expect(await outline(versions, 1002)).toEqual(["1 update B", "2 update A", "3 update B"]);
    expect((await versions.import([entry(1002, "update", "Z", 1)])).reasons).toEqual([
      { reason: "conflict", count: 1, examples: ["Entry 1"] },
    ]);
  });

  it("leaves out what the history covers, and tells an earlier record under the key from the same one", async () => {
    const post = await dataSource.manager.save(Post, { title: "New" });
    const draft = await versions.draft(Object.assign(new Post(), post, { title: "Drafted" }));
    const result = await versions.import([
      entry(post.id, "create", "Old", 1),
      entry(post.id, "delete", "Old", 2),
      entry(post.id, "create", "New", 3),
      { ...entry(post.id, "update", "New", 1), createdAt: new Date(Date.now() + 5000) },
    ]);
    expect(result).toMatchObject({ imported: 2, skipped: 2, reasons: [{ reason: "overlap", count: 2 }] });
    expect(await outline(versions, post.id)).toEqual(["1 create Old", "2 delete Old", "3 create New"]);
    expect(await versions.count([Post, post.id])).toBe(1);
    expect(await versions.drafts([Post, post.id])).toMatchObject([{ state: draft.state }]);
  });

  it("does not move a version that a row refers to", async () => {
    const { id } = await unrecorded("A");
    await dataSource.manager.update(Post, id, { title: "B" });
    await dataSource.manager.save(Approval, { id: 1, approved: (await versions.get([Post, id], 2))! });
    expect(await versions.import([entry(id, "create", "A", 1)])).toMatchObject({ reasons: [{ reason: "referenced" }] });
    expect(await outline(versions, id)).toEqual(["1 baseline A", "2 update B"]);
  });

  it("leaves out the fields that were redacted since", async () => {
    const { id } = await unrecorded("secret");
    await versions.snapshot([Post, id]);
    await versions.redact([Post, id], ["title"], { values: { title: "gone" } });
    await versions.import([entry(id, "create", "secret", 1)]);
    expect((await outline(versions, id))[0]).toBe("1 create undefined");
  });

  it("runs beside writers of the same records", async () => {
    const posts = [await unrecorded("0"), await unrecorded("0")];
    for (const { id } of posts) await dataSource.manager.update(Post, id, { title: "1" });
    const entries = [1, 2, 3, 4, 5, 6].flatMap((on) => posts.map(({ id }) => entry(id, "update", `old ${on}`, on)));
    const write = async ({ id }: Post) => {
      for (let title = 2; title <= 9; title++) await dataSource.manager.update(Post, id, { title: `${title}` });
    };
    await Promise.all([versions.import(entries, { batchSize: 2 }), ...posts.map(write)]);
    const titles = [..."123456"].map((on) => `old ${on}`).concat([..."0123456789"]);
    for (const { id } of posts) {
      const found = (await outline(versions, id)).map((each) => each.replace(/ \w+/, ""));
      expect(found).toEqual(titles.map((title, at) => `${at + 1} ${title}`));
    }
  });

  it("reports progress, and stops at a signal", async () => {
    const stop = new AbortController();
    const onProgress = jest.fn(() => stop.abort());
    const entries = [1, 2, 3].map((on) => entry(1003, "update", `${on}`, on));
    await expect(versions.import(entries, { batchSize: 2, onProgress, signal: stop.signal })).rejects.toThrow("abort");
    expect(onProgress.mock.calls).toEqual([[{ entityType: "versions", done: 2, total: 3 }]]);
    expect(await versions.import(entries)).toMatchObject({ imported: 1, present: 2 });
  });

  it.each<[object, string, string]>([
    [{ createdAt: "2020-01-01 10:00" }, "INVALID_ARGUMENT", "createdAt"],
    [{ createdAt: "2020-02-30T10:00:00Z" }, "INVALID_ARGUMENT", "createdAt"],
    [{ createdAt: new Date("2999-01-01") }, "INVALID_ARGUMENT", "future"],
    [{ event: "edit" }, "INVALID_ARGUMENT", "event"],
    [{ values: { titel: "A" } }, "UNKNOWN_FIELD", "titel"],
    [{ values: { id: 5 } }, "INVALID_ARGUMENT", "another key"],
    [{ key: undefined }, "MISSING_KEY", "id"],
    [{ entity: "Nothing" }, "NOT_VERSIONED", "Nothing"],
    [{ user: "ann" }, "INVALID_OPTION", "user"],
  ])("names an entry with %j, and writes nothing of its batch", async (fault, code, words) => {
    const entries = [entry(1004, "create", "A", 1), { ...entry(1004, "update", "B", 2), ...fault }];
    const message = expect.stringMatching(`^Entry 2.*${words}`);
    await expect(versions.import(entries)).rejects.toMatchObject({ code, message });
    expect(await outline(versions, 1004)).toEqual([]);
  });

  (db.kind === "postgres" ? it : it.skip)("names an entry whose text the database cannot store", async () => {
    const entries = [entry(1004, "create", "A", 1), entry(1004, "update", "B\0", 2)];
    await expect(versions.import(entries)).rejects.toThrow("Entry 2 holds a NUL character");
    expect(await outline(versions, 1004)).toEqual([]);
  });

  describe("from a file", () => {
    const objects = ['Zoë "}', "B\\"].map((title, at) => ({ ...entry(1005, "update", title, at + 1), entity: "Post" }));
    const [first, second] = objects.map((each) => JSON.stringify(each));
    const text = `${first}\n${second}\n`;
    const byteByByte = (file: string | Buffer) => [...Buffer.from(file)].map((byte) => Buffer.of(byte));
    beforeAll(() => versions.import(objects));

    it.each<[string, string | Buffer]>([
      ["a byte order mark, CRLF and blank lines", `\ufeff${first}\r\n\r\n${second}`],
      ["gzip", Buffer.concat([gzipSync(`${first}\n`), gzipSync(second)])],
      ["a JSON array", JSON.stringify(objects, null, 2)],
      ["UTF-16", Buffer.from(`\ufeff${text}`, "utf16le")],
    ])("reads %s", async (_, file) => {
      expect(await versions.import(byteByByte(file))).toMatchObject({ imported: 0, present: 2, skipped: 0 });
    });

    it.each<[string, string | Buffer]>([
      ["Line 3 is not a complete JSON object", `${first}\r\n\r\n${second.slice(0, 30)}\r\n${first}`],
      ["Line 2 is not a JSON object", `${first}\nDone.`],
      ["Line 2 cannot be read", `${first}\n{"a" 1}`],
      ["Line 2 is neither", `${first}\n{}`],
      ["Line 1 is not UTF-8", Buffer.from(text, "latin1")],
      ["before the array's", `[${first}`],
      ["gzip file is damaged", gzipSync(text).subarray(0, -12)],
    ])("says: %s", async (words, file) => {
      await expect(versions.import([Buffer.from(file)])).rejects.toThrow(words);
    });
  });
});
