// A program that racing.long.test.ts runs several times at once. It writes until it is killed or its parent goes.
import { setTimeout as sleep } from "node:timers/promises";
import { DataSource, type EntityManager } from "typeorm";
import { withVersioning } from "typeorm-versioned";
import type { CaptureMode } from "../../support/capture-modes";
import { Counter, Gauge } from "./reader";

class Abandoned extends Error {}

async function main(seed: number, options: object, capture: CaptureMode, records: number) {
  process.on("disconnect", () => process.exit());
  let [state, created, isDoomed] = [seed, 0, false];
  process.on("message", () => (isDoomed = true));
  const random = (below: number) => (state = (state * 48_271) % 2_147_483_647) % below;
  const separateTables = [{ name: "gauge_version", entities: [Gauge] }];
  const dataSource = new DataSource(
    withVersioning({ ...options, entities: [Counter, Gauge] } as never, { capture, separateTables }),
  );
  const { manager } = await dataSource.initialize();
  const hasOneConnection = dataSource.options.type.includes("sqlite");
  const bump = (on: EntityManager, id: number) => on.increment(id % 3 ? Counter : Gauge, { id }, "value", 1);
  const create = (on: EntityManager) => on.insert(Counter, { id: seed * 100_000 + ++created });
  const abandon = (on: EntityManager) =>
    on
      .transaction(async (inside) => {
        await create(inside);
        await sleep(random(10));
        throw new Abandoned();
      })
      .catch((error) => {
        if (!(error instanceof Abandoned)) throw error;
      });

  // A transaction locks one shared record, so that writers wait for each other.
  const steps: ((id: number) => Promise<unknown>)[] = [
    (id: number) => bump(manager, id),
    () => create(manager),
    () => abandon(manager),
    (id: number) =>
      manager.transaction(async (inside) => {
        await bump(inside, id);
        await abandon(inside);
        await sleep(random(hasOneConnection ? 10 : 80));
        await bump(inside, id);
      }),
    () =>
      manager.transaction(async (inside) => {
        await create(inside);
        if (isDoomed) process.kill(process.pid, "SIGKILL");
        await sleep(random(hasOneConnection ? 10 : 150));
      }),
  ];
  const loop = async () => {
    for (;;) {
      await steps[random(steps.length)](1 + random(records)).catch((error) => {
        // MySQL keeps gap locks after a rollback to a savepoint. For the feed, that is one more rollback.
        if (error.code !== "ER_LOCK_DEADLOCK") throw error;
      });
      process.send!("written");
      // Lets the other writers at SQLite's file, for which they poll.
      if (hasOneConnection) await sleep(10);
    }
  };
  await Promise.all(Array.from({ length: hasOneConnection ? 1 : 3 }, loop));
}

void main(...(JSON.parse(process.argv[2]) as Parameters<typeof main>));
