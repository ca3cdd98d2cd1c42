import { DataSource } from "typeorm";
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  initializeTransactionalContext,
  Propagation,
  runInTransaction,
  StorageDriver,
} from "typeorm-transactional";
import { type VersionRepository, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import { disagreements } from "./agreement";
import { Account, ALL, deposit, LEDGER, range, wipe } from "./ledger";

const failure = new Error("given up");
const fail = () => Promise.reject(failure);

describeEachCapture("transactions", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  let announced: unknown[];
  const history = (id = 1) => versions.history([Account, id]);
  const balances = async (id = 1) => (await history(id)).map(({ state }) => state.balance);

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open(LEDGER, ALL));
    versions.on("created", (version) => void announced.push(version.state.balance));
  });
  beforeEach(async () => {
    announced = [];
    await wipe(dataSource.manager);
    await dataSource.manager.insert(Account, [{ id: 1 }, { id: 2 }]);
    announced = [];
  });
  afterEach(async () => expect(await disagreements(dataSource, versions)).toEqual([]));

  it("leave no version and no event when they roll back", async () => {
    await expect(dataSource.transaction((manager) => deposit(manager, 1).then(fail))).rejects.toBe(failure);
    expect([await balances(), announced]).toEqual([[0], []]);
  });

  it("take back a savepoint's versions and events, and use its numbers again", async () => {
    await dataSource.transaction(async (outer) => {
      await deposit(outer, 1);
      const abandoned = outer.transaction(async (middle) => {
        await middle.transaction((inner) => deposit(inner, 1, 100));
        await middle.save(Account, { id: 1, balance: 1000 }).then(fail);
      });
      await expect(abandoned).rejects.toBe(failure);
      await outer.transaction((inner) => deposit(inner, 1));
      expect(announced).toEqual([]);
    });
    const [, first, second] = await history();
    expect([await balances(), announced]).toEqual([
      [0, 1, 2],
      [1, 2],
    ]);
    expect(second.changesetId).toBe(first.changesetId);
  });

  it("write a baseline again after a savepoint took it back", async () => {
    await withoutVersioning(() => dataSource.manager.insert(Account, { id: 3, balance: 50 }));
    await dataSource.transaction(async (outer) => {
      await expect(outer.transaction((inner) => deposit(inner, 3).then(fail))).rejects.toBe(failure);
      await deposit(outer, 3, 2);
    });
    expect(await balances(3)).toEqual([50, 52]);
  });

  it("go on after a savepoint in which the database refused a write", async () => {
    await dataSource.transaction(async (outer) => {
      await expect(outer.transaction((inner) => inner.insert(Account, [{ id: 3 }, { id: 1 }]))).rejects.toThrow(
        /unique|duplicate/i,
      );
      await deposit(outer, 1);
    });
    expect([await balances(), await balances(3)]).toEqual([[0, 1], []]);
  });

  it("follow savepoints that were set in SQL", async () => {
    await dataSource.transaction(async (manager) => {
      await manager.query("SAVEPOINT own");
      await deposit(manager, 1, 100);
      await manager.query("ROLLBACK TO SAVEPOINT own");
      await deposit(manager, 1);
    });
    expect(await balances()).toEqual([0, 1]);
  });

  it("number writes that run side by side inside one of them", async () => {
    await dataSource.transaction((manager) => Promise.all(range(6).map(() => deposit(manager, 1))));
    expect(await balances()).toEqual([0, ...range(6)]);
  });

  describe("of typeorm-transactional", () => {
    const accounts = () => dataSource.getRepository(Account);
    const add = (id: number, amount = 1) => accounts().increment({ id }, "balance", amount);

    beforeAll(() => {
      initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });
      addTransactionalDataSource(dataSource);
    });
    afterAll(() => void deleteDataSourceByName("default"));

    it("hold their versions in one changeset, readable at once", async () => {
      await withVersionContext({ actor: "editor" }, () =>
        runInTransaction(async () => {
          await add(1);
          await runInTransaction(() => accounts().save({ id: 2, balance: 5 }));
          expect([await balances(1), await balances(2), announced]).toEqual([[0, 1], [0, 5], []]);
        }),
      );
      const [[, first], [, second]] = [await history(1), await history(2)];
      expect(second).toMatchObject({ changesetId: first.changesetId, actorId: "editor" });
      expect(announced).toEqual([1, 5]);
    });

    it("roll back their versions, and a revert made through a repository that is older than they are", async () => {
      await add(1);
      const work = runInTransaction(async () => {
        await add(2);
        await versions.revert([Account, 1], 1);
        await fail();
      });
      await expect(work).rejects.toBe(failure);
      expect([await balances(1), await balances(2), announced]).toEqual([[0, 1], [0], [1]]);
    });

    if (db.kind === "sqlite") return;

    it("keep the versions of an independent inner one when the outer one fails", async () => {
      const work = runInTransaction(async () => {
        await add(1);
        await runInTransaction(() => add(2, 7), { propagation: Propagation.REQUIRES_NEW });
        await fail();
      });
      await expect(work).rejects.toBe(failure);
      expect([await balances(1), await balances(2), announced]).toEqual([[0], [0, 7], [7]]);
    });
  });
});
