// A program that faults.test.ts runs several times at once. It writes until it is killed or its parent goes.
import { DataSource } from "typeorm";
import { withVersioning } from "typeorm-versioned";
import type { CaptureMode } from "../../support/capture-modes";
import { Account, ALL, deposit, Entry, LEDGER } from "./ledger";

async function main(name: number, options: object, capture: CaptureMode) {
  process.on("disconnect", () => process.exit());
  const { manager } = await new DataSource(
    withVersioning({ ...options, entities: LEDGER } as never, { ...ALL, capture }),
  ).initialize();
  for (let round = 1; ; round++) {
    const id = name * 1_000_000 + round;
    await deposit(manager, 1);
    await manager.transaction(async (inside) => {
      await deposit(inside, 2, -1);
      await deposit(inside, 3);
    });
    await manager.insert(Account, { id });
    await manager.insert(Entry, { id, accountId: id });
    await manager.delete(Account, id);
    process.send!(round);
    // Lets the other writers at SQLite's file, for which they poll.
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
}

void main(Number(process.argv[2]), JSON.parse(process.argv[3]), process.argv[4] as CaptureMode);
