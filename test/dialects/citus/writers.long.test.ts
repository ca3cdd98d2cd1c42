import { setTimeout as sleep } from "node:timers/promises";
import type { DataSource, EntityManager } from "typeorm";
import type { VersionRepository } from "typeorm-versioned";
import { disagreements } from "../../capture/concurrency/agreement";
import { Account, ALL, deposit, LEDGER, range } from "../../capture/concurrency/ledger";
import { CITUS_LAYOUTS } from "../../support/citus";
import { describeOnCitus } from "../../support/databases";

const WRITES: ((manager: EntityManager, id: number) => Promise<unknown>)[] = [
  (m, id) => deposit(m, id),
  (m, id) => m.transaction((inside) => deposit(inside, id)),
];

for (const layout of CITUS_LAYOUTS) {
  describeOnCitus("writers", layout, (db) => {
    let dataSource: DataSource;
    let versions: VersionRepository;
    beforeAll(async () => {
      ({ dataSource, versions } = await db.open(LEDGER, ALL));
      await dataSource.manager.insert(
        Account,
        range(8).map((id) => ({ id })),
      );
    });

    it("of one record take turns, and none is turned down", async () => {
      const writer = async (offset: number) => {
        for (const turn of range(25)) await WRITES[(turn + offset) % 2](dataSource.manager, 1);
      };
      await Promise.all(range(4).map(writer));
      expect([await versions.count([Account, 1]), await disagreements(dataSource, versions)]).toEqual([101, []]);
    });

    // A worker that has committed by itself would keep its version.
    it("leave no version when the coordinator fails at the commit", async () => {
      const [first, second] = [dataSource.createQueryRunner(), dataSource.createQueryRunner()];
      await dataSource.query("CREATE TABLE public.turns (taken int)");
      try {
        for (const runner of [first, second]) {
          await runner.startTransaction("SERIALIZABLE");
          await runner.query("SELECT * FROM public.turns");
        }
        await deposit(second.manager, 2);
        for (const runner of [first, second]) await runner.query("INSERT INTO public.turns VALUES (1)");
        await first.commitTransaction();
        const outcome = await second.commitTransaction().catch((error) => error.code);
        expect(outcome).toBe("40001");
      } finally {
        await Promise.all([first.release(), second.release()]);
      }
      if (layout === "shards") expect(await versions.count([Account, 2])).toBe(1);
      expect(await disagreements(dataSource, versions)).toEqual([]);
    });

    // It crashes the workers, so the cluster must be on this machine and belong to the tests.
    (process.env.TEST_CITUS_KILL ? it : it.skip)(
      "leave tables and history agreeing when workers are killed",
      async () => {
        let [running, done, failed] = [true, 0, 0];
        const writer = async (offset: number) => {
          for (let turn = 0; running; turn++) {
            await WRITES[turn % 2](dataSource.manager, ((turn + offset) % 8) + 1).then(
              () => done++,
              () => sleep(20, failed++),
            );
          }
        };
        const writers = Promise.all(range(6).map(writer));
        const progress = async () => {
          for (const goal = done + 30; done < goal;) await sleep(7);
        };
        try {
          for (const round of range(4)) {
            await progress();
            const workers: { result: string; success: boolean }[] = await dataSource.query(
              "SELECT * FROM run_command_on_workers($$SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'$$) ORDER BY nodeport",
            );
            // At that, a server drops all its connections and recovers from its log.
            const { result, success } = workers[round % workers.length];
            if (success) process.kill(Number(result), "SIGKILL");
            await sleep(1500);
          }
          await progress();
        } finally {
          running = false;
          await writers;
        }
        await dataSource.query("SELECT recover_prepared_transactions()");
        expect(await disagreements(dataSource, versions)).toEqual([]);
        expect(failed).toBeGreaterThan(0);
      },
      90_000,
    );
  });
}
