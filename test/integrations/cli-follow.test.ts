import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DataSource } from "typeorm";
import { VersionRepository, withVersioning } from "typeorm-versioned";
import { Counter, Gauge, nameOf } from "../read/feed/reader";
import { describeEachDatabase } from "../support/databases";
import { commandLine } from "./command-line";

describeEachDatabase("export --follow", (db) => {
  const entities = [Counter, Gauge];
  const options = { separateTables: [{ name: "gauge_version", entities: [Gauge] }] };
  const run = commandLine(() => new DataSource(withVersioning({ ...db.options(), entities }, options)));
  let dataSource: DataSource;
  let folder: string;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "versioned-follow-"));
    ({ dataSource } = await db.open(entities, options));
    for (const id of [1, 2]) for (const entity of entities) await dataSource.manager.insert(entity, { id });
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  /** Presses Ctrl+C after `count` lines. */
  async function followFor(count: number, args: string[], onFirstLine?: () => Promise<unknown>) {
    const interruption = new AbortController();
    let [lines, writing] = [0, undefined as Promise<unknown> | undefined];
    const onOutput = (text: string) => {
      if (text) writing ??= onFirstLine?.();
      lines += text.split("\n").length - 1;
      if (lines >= count) interruption.abort();
    };
    const { code, out, err } = await run(["export", ...args, "--follow"], { signal: interruption.signal, onOutput });
    await writing;
    expect({ code, err }).toEqual({ code: 0, err: "" });
    return { out, names: out.split("\n").flatMap((line) => (line ? nameOf(JSON.parse(line)) : [])) };
  }

  it("prints what export prints, then new versions, and goes on from its cursor file", async () => {
    const file = join(folder, "cursor");
    const first = await followFor(5, ["--cursor-file", file], () => dataSource.manager.update(Gauge, 1, { value: 1 }));
    expect(first.out.split("\n").sort()).toEqual((await run("export")).out.split("\n").sort());

    await dataSource.manager.update(Counter, 1, { value: 1 });
    writeFileSync(file, `\uFEFF${readFileSync(file, "utf8").trim()}\r\n`);
    expect((await followFor(1, ["--cursor-file", file])).names).toEqual(["counter 1 #2"]);
  });

  it("keeps to an entity, a record or a time", async () => {
    await dataSource.manager.update(Counter, 2, { value: 1 });
    expect((await followFor(2, ["counter", "2"])).names).toEqual(["counter 2 #1", "counter 2 #2"]);
    expect((await followFor(2, ["gauge", "--batch-size", "1"])).names).toEqual(["gauge 1 #1", "gauge 2 #1"]);
    await dataSource.query("UPDATE entity_version SET created_at = '2001-01-01 00:00:00' WHERE version = 1");
    const { names } = await followFor(1, ["counter", "--since", "2002-01-01"]);
    expect(names.filter((name) => name.endsWith("#1"))).toEqual([]);
    expect((await followFor(2, ["--until", "2002-01-01"])).names).toEqual(["counter 1 #1", "counter 2 #1"]);
  });

  it("marks a changeset of which it prints a part", async () => {
    const file = join(folder, "parts");
    await followFor((await run("export")).out.split("\n").length - 1, ["--cursor-file", file]);
    const cursor = readFileSync(file);
    await dataSource.transaction(async (manager) => {
      for (const entity of entities) await manager.insert(entity, { id: 3 });
    });
    const sizeWith = async (...args: string[]) => {
      writeFileSync(file, cursor);
      const { out } = await followFor(1, [...args, "--cursor-file", file]);
      return JSON.parse(out.split("\n")[0]).changesetSize;
    };
    expect([await sizeWith(), await sizeWith("counter")]).toEqual([undefined, 2]);
    await new VersionRepository(dataSource).erase([Gauge, 3], "all");
    expect(await sizeWith()).toBeNull();
  });

  it("refuses a damaged cursor file and leaves it, and a cursor file without --follow", async () => {
    const file = join(folder, "damaged");
    writeFileSync(file, "f1.half");
    expect(await run(["export", "--follow", "--cursor-file", file])).toMatchObject({ code: 2, out: "" });
    expect(readFileSync(file, "utf8")).toBe("f1.half");
    expect(await run(["export", "--cursor-file", file])).toMatchObject({ code: 2, out: "" });
  });
});
