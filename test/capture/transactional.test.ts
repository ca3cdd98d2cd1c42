import { Column, type DataSource, Entity, PrimaryGeneratedColumn, type Repository } from "typeorm";
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  initializeTransactionalContext,
  Propagation,
  runInTransaction,
  StorageDriver,
  Transactional,
} from "typeorm-transactional";
import { Versioned, type VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";

@Entity()
@Versioned()
class Wallet {
  @PrimaryGeneratedColumn() id!: number;
  @Column() coins!: number;
}

const undone = new Error("undone");

initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });

describeEachCapture("typeorm-transactional", (db) => {
  let dataSource: DataSource;
  let wallets: Repository<Wallet>;
  let versions: VersionRepository;
  let [first, second] = [0, 0];

  class Bank {
    @Transactional()
    async transfer(coins: number, then = async () => {}) {
      await wallets.decrement({ id: first }, "coins", coins);
      await wallets.save({ id: second, coins });
      await then();
    }
  }
  const coins = async (id: number) => (await versions.history([Wallet, id])).map((each) => each.toEntity().coins);

  beforeAll(async () => {
    ({ dataSource, versions } = await db.open([Wallet]));
    addTransactionalDataSource(dataSource);
    wallets = dataSource.getRepository(Wallet);
  });
  beforeEach(async () => {
    [first, second] = (await wallets.save([{ coins: 10 }, { coins: 0 }])).map(({ id }) => id);
  });
  afterAll(() => void deleteDataSourceByName("default"));

  it("makes one changeset of a @Transactional() method, with its actor", async () => {
    await withVersionContext({ actor: "user-1" }, () => new Bank().transfer(3));
    const [from, to] = await Promise.all([first, second].map((id) => versions.get([Wallet, id], 2)));
    expect(from).toMatchObject({ actorId: "user-1", changesetId: to!.changesetId, state: { coins: 7 } });
  });

  it("shows the method its own versions, and rolls them back with it", async () => {
    const transfer = new Bank().transfer(3, async () => {
      expect(await coins(first)).toEqual([10, 7]);
      expect(await versions.count([Wallet, second])).toBe(2);
      expect(
        await versions
          .createQueryBuilder("v")
          .where({ entityId: String(first) })
          .getCount(),
      ).toBe(2);
      throw undone;
    });
    await expect(transfer).rejects.toBe(undone);
    expect([await coins(first), await coins(second)]).toEqual([[10], [0]]);
  });

  it("reverts inside the surrounding transaction", async () => {
    const transfer = new Bank().transfer(3, async () => {
      expect(await versions.revert([Wallet, first], 1)).toMatchObject({ coins: 10 });
      expect(await coins(first)).toEqual([10, 7, 10]);
      throw undone;
    });
    await expect(transfer).rejects.toBe(undone);
    expect(await coins(first)).toEqual([10]);
  });

  it("tells listeners after the commit, when they can write", async () => {
    const heard: string[] = [];
    const stop = versions.on("created", async ({ entityId }) => {
      if (heard.push(entityId) === 1) await wallets.delete(second);
    });
    await new Bank().transfer(3, async () => expect(heard).toEqual([])).finally(stop);
    expect(heard.sort()).toEqual([first, second, second].map(String).sort());
  });

  if (db.kind !== "sqlite") {
    it("keeps the versions of a REQUIRES_NEW transaction when the outer one rolls back", async () => {
      const outer = runInTransaction(async () => {
        await wallets.update(first, { coins: 1 });
        await runInTransaction(() => wallets.update(second, { coins: 2 }), { propagation: Propagation.REQUIRES_NEW });
        throw undone;
      });
      await expect(outer).rejects.toBe(undone);
      expect([await coins(first), await coins(second)]).toEqual([[10], [0, 2]]);
    });
  }
});
