import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type DataSource, type EntityManager, In } from "typeorm";
import { type VersionRepository, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { disagreements } from "./agreement";
import { connectImpatiently, isRetryable } from "./interruptions";
import { Account, ALL, deposit, Entry, ISOLATION_LEVELS, LEDGER, range, wipe } from "./ledger";

describeEachCapture("parallel writers in one process", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  const balances = async (id: number) => (await versions.history([Account, id])).map(({ state }) => state.balance);
  const openAccounts = (ids: number[]) =>
    dataSource.manager.insert(
      Account,
      ids.map((id) => ({ id })),
    );

  beforeAll(async () => void ({ dataSource, versions } = await db.open(LEDGER, ALL, { poolSize: 4 })));
  beforeEach(() => wipe(dataSource.manager));
  afterEach(async () => expect(await disagreements(dataSource, versions)).toEqual([]));

  it("get one number each for one row, more of them than the pool has connections", async () => {
    await openAccounts([1]);
    await Promise.all(range(20).map(() => deposit(dataSource.manager, 1)));
    expect(await balances(1)).toEqual([0, ...range(20)]);
  });

  it("keep their own actors", async () => {
    await openAccounts([1, 2]);
    const actorOf = (n: number) => (n % 3 ? `user-${n}` : null);
    await Promise.all(
      range(18).map((n) => {
        const write = () => dataSource.manager.update(Account, 1 + (n % 2), { balance: n });
        return actorOf(n) ? withVersionContext({ actor: actorOf(n)! }, write) : write();
      }),
    );
    const updates = await versions.createQueryBuilder("v").where("v.event = 'update'").getMany();
    expect(Object.fromEntries(updates.map(({ state, actorId }) => [state.balance, actorId]))).toEqual(
      Object.fromEntries(range(18).map((n) => [n, actorOf(n)])),
    );
    expect(new Set(updates.map((version) => version.changesetId)).size).toBe(18);
  });

  it("give a row without history one baseline", async () => {
    await withoutVersioning(() => openAccounts([1]));
    await Promise.all(range(4).map(() => deposit(dataSource.manager, 1)));
    const events = (await versions.history([Account, 1])).map((version) => version.event);
    expect(events).toEqual(["baseline", "update", "update", "update", "update"]);
  });

  it("upsert one new key into one create and then updates", async () => {
    await Promise.all(range(8).map((balance) => dataSource.manager.upsert(Account, { id: 1, balance }, ["id"])));
    const events = (await versions.history([Account, 1])).map((version) => version.event);
    expect(events).toEqual(["create", ...Array(7).fill("update")]);
  });

  it("save and update side by side, and one that fails takes no other with it", async () => {
    await openAccounts([1]);
    const results = await Promise.allSettled(
      range(12).map((n) =>
        n % 3 === 0
          ? openAccounts([1])
          : n % 3 === 1
            ? deposit(dataSource.manager, 1)
            : dataSource.manager.save(Account, { id: n }),
      ),
    );
    expect(results.map(({ status }) => status)).toEqual(range(12).map((n) => (n % 3 ? "fulfilled" : "rejected")));
    expect(await balances(1)).toEqual([0, ...range(4)]);
    expect(await dataSource.manager.count(Account)).toBe(5);
  });

  // SQLite has one connection, on which TypeORM cannot run two transactions.
  if (db.kind === "sqlite") return;

  describe.each(ISOLATION_LEVELS[db.kind])("at %s", (isolation) => {
    async function retrying(work: (manager: EntityManager) => Promise<unknown>): Promise<unknown> {
      return dataSource.transaction(isolation, work).catch((error) => {
        if (!isRetryable(error)) throw error;
        return retrying(work);
      });
    }

    it("number the versions of shared rows without gap or duplicate", async () => {
      await openAccounts([1, 2]);
      const writer = async () => {
        for (let round = 0; round < 3; round++) {
          await retrying(async (manager) => {
            await manager.count(Entry);
            await deposit(manager, 1);
            await deposit(manager, 2);
          });
        }
      };
      await Promise.all(range(4).map(writer));
      expect([await balances(1), await balances(2)]).toEqual([
        [0, ...range(12)],
        [0, ...range(12)],
      ]);
    });

    it("number a version after the one whose lock it waited for", async () => {
      await openAccounts([1]);
      const waiting =
        db.kind === "postgres"
          ? "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
          : "SELECT 1 FROM information_schema.processlist WHERE db = database() AND id <> connection_id() AND info LIKE '%FOR UPDATE%'";
      let second: Promise<unknown> | undefined;
      await dataSource.transaction(isolation, async (manager) => {
        await deposit(manager, 1, 10);
        second = retrying((late) => late.count(Entry).then(() => deposit(late, 1)));
        while ((await dataSource.query(waiting)).length === 0) await sleep(5);
      });
      await second;
      expect(await balances(1)).toEqual([0, 10, 11]);
    });

    // At SERIALIZABLE, PostgreSQL watches whole index pages, and may ask unrelated writers to try again.
    if (db.kind === "postgres" && isolation === "SERIALIZABLE") return;

    it.each([0, 1, 300])("never wait for a writer of another row, whose record has %i versions", async (count) => {
      await withoutVersioning(() => openAccounts([20, 40]));
      if (count > 0) await seedVersions(20, count);
      await openAccounts([10, 30]);
      const neighbour = await connectImpatiently(db);

      await dataSource.transaction(isolation, async (manager) => {
        await manager.count(Entry);
        await deposit(manager, 20);
        await manager.delete(Account, 40);
        await manager.insert(Account, { id: 25 });
        await neighbour.transaction(isolation, async (other) => {
          for (const id of [10, 30]) await deposit(other, id);
          // As text, these keys sort right before and after the held ones.
          for (const id of [2, 200, 24, 250, 4, 400]) await other.insert(Account, { id });
          // These are next to the held rows in the table. At SERIALIZABLE, checking a delete locks the gap below it.
          for (const id of isolation === "SERIALIZABLE" ? [19, 21, 26] : [19, 21, 26, 39, 41]) {
            await other.upsert(Account, { id, balance: 1 }, ["id"]);
          }
        });
      });
      expect([await balances(10), await balances(30), await balances(200)]).toEqual([[0, 1], [0, 1], [0]]);
    });

    it("upsert a row that is there and one that is not", async () => {
      await openAccounts([1]);
      const rows = range(2).map((id) => ({ id, balance: 5 }));
      await dataSource.transaction(isolation, (manager) => manager.upsert(Account, rows, ["id"]));
      expect([await balances(1), await balances(2)]).toEqual([[0, 5], [5]]);
    });

    it("do not deadlock over interleaved rows that they do not share", async () => {
      await openAccounts(range(8));
      const writer = async (own: number) => {
        for (let round = 1; round <= 4; round++) {
          await dataSource.transaction(isolation, async (manager) => {
            await manager.increment(Account, { id: In([own, own + 4]) }, "balance", 1);
            await manager.insert(Account, { id: round * 10 + own });
            await manager.upsert(Account, { id: round * 100 + own, balance: 1 }, ["id"]);
            await manager.update(Account, round * 10 + own, { status: "closed" });
          });
        }
      };
      await Promise.all(range(4).map(writer));
      expect(await versions.createQueryBuilder("v").getCount()).toBe(8 + 4 * 4 * 5);
    });
  });

  /** A long history changes the plans that the server chooses. */
  async function seedVersions(id: number, count: number) {
    const state = JSON.stringify({ id, balance: 0, status: "open" });
    const rows = range(count).map(
      (n) =>
        `('account', '${id}', ${n}, '${n === 1 ? "create" : "update"}', '${state}', '${randomUUID()}', '2024-01-01')`,
    );
    await dataSource.query(`INSERT INTO entity_version
      (entity_type, entity_id, version, event, state, changeset_id, created_at) VALUES ${rows.join()}`);
  }
});
