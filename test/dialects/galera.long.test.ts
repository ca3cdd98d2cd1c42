import type { DataSource, EntityManager } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { disagreements } from "../capture/concurrency/agreement";
import { Account, ALL, deposit, Entry, LEDGER, range, wipe } from "../capture/concurrency/ledger";
import { galeraPorts } from "../support/database-kinds";
import { describeEachDatabase } from "../support/databases";

type Node = { dataSource: DataSource; versions: VersionRepository };
type Write = (manager: EntityManager) => Promise<unknown>;

/** How Galera turns down the loser of a conflict between nodes. */
const lost = (error: { code?: string }) => error.code === "ER_LOCK_DEADLOCK";

// scripts/test-on-galera.sh starts the cluster.
(galeraPorts().length > 0 ? describe : describe.skip)("on a Galera cluster", () => {
  describeEachDatabase(
    "writers on all nodes",
    (db) => {
      const nodes: Node[] = [];
      let checker: Node;
      const heard: string[] = [];

      beforeAll(async () => {
        checker = await db.open(LEDGER, ALL);
        for (const [place, port] of galeraPorts().entries()) {
          const node = await db.connect(LEDGER, ALL, { port, poolSize: 3 } as object);
          // As Galera is by default: a node answers from what it has applied so far, and has every third id.
          const runners = range(3).map(() => node.dataSource.createQueryRunner());
          for (const runner of runners)
            await runner.query(
              `SET wsrep_sync_wait = 0, auto_increment_increment = 3, auto_increment_offset = ${place + 1}`,
            );
          for (const runner of runners) await runner.release();
          node.versions.on("created", (each) => void heard.push(`${each.entityType} ${each.entityId} ${each.version}`));
          nodes.push(node);
        }
      });
      const caughtUp = () => Promise.all(nodes.map(({ dataSource }) => dataSource.query(CATCH_UP)));
      const CATCH_UP = "SET STATEMENT wsrep_sync_wait = 1 FOR SELECT COUNT(*) FROM account";
      beforeEach(async () => {
        await wipe(checker.dataSource.manager);
        await checker.dataSource.manager.insert(Account, [{ id: 1 }, { id: 2 }]);
        await caughtUp();
        heard.length = 0;
      });
      afterEach(async () => {
        await caughtUp();
        for (const { dataSource, versions } of nodes) expect(await disagreements(dataSource, versions)).toEqual([]);
      });

      /** Runs `slow` on one node, commits `quick` on another, and only then lets the first commit. */
      async function overtaken(slow: Write, quick: Write): Promise<unknown> {
        const work: Write = (manager) => slow(manager).then(() => quick(nodes[1].dataSource.manager));
        return nodes[0].dataSource.transaction(work).then(
          () => "committed",
          (error) => (lost(error) ? "lost" : error),
        );
      }

      const addEntry: Write = (m) => m.insert(Entry, { id: 1, accountId: 1 });
      const close: Write = (m) => m.delete(Account, 1);
      it.each<[string, Write, Write]>([
        ["two updates", (m) => deposit(m, 1, 10), (m) => deposit(m, 1)],
        ["an update and a deletion", (m) => deposit(m, 1), close],
        ["two inserts", (m) => m.insert(Account, { id: 3 }), (m) => m.insert(Account, { id: 3, balance: 1 })],
        ["a cascade and a new child", close, addEntry],
        ["a new child and a cascade", addEntry, close],
        [
          "an insert, and a key that comes and goes",
          (m) => m.insert(Account, { id: 3 }),
          (m) => m.insert(Account, { id: 3 }).then(() => m.delete(Account, 3)),
        ],
      ])("keep nothing of the loser of %s", async (_, slow, quick) => {
        expect(await overtaken(slow, quick)).toBe("lost");
        expect(heard).toEqual([...new Set(heard)]);
      });

      it("number a snapshot and a write apart, though only one changes the row", async () => {
        const snapshot: Write = (m) => new VersionRepository(m).snapshot([Account, 1], { force: true });
        expect(await overtaken(snapshot, (m) => deposit(m, 1))).toBe("lost");
      });

      it("record exactly the writes that were reported as done", async () => {
        const writes: Write[] = [
          (m) => deposit(m, 1),
          (m) => m.transaction((inside) => deposit(inside, 2).then(() => deposit(inside, 1))),
          (m) => m.transaction("READ COMMITTED", (inside) => inside.count(Entry).then(() => deposit(inside, 1))),
          (m) => m.transaction((inside) => inside.count(Entry).then(() => deposit(inside, 1))),
        ];
        let [done, conflicts] = [0, 0];
        const writer = async ({ dataSource }: Node, offset: number) => {
          for (const turn of range(40)) {
            await writes[(turn + offset) % writes.length](dataSource.manager).then(
              () => done++,
              (error) => (lost(error) ? conflicts++ : Promise.reject(error)),
            );
          }
        };
        await Promise.all([...nodes, ...nodes].map(writer));

        const history = await checker.versions.createQueryBuilder("v").where("v.event = 'update'").getMany();
        expect(await checker.dataSource.manager.findOneBy(Account, { id: 1 })).toMatchObject({ balance: done });
        expect(await checker.versions.count([Account, 1])).toBe(done + 1);
        expect(heard.sort()).toEqual(history.map((v) => `${v.entityType} ${v.entityId} ${v.version}`).sort());
        expect(Math.min(done, conflicts)).toBeGreaterThan(0);
      });

      it("keep rows and history in step while records come and go", async () => {
        const writes: Write[] = [
          (m) => m.upsert(Account, { id: 1, status: "open" }, ["id"]),
          (m) => m.upsert(Entry, { id: 1, accountId: 1 }, ["id"]),
          (m) => deposit(m, 1),
          (m) => m.save(Entry, { id: 2, accountId: 1 }),
          close,
        ];
        const refusals = ["ER_LOCK_DEADLOCK", "ER_NO_REFERENCED_ROW_2", "ER_DUP_ENTRY", "CONFLICT"];
        const writer = async ({ dataSource }: Node, offset: number) => {
          for (const turn of range(60)) {
            const write = writes[(turn + offset) % writes.length];
            await write(dataSource.manager).catch((error) => expect(refusals).toContain(error.code));
          }
        };
        await Promise.all([...nodes, ...nodes].map(writer));
        expect(heard.length).toBeGreaterThan(20);
      });

      it("refuse feed()", async () => {
        await expect(nodes[0].versions.feed()).rejects.toMatchObject({ code: "NOT_SUPPORTED" });
      });
    },
    ["mariadb"],
  );
});
