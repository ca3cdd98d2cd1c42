import { setTimeout as sleep } from "node:timers/promises";
import { Column, Entity, type EntityManager, In, ManyToOne, OneToMany, PrimaryGeneratedColumn } from "typeorm";
import { EntityVersion, Versioned } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { Fixture } from "./copy/fixture";

@Entity()
@Versioned()
class Bank {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @OneToMany(() => Account, (account) => account.bank) accounts!: Account[];
}

@Entity()
@Versioned()
class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column() balance!: number;
  @ManyToOne(() => Bank, (bank) => bank.accounts) bank!: Bank;
}

@Entity()
@Versioned({ keep: { count: 2, first: true } })
class Meter {
  @PrimaryGeneratedColumn() id!: number;
  @Column() reading!: number;
}

async function now() {
  await sleep(3);
  const time = new Date();
  await sleep(3);
  return time;
}

for (const separate of [false, true]) {
  describeEachDatabase(
    `going back to a moment, ${separate ? "with two version tables" : "with one version table"}`,
    (db) => {
      const separateTables = separate ? [{ name: "bank_version", entities: [Bank] }] : [];
      const on = new Fixture(db, [Bank, Account, Meter], { separateTables });
      const relations = { accounts: true };
      const changesetOf = async (record: object) => (await on.versions.get(record, "latest"))!.changesetId;
      const balances = async (bank: Bank) =>
        (await on.find(Account, { bank: { id: bank.id } })).map(({ balance }) => balance);

      /** Moves 100 from one account to another, and calls `between` when half of that is written. */
      async function transfer<T>(between: (manager: EntityManager) => Promise<T>) {
        const bank = await on.save(Bank, {});
        const [from, to] = [
          await on.save(Account, { bank, balance: 100 }),
          await on.save(Account, { bank, balance: 0 }),
        ];
        const result = await on.dataSource.transaction(async (manager) => {
          await manager.update(Account, from.id, { balance: 0 });
          const found = await between(manager);
          await manager.update(Account, to.id, { balance: 100 });
          return found;
        });
        return { bank, from, to, result };
      }

      /** Read by their keys and without, which are two queries. */
      async function balancesAsOf({ bank, from, to }, when: Date | string, wholeTransactions?: boolean) {
        const query = () => on.versions.asOf(Account, when, "account", { wholeTransactions }).orderBy("account.id");
        const byKey = await query()
          .where({ id: In([from.id, to.id]) })
          .getMany();
        expect(
          await query()
            .where({ bank: { id: bank.id } })
            .getMany(),
        ).toEqual(byKey);
        return byKey.map(({ balance }) => balance);
      }

      it("asOf() shows a time inside a transaction as it was written, or on request without that transaction", async () => {
        const made = await transfer(now);
        expect(await balancesAsOf(made, made.result)).toEqual([0, 0]);
        expect(await balancesAsOf(made, made.result, true)).toEqual([100, 0]);
        expect(await balancesAsOf(made, await now(), true)).toEqual([0, 100]);
        await expectError(() => balancesAsOf(made, made.result, "yes" as never), "INVALID_OPTION", "wholeTransactions");
      });

      it("revert() with children, fork() and replay() leave out a transaction that was under way", async () => {
        const reverted = await transfer(now);
        expect(await balances(await on.versions.fork(reverted.bank, reverted.result, { relations }))).toEqual([100, 0]);
        await on.versions.revert(reverted.bank, reverted.result, { relations });
        expect(await balances(reverted.bank)).toEqual([100, 0]);

        const replayed = await transfer(now);
        await on.versions.replay(Account, { at: replayed.result, overwrite: true, batchSize: 3 });
        expect(await balances(replayed.bank)).toEqual([100, 0]);
      });

      it("leaves out the record's own part of such a transaction too", async () => {
        const { bank, result } = await transfer(async (manager) => {
          await manager.update(Bank, await manager.maximum(Bank, "id"), { name: "Renamed" });
          return now();
        });
        expect(await on.versions.revert(bank, result, { relations })).toMatchObject({ name: "" });
        expect(await balances(bank)).toEqual([100, 0]);
      });

      // SQLite has one writer at a time.
      if (db.kind !== "sqlite") {
        it("sees a changeset that committed during another transaction without that one", async () => {
          const made = await transfer(async () => {
            await now();
            const id = await changesetOf(await on.save(Bank, {}));
            await now();
            return id;
          });
          expect(await balancesAsOf(made, made.result)).toEqual([100, 0]);
          await on.versions.replay(Account, { at: made.result, overwrite: true });
          expect(await balances(made.bank)).toEqual([100, 0]);
        });
      }

      it("does not undo a changeset that has lost a version, and forgets that with its last one", async () => {
        const notes = () => on.manager.countBy(EntityVersion, { entityType: "(changeset)" });
        const before = await notes();
        const [meter, bank] = [await on.save(Meter, { reading: 0 }), await on.save(Bank, {})];
        await on.dataSource.transaction(async (manager) => {
          await manager.update(Meter, meter.id, { reading: 1 });
          await manager.update(Bank, bank.id, { name: "Read" });
        });
        const id = await changesetOf(bank);
        for (const reading of [2, 3, 4]) await on.manager.update(Meter, meter.id, { reading });
        for (const force of [false, true]) {
          await on.expectRefusal(() => on.versions.undo(id, { force }), "VERSION_NOT_FOUND", "pruned or erased");
        }
        expect([await notes(), (await on.versions.changeset(id)).length]).toEqual([before + 1, 1]);
        expect(await on.versions.undo(await changesetOf(meter))).toMatchObject({ ok: true });
        await (separate ? on.versions.erase(bank, 2) : on.versions.purge(bank));
        expect(await notes()).toBe(before);
      });

      it("keeps the note of such a changeset out of builders, and lets find() read it like any other row", async () => {
        await on.versions.erase((await transfer(now)).from, 2);
        const rows = await on.manager.find(EntityVersion);
        const notes = rows.filter(({ entityType }) => entityType === "(changeset)");
        expect([notes[0].toEntity(), notes[0].changes]).toEqual([{}, {}]);

        const all = () => on.versions.createQueryBuilder("v");
        expect(await all().where("v.id > 0").orWhere("v.version IS NULL").getCount()).toBe(rows.length - notes.length);
        expect(await all().where("v.version IS NULL").take(5).getManyAndCount()).toEqual([[], 0]);
        const { affected } = await all().update().set({ comment: "Seen" }).where({ id: rows[0].id }).execute();
        expect(affected).toBe(1);
      });

      it("does not undo a changeset that an erasure has cut, but the rest of one whose record was purged", async () => {
        const [erased, purged] = [await transfer(now), await transfer(now)];
        await on.versions.erase(erased.from, 2);
        await on.expectRefusal(async () => on.versions.undo(await changesetOf(erased.to)), "VERSION_NOT_FOUND");
        await on.versions.purge(purged.from);
        expect(await on.versions.undo(await changesetOf(purged.to))).toMatchObject({ ok: true });
      });

      it("writes no older state for a time in a gap that pruning has left", async () => {
        const meter = await on.save(Meter, { reading: 1 });
        await on.manager.update(Meter, meter.id, { reading: 2 });
        const at = await now();
        for (const reading of [3, 4]) await on.manager.update(Meter, meter.id, { reading });
        for (const call of ["revert", "preview", "branch", "fork"] as const) {
          await on.expectRefusal(() => on.versions[call](meter, at), "VERSION_NOT_FOUND", "after version 1");
        }
        await on.expectRefusal(
          () => on.versions.replay(Meter, { at, overwrite: true }),
          "DATA_LOSS",
          `Meter ${meter.id}`,
        );
        await on.versions.replay(Meter, { at, overwrite: true, force: true });
        expect(await on.find(Meter, { id: meter.id })).toMatchObject([{ reading: 4 }]);
      });

      it("refuses a child whose version of that moment is gone", async () => {
        const { bank, from } = await transfer(now);
        const at = await now();
        await on.manager.update(Account, from.id, { balance: 7 });
        await on.versions.erase(from, 2);
        await on.expectRefusal(
          () => on.versions.revert(bank, at, { relations }),
          "VERSION_NOT_FOUND",
          `Account ${from.id}`,
        );
      });
    },
  );
}
