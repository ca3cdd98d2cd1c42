import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { EntityManager } from "typeorm";
import { describeEachCapture } from "../../support/capture-modes";
import { compilePlugin, NODE_PATH } from "../../support/compile-plugin";
import { disagreements } from "./agreement";
import { interruptedAt } from "./interruptions";
import { Account, ALL, deposit, Entry, LEDGER, range } from "./ledger";

const ROUNDS = 5;
const WRITERS = Number(process.env.TEST_WRITERS ?? 3);

let folder: string;
let program: string;
beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), "versioned-writer-"));
  [program] = compilePlugin(folder, join(__dirname, "writer"));
}, 120_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describeEachCapture("writers in several processes", (db) => {
  const children: ChildProcess[] = [];
  afterEach(() => children.forEach((child) => child.kill("SIGKILL")));

  it("leave tables and history in agreement when they are killed at random moments", async () => {
    const { dataSource, versions } = await db.open(LEDGER, ALL);
    await dataSource.manager.insert(Account, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    const options = { ...db.options(), ...(db.kind === "sqlite" && { timeout: 60_000, busyTimeout: 60_000 }) };

    // None is killed before all have worked side by side for some rounds.
    const rounds = range(WRITERS).map(() => 0);
    const exits = rounds.map(async (_, index) => {
      const env = { ...process.env, NODE_PATH };
      const child = fork(program, [String(index + 1), JSON.stringify(options), db.mode], { env, execArgv: [] });
      children.push(child);
      child.on("message", (round: number) => (rounds[index] = round));
      return (await once(child, "exit"))[1];
    });
    const running = () => children.every((child) => child.exitCode === null);
    while (running() && Math.min(...rounds) < ROUNDS) await sleep(10);
    for (const child of children) {
      await sleep(Math.random() * 60);
      child.kill("SIGKILL");
    }
    expect(await Promise.all(exits)).toEqual(rounds.map(() => "SIGKILL"));
    // The server may still be running a dead writer's COMMIT. These writes wait for it, and show that no lock is left.
    await dataSource.createQueryBuilder().update(Account).set({ status: "audited" }).execute();
    await dataSource.createQueryBuilder().delete().from(Account).where("id > 3").execute();

    expect(await disagreements(dataSource, versions)).toEqual([]);
    const [counter, from, to] = await dataSource.manager.find(Account, { order: { id: "ASC" } });
    expect(counter.balance).toBeGreaterThanOrEqual(WRITERS * ROUNDS);
    expect(await versions.count([Account, 1])).toBe(counter.balance + 2);
    expect(from.balance + to.balance).toBe(0);
  }, 120_000);
});

describeEachCapture(
  "a connection that is cut before any one statement",
  (db) => {
    const WRITES: Record<string, (manager: EntityManager) => Promise<unknown>> = {
      update: (manager) => deposit(manager, 1),
      "delete with a cascade": (manager) => manager.delete(Account, 1),
      save: (manager) => manager.save(Account, { id: 1, balance: 1 }),
    };
    const [ownId, cut] =
      db.kind === "postgres"
        ? ["SELECT pg_backend_pid() AS id", (id: number) => `SELECT pg_terminate_backend(${id})`]
        : ["SELECT connection_id() AS id", (id: number) => `KILL CONNECTION ${id}`];

    it.each(Object.keys(WRITES))("fails the whole %s, and the pool goes on", async (write) => {
      const { dataSource: observer, versions } = await db.open(LEDGER, ALL);
      const { dataSource } = await db.connect(LEDGER, ALL, { poolSize: 1 });
      await observer.manager.insert(Account, { id: 1 });
      await observer.manager.insert(Entry, { id: 1, accountId: 1 });
      const count = () => versions.createQueryBuilder("v").getCount();

      let step = 0;
      for (let interrupted = true; interrupted;) {
        const runner = dataSource.createQueryRunner();
        const [{ id }] = await runner.query(ownId);
        const socket = await runner.connect();
        const closed = new Promise((resolve) => (socket.stream ?? socket.connection.stream).once("close", resolve));
        let failed = false;
        interrupted = await interruptedAt(
          ++step,
          runner,
          (manager) => WRITES[write](manager).catch(() => (failed = true)),
          () => observer.query(cut(Number(id))).then(() => closed),
        );
        expect({ step, failed, recorded: (await count()) > 2 }).toEqual({
          step,
          failed: interrupted,
          recorded: !interrupted,
        });
        expect(await disagreements(observer, versions)).toEqual([]);
      }
      // On PostgreSQL an update and its versions are one round trip, and the other writes at least three.
      expect(step).toBeGreaterThan(db.kind !== "postgres" ? 4 : write === "update" ? 1 : 3);
    });
  },
  ["postgres", "mariadb"],
);
