// The samples stand for users' databases. If one no longer opens, mend the code or add a migration: do not remake it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { DataSource } from "typeorm";
import { EntityVersion, type VersionRepository } from "typeorm-versioned";
import { describeEachDatabase, exactDriver } from "../support/databases";
import { BLURB, Book, Copy, entitiesOn, Member } from "./library";

describeEachDatabase("a database in format 1", (db) => {
  const [book, branch, fork] = [1, 2, 3].map((id) => [Book, id] as const);
  const copy = [Copy, { shelf: 'a,"b"', place: 1 }] as const;
  let dataSource: DataSource;
  let versions: VersionRepository;

  beforeAll(async () => {
    ({ dataSource, versions } = await db.connect(entitiesOn(db.kind), {}, exactDriver(db)));
    const sample = readFileSync(join(__dirname, `samples/format-1.${db.kind}.sql`), "utf8");
    for (const statement of sample.split(/;\r?\n/).filter(Boolean)) await dataSource.query(statement);
  });

  async function story(record: typeof book): Promise<string[]> {
    return (await versions.history<Book>(record, { withTrashed: true })).map((version) => {
      const { title, blurb, keeper, topics } = version.toEntity();
      expect([blurb, keeper]).toEqual([BLURB, { id: 1 }]);
      return `${version.version} ${version.event} ${title} [${topics.map((topic) => topic.id)}]`;
    });
  }

  it("needs no migration, and agrees with its tables", async () => {
    expect((await dataSource.driver.createSchemaBuilder().log()).upQueries).toEqual([]);
    expect(await versions.verify()).toMatchObject({ ok: true, problems: [] });
  });

  it("holds every event, and each of its versions can be read", async () => {
    const all = await dataSource.manager.find(EntityVersion);
    expect([...new Set(all.map((version) => version.event))].sort().join(" ")).toBe(
      "baseline branch create delete draft fork merge recover redact revert snapshot softDelete update",
    );
    for (const version of all) {
      expect([Member, Book, Copy]).toContain((version.toEntity() as object).constructor);
      expect(version.changes).toEqual(expect.any(Object));
    }
  });

  it("gives whole states from diff storage", async () => {
    expect((await versions.get(book, 2))!.baseVersion).toBe(1);
    expect(await story(book)).toEqual([
      "1 create A [1]",
      "2 update B [1,2]",
      "3 softDelete B [1,2]",
      "4 recover B [1,2]",
      "5 revert A [1]",
      "6 snapshot A [1]",
      "7 merge Branch [1]",
    ]);
    expect((await versions.get(book, 2))!.changes).toEqual({
      title: { old: "A", new: "B" },
      topics: { old: [1], new: [1, 2] },
    });
  });

  it("keeps actors, comments, labels, pins and the trash", async () => {
    const history = await versions.history(book);
    expect(history).toMatchObject([
      { version: 1, comment: "New", metadata: { order: 7 } },
      { version: 2, actorType: null, actorId: "editor", label: "approved" },
      { version: 4, pinned: false },
      { version: 5, sourceId: history[0].id },
      { version: 6, pinned: true },
      { version: 7 },
    ]);
    expect(await versions.loadActor(history[0])).toMatchObject({ id: 1, name: "member-2" });
  });

  it("keeps a branch and a fork with their origins", async () => {
    expect(await story(branch)).toEqual(["1 create A [1]", "2 branch Branch [1]"]);
    expect((await versions.get(branch, 1))!.inherited).toBe(true);
    expect(await story(fork)).toEqual(["1 fork Fork [1,2]"]);
    expect(await versions.origin(branch)).toMatchObject({ entityId: "1", version: 1 });
    expect(await versions.origin(fork)).toMatchObject({ entityId: "1", version: 2 });
  });

  it("keeps a redaction", async () => {
    expect((await versions.get([Member, 1], 1))!.toEntity()).toEqual({ id: 1, name: "member-1" });
    expect(await versions.redactions([Member, 1])).toMatchObject([
      { comment: "On request", metadata: { fields: ["email"] } },
    ]);
  });

  it("answers for a past changeset", async () => {
    const { changesetId } = (await versions.get(book, 2))!;
    const then = await versions
      .asOf(Book, changesetId, "b")
      .leftJoinAndSelect("b.topics", "t")
      .orderBy("t.id")
      .getMany();
    expect(then).toMatchObject([{ title: "B", blurb: BLURB, topics: [{ name: "first" }, { name: "second" }] }]);
  });

  it("brings a deleted record back, value for value", async () => {
    const [created, updated] = await versions.history<Copy>(copy);
    expect(updated.changesetId).toBe(created.changesetId);
    await versions.revert(copy, 1);
    const row = await dataSource.manager.findOneByOrFail(Copy, copy[1]);
    expect(created.toEntity()).toEqual(row);
    expect({ ...row, price: String(row.price), barcode: String(row.barcode) }).toEqual({
      ...copy[1],
      damaged: false,
      price: "12.25",
      barcode: "9780000000001",
      bought: "2020-02-29",
      notes: { pages: [1, null] },
      stamp: Buffer.from([255, 0]),
    });
  });

  it("goes on from its last version when its draft is published", async () => {
    const [draft] = await versions.drafts<Book>(book);
    expect(await versions.publish(draft)).toMatchObject({ ok: true, entity: { title: "Branch", blurb: "Shorter." } });
    expect(await versions.get(book, "latest")).toMatchObject({ version: 8, previous: { blurb: BLURB } });
  });
});
