import { createReadStream, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DataSource, type DataSourceOptions } from "typeorm";
import { type VersioningOptions, VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";
import { commandLine } from "../../integrations/command-line";
import { describeEachDatabase } from "../../support/databases";
import { BLOG, outline, Post, Remark, rowsOf } from "./blog";

describeEachDatabase("reading back an export or an archive", (db) => {
  let folder: string;
  beforeAll(() => void (folder = mkdtempSync(join(tmpdir(), "typeorm-versioned-import-"))));
  afterAll(() => rmSync(folder, { recursive: true }));

  const OPTIONS: VersioningOptions = {
    storage: "diff",
    separateTables: [{ name: "remark_history", entities: [Remark] }],
    table: {
      columns: {
        source: { type: "varchar", nullable: true, value: ({ metadata }) => metadata?.source },
        seenAt: { type: Date, nullable: true, value: () => new Date(Date.UTC(2021, 1, 3)) },
      },
    },
  };
  const cli = commandLine(
    () => new DataSource(withVersioning({ ...db.options(), entities: BLOG } as DataSourceOptions, OPTIONS)),
  );
  const tables = async (dataSource: DataSource) => [
    await rowsOf(dataSource),
    await rowsOf(dataSource, "remark_history"),
  ];

  async function busyHistory() {
    const { dataSource, versions } = await db.open(BLOG, OPTIONS);
    const { manager } = dataSource;
    const post = await withVersionContext({ actor: "ann", comment: "First", metadata: { source: "web" } }, () =>
      manager.save(manager.create(Post, { title: "A", remarks: [{ text: "one" }] })),
    );
    for (const title of ["B", "C"]) await manager.update(Post, post.id, { title });
    await versions.pin(post, 1);
    await versions.label(post, 2, "second");
    await versions.trash(post, 3);
    await versions.revert(post, 1);
    const branch = await versions.branch(post, 2);
    const reused = await manager.save(Post, { title: "Gone" });
    await manager.delete(Post, reused.id);
    await manager
      .createQueryBuilder()
      .insert()
      .into(Post, ["id", "title"])
      .values({ id: reused.id, title: "Next" })
      .execute();
    await manager.update(Post, reused.id, { title: "Later" });
    await versions.erase([Post, reused.id], 3);
    await versions.erase(post.remarks[0], "all");
    await versions.redact(branch, ["rank"]);
    const edited = await manager.findOneOrFail(Post, { where: { id: post.id }, relations: { remarks: true } });
    edited.remarks.push(...["two", "three"].map((text) => manager.create(Remark, { text })));
    await versions.draft(edited);
    return { dataSource, versions, post, branch, reused };
  }

  it("restores every row as it was, once", async () => {
    const { dataSource, post } = await busyHistory();
    const before = await tables(dataSource);
    expect(before.flat().map(({ event }) => event)).toEqual(
      expect.arrayContaining(["reuse", "partial", "draftPart", "redact", "branch"]),
    );
    const file = join(folder, "history.jsonl");
    const { out } = await cli("export");
    writeFileSync(file, out);
    expect((await cli(`export post ${post.id}`)).out.match(/draftPart/g)).toHaveLength(2);

    const fresh = await db.open(BLOG, OPTIONS);
    const count = before.flat().length;
    expect((await cli(`import ${file} --dry-run`)).out).toBe(`This would import ${count} versions.\n`);
    expect(await cli(`import ${file} --batch-size 4`)).toMatchObject({ code: 0, out: `Imported ${count} versions.\n` });
    expect((await cli(`import ${file} --json`)).json).toMatchObject({ imported: 0, present: count });
    expect((await cli("export")).out).toBe(out);
    const withoutPatches = (rows: any[]) => rows.map(({ state, base_version, ...row }) => row);
    expect(withoutPatches((await tables(fresh.dataSource)).flat())).toEqual(withoutPatches(before.flat()));
    expect((await rowsOf(fresh.dataSource)).some((row) => row.base_version)).toBe(true);

    const next = await fresh.dataSource.manager.save(Post, { title: "After" });
    const [latest] = await fresh.versions.history([Post, next.id]);
    expect(Number(latest.id)).toBeGreaterThan(Number(before[0].at(-1).id));
  });

  it("gives new ids where those of the lines are taken, and keeps what refers to them", async () => {
    const { dataSource, versions, post, branch, reused } = await busyHistory();
    const lines = (await cli("export")).out.split("\n");
    const expected = await outline(versions, post.id);
    const taken = (await rowsOf(dataSource)).length;
    await dataSource.query("DELETE FROM entity_version");
    await dataSource.query("DELETE FROM remark_history");
    await dataSource.manager.update(Post, branch.id, { title: "Since" });
    const [{ id: used }] = await rowsOf(dataSource);
    const shifted = lines.filter(Boolean).map((text) => JSON.parse(text));
    const shift = Number(used) - Number(shifted[0].id);
    for (const line of shifted) for (const name of ["id", "sourceId"]) line[name] &&= String(+line[name] + shift);

    expect(await versions.import(shifted)).toMatchObject({ imported: shifted.length, skipped: 0 });
    expect(await versions.import(shifted, { batchSize: 3 })).toMatchObject({ imported: 0, skipped: 0 });
    expect((await rowsOf(dataSource)).filter(({ id }) => id > 0)).toHaveLength(taken + 2);
    expect(await outline(versions, post.id)).toEqual(expected);
    expect((await outline(versions, branch.id)).slice(-3)).toEqual(["3 branch B", "4 baseline B", "5 update Since"]);
    expect(await versions.origin(branch)).toMatchObject({ entityId: `${post.id}`, version: 2 });
    expect(await versions.count([Post, reused.id])).toBe(1);
    const [draft] = await versions.drafts(post);
    await versions.publish(draft);
    expect(await dataSource.manager.countBy(Remark, { post: { id: post.id } })).toBe(3);

    const diverged = { ...shifted[0], changesetId: crypto.randomUUID(), createdAt: new Date() };
    writeFileSync(join(folder, "diverged.jsonl"), JSON.stringify(diverged));
    expect(await cli(`import ${join(folder, "diverged.jsonl")}`)).toMatchObject({
      code: 4,
      out: "Imported 0 versions.\n1 row cannot be placed:\n  1 at odds with a version that the history has (Line 1)\n",
    });
    await expect(versions.import([{ ...diverged, region: "eu" }])).rejects.toThrow(`Entry 1 has "region"`);
  });

  it("does not take the part of a changeset that a narrowed export has for the whole", async () => {
    const { dataSource } = await db.open(BLOG, OPTIONS);
    const { manager } = dataSource;
    await manager.save(manager.create(Post, { title: "A", remarks: [{ text: "one" }] }));
    await manager.save(Post, [{ title: "B" }, { title: "C" }]);
    const [posts, remarks] = [(await cli("export post")).out, (await cli("export remark")).out];
    const lines = posts
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(lines.map(({ changesetSize }) => changesetSize)).toEqual([2, undefined, undefined]);
    for (const table of ["entity_version", "remark_history"]) await dataSource.query(`DELETE FROM ${table}`);

    const versions = new VersionRepository(dataSource);
    await versions.import(lines);
    expect((await cli("export post")).out).toBe(posts);
    await expect(versions.undo(lines[0].changesetId)).rejects.toMatchObject({ code: "VERSION_NOT_FOUND" });
    await versions.import(remarks.split("\n"));
    expect(await versions.undo(lines[0].changesetId)).toMatchObject({ ok: true });
  });

  it.each(["pruned.jsonl", "pruned.jsonl.gz"])("brings back what prune() has put into %s", async (name) => {
    const { dataSource, versions } = await db.open(BLOG, { storage: "diff", keep: { count: 1, onWrite: false } });
    const { manager } = dataSource;
    const posts = await manager.save(Post, [{ title: "A" }, { title: "Alone" }, { title: "Gone" }]);
    const [{ id }, , gone] = posts;
    for (const title of ["B", "C"]) await manager.update(Post, id, { title });
    await manager.delete(Post, gone.id);
    await manager
      .createQueryBuilder()
      .insert()
      .into(Post, ["id", "title"])
      .values({ id: gone.id, title: "Next" })
      .execute();
    await manager.update(Post, gone.id, { title: "Later" });
    const everything = async () =>
      (await manager.find<any>("EntityVersion", { order: { id: "ASC" } })).map(({ baseVersion, ...row }) => row);
    const before = await everything();

    const archive = join(folder, name);
    expect(await versions.prune([Post, id], { archive })).toEqual({ pruned: 2 });
    expect(await versions.prune(undefined, { archive, batchSize: 1 })).toEqual({ pruned: 2 });
    expect((await everything()).map(({ event }) => event)).toEqual(expect.arrayContaining(["partial", "reuse"]));
    expect(await versions.import(createReadStream(archive), { batchSize: 1 })).toMatchObject({ imported: 4 });
    expect(await everything()).toEqual(before);

    writeFileSync(archive, readFileSync(archive).subarray(0, -3));
    for (const path of [archive, join(folder, "missing", name)]) {
      await expect(versions.prune(undefined, { archive: path })).rejects.toMatchObject({ code: "INVALID_OPTION" });
    }
    expect(await everything()).toEqual(before);
  });
});
