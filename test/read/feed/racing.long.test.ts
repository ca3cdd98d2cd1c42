import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describeEachCapture } from "../../support/capture-modes";
import { compilePlugin, NODE_PATH } from "../../support/compile-plugin";
import { Counter, Gauge, nameOf, Reader } from "./reader";

const SEED = Number(process.env.TEST_SEED ?? 18);
const WRITES = Number(process.env.TEST_WRITES ?? 20);
const RECORDS = 6;

let folder: string;
let program: string;
beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), "versioned-feed-"));
  [program] = compilePlugin(folder, join(__dirname, "writer"));
}, 120_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describeEachCapture("feed() beside racing, slow and killed writers", (db) => {
  const children: ChildProcess[] = [];
  afterEach(() => children.forEach((child) => child.kill("SIGKILL")));

  it("gives every committed version once, and each record's in order", async () => {
    const entities = [Counter, Gauge];
    const versioning = { separateTables: [{ name: "gauge_version", entities: [Gauge] }] };
    const patience = db.kind === "sqlite" ? { timeout: 60_000, busyTimeout: 60_000 } : {};
    const { dataSource, versions } = await db.open(entities, versioning, patience);
    if (db.kind === "sqlite") await dataSource.query("PRAGMA journal_mode = WAL");
    for (let id = 1; id <= RECORDS; id++) await dataSource.manager.insert(id % 3 ? Counter : Gauge, { id });
    const repositories = [versions, (await db.connect(entities, versioning, patience)).versions];

    // Each writer dies after another number of writes: two inside a transaction, and one wherever it is.
    let running = 3;
    const exits = [1, 2, 3].map(async (place) => {
      const settings = [SEED + place, { ...db.options(), ...patience }, db.mode, RECORDS];
      const child = fork(program, [JSON.stringify(settings)], { env: { ...process.env, NODE_PATH }, execArgv: [] });
      children.push(child);
      let writes = 0;
      child.on("message", () => {
        if (++writes !== WRITES * (place + 1)) return;
        if (place === 2) child.kill("SIGKILL");
        else child.send("die");
      });
      return (await once(child, "exit").finally(() => running--))[1];
    });

    // Two DataSources take turns with one cursor, as after a restart. Another reader polls by id, for comparison.
    const reader = new Reader(versions);
    const [fed, polled]: string[][] = [[], []];
    let [turn, longest, lastId] = [0, 0, "0"];
    const read = async (take: number) => {
      reader.versions = repositories[turn++ % 2];
      const names = await reader.names(take);
      fed.push(...names);
      longest = Math.max(longest, reader.cursor!.length);
      const rows = await versions.createQueryBuilder("v").where("v.id > :lastId", { lastId }).orderBy("v.id").getMany();
      polled.push(...rows.map(nameOf));
      lastId = rows.at(-1)?.id ?? lastId;
      return names.length;
    };
    while (running > 0) await Promise.all([read([1, 3, 100][turn % 3]), sleep(2)]);
    expect(await Promise.all(exits)).toEqual(["SIGKILL", "SIGKILL", "SIGKILL"]);

    // The server may still be running a dead writer's statements.
    let committed: string[] = [];
    for (let before = -1; before !== committed.length;) {
      before = committed.length;
      while ((await read(100)) > 0);
      const tables = entities.map((entity) => versions.createQueryBuilder<unknown>("v", entity).getMany());
      committed = (await Promise.all(tables)).flat().map(nameOf).sort();
    }

    expect([...fed].sort()).toEqual(committed);
    expect(committed.length).toBeGreaterThan(5 * WRITES);
    const latest = new Map<string, number>();
    const outOfOrder = fed.filter((name) => {
      const [record, number] = name.split(" #");
      const expected = (latest.get(record) ?? 0) + 1;
      latest.set(record, Number(number));
      return Number(number) !== expected;
    });
    expect(outOfOrder).toEqual([]);
    expect(longest).toBeLessThan(1000);

    // The writers did commit out of order, except on SQLite, where they cannot.
    const missedById = committed.filter((name) => name.startsWith("counter") && !polled.includes(name));
    expect(missedById.length > 0).toBe(db.kind !== "sqlite");
  }, 120_000);
});
