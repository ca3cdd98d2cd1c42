import type { DataSource } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { galeraPorts } from "../../support/database-kinds";
import type { Write } from "../../support/twins";
import { disagreements } from "./agreement";
import { connectImpatiently, interruptedAt, isLockTimeout, isRetryable, UNCACHED } from "./interruptions";
import { Account, ALL, deposit, Entry, type Isolation, ISOLATION_LEVELS, LEDGER, wipe } from "./ledger";

// Accounts 1 and 2 are open and 3 is closed; account 1 has an entry.
const WRITES = {
  "update by criteria": (m) => m.update(Account, { status: "open" }, { status: "frozen" }),
  "update that finds nothing": (m) => m.update(Account, { id: 4 }, { status: "frozen" }),
  "update with a subquery": (m) =>
    m
      .createQueryBuilder()
      .update(Account)
      .set({ status: "frozen" })
      .where(`id IN (SELECT ${m.connection.driver.escape("accountId")} FROM entry)`)
      .execute(),
  "delete by criteria": (m) => m.delete(Account, { status: "open" }),
  upsert: (m) =>
    m.upsert(
      Account,
      [
        { id: 1, status: "frozen" },
        { id: 4, status: "frozen" },
      ],
      ["id"],
    ),
  "insert or ignore": (m) =>
    m
      .createQueryBuilder()
      .insert()
      .into(Account)
      .values([{ id: 4 }, { id: 5 }])
      .orIgnore()
      .execute(),
  "insert of a deleted key": (m) => m.insert(Account, { id: 6 }),
  save: (m) => m.save(Account, { id: 1, status: "frozen" }),
} satisfies Record<string, Write>;

const INTRUSIONS = {
  "a row starts to match": (m) => m.update(Account, 3, { status: "open" }),
  "a row stops matching": (m) => m.update(Account, 2, { status: "closed" }),
  "a row is inserted": (m) =>
    m.createQueryBuilder().insert().into(Account).values({ id: 4, balance: 9 }).orIgnore().execute(),
  "a row is changed": (m) => deposit(m, 1),
  "a row is deleted": (m) => m.delete(Account, 1),
  "a child is added": (m) =>
    m.query("SELECT 1 FROM account WHERE id = 2").then((rows) => rows[0] && m.insert(Entry, { id: 2, accountId: 2 })),
  "the key comes and goes": (m) => m.upsert(Account, { id: 6, balance: 9 }, ["id"]).then(() => m.delete(Account, 6)),
} satisfies Record<string, Write>;

type Pair = [keyof typeof WRITES, keyof typeof INTRUSIONS];
const PAIRS: Pair[] = process.env.TEST_ALL_RACES
  ? Object.keys(WRITES).flatMap((write) => Object.keys(INTRUSIONS).map((other) => [write, other] as Pair))
  : [
      ["update by criteria", "a row starts to match"],
      ["update that finds nothing", "a row is inserted"],
      ["update with a subquery", "a child is added"],
      ["delete by criteria", "a child is added"],
      ["upsert", "a row is inserted"],
      ["insert or ignore", "a row is inserted"],
      ["insert of a deleted key", "the key comes and goes"],
      ["save", "a row is changed"],
    ];

describeEachCapture("another connection writes between any two statements", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  let intruder: DataSource;
  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(LEDGER, ALL, UNCACHED));
    intruder = await connectImpatiently(db);
    if (db.kind === "sqlite") await intruder.query("PRAGMA synchronous = OFF");
  });

  const reset = () =>
    dataSource.transaction(async (manager) => {
      await wipe(manager);
      await manager.insert(Account, [{ id: 1 }, { id: 2 }, { id: 3, status: "closed" }]);
      await manager.insert(Entry, { id: 1, accountId: 1 });
    });

  it("is tried before each statement that the log shows, the plugin's own too", async () => {
    const reaches = (step: number) =>
      reset().then(() => interruptedAt(step, dataSource.createQueryRunner(), WRITES.save, async () => {}));
    await reset();
    const log = jest.spyOn(dataSource.logger, "logQuery");
    await WRITES.save(dataSource.manager);
    const statements = log.mock.calls.length;
    log.mockRestore();
    expect([await reaches(statements), await reaches(statements + 1)]).toEqual([true, false]);
  });

  // The read takes the transaction's snapshot before anything is locked.
  const within =
    (isolation: Isolation, write: Write): Write =>
    (manager) =>
      manager.transaction(isolation, async (inside) => {
        await inside.count(Entry);
        await write(inside);
      });
  const other = { sqlite: [], postgres: ["REPEATABLE READ"], mariadb: ["READ COMMITTED", "REPEATABLE READ"] }[db.kind];
  const levels = process.env.TEST_ALL_RACES ? ISOLATION_LEVELS[db.kind] : (other as Isolation[]);

  describe.each(["no transaction", ...levels] as const)("in %s", (isolation) => {
    it.each(PAIRS)("%s, while %s", async (write, intrusion) => {
      const work = isolation === "no transaction" ? WRITES[write] : within(isolation, WRITES[write]);
      let intrusions = 0;
      const intrude = () =>
        INTRUSIONS[intrusion](intruder.manager).then(
          () => intrusions++,
          (error) => expect(isLockTimeout(error) || isRetryable(error) || error).toBe(true),
        );
      // Only where the snapshot is fixed, or where locks do not reach other nodes, may the database turn the write down.
      const refusable =
        db.kind === "postgres"
          ? /REPEATABLE|SERIAL/.test(isolation)
          : db.kind === "mariadb" && galeraPorts().length > 0;
      // Inside a transaction, a Galera node may have heard of the key's coming and not yet of its going.
      const lags = (error: { code?: string }) =>
        galeraPorts().length > 0 && intrusion === "the key comes and goes" && error.code === "ER_DUP_ENTRY";
      const attempt: Write = (manager) =>
        work(manager).catch((error) => expect((refusable && isRetryable(error)) || lags(error) || error).toBe(true));

      for (let step = 1, interrupted = true; interrupted; step++) {
        await reset();
        interrupted = await interruptedAt(step, dataSource.createQueryRunner(), attempt, intrude);
        expect({ step, problems: await disagreements(dataSource, versions) }).toEqual({ step, problems: [] });
      }
      expect(intrusions).toBeGreaterThan(0);
    });
  });
});
