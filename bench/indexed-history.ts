import { DataSource } from "typeorm";
import { VersionRepository, withVersioning } from "../src";
import { Bill, callsOnBill, Entry, writeLedger } from "../test/fixtures/busy-ledger";
import type { DatabaseKind } from "../test/support/database-kinds";
import { plansOf } from "../test/support/plans";
import { inBenchDatabase } from "./databases";
import { median, timed } from "./measures";
import { printTable } from "./report";

const SMALL = 100_000;
const [WARM_UP, MOST_SLOWDOWN] = [3, 1.5];

interface Ledger {
  dataSource: DataSource;
  calls: ReturnType<typeof callsOnBill>;
}

/** Runs `work` on one bill among `others` versions, with an index that `synchronize` built over them. */
function withLedger(kind: DatabaseKind, others: number, work: (ledger: Ledger) => Promise<void>): Promise<void> {
  return inBenchDatabase(kind, [Bill, Entry], async (plain) => {
    const started = performance.now();
    const changesets = await writeLedger(plain, new VersionRepository(plain), others);
    const filling = performance.now() - started;
    const options = { ...plain.options, entities: [Bill, Entry], subscribers: [], synchronize: false };
    const dataSource = new DataSource(withVersioning(options, { entities: [Bill, [Entry, { indexed: ["bill"] }]] }));
    await dataSource.initialize();
    try {
      const indexing = await timed(() => dataSource.synchronize());
      console.log(`${kind}, ${others} other versions: written in ${seconds(filling)}, indexed in ${seconds(indexing)}`);
      await work({ dataSource, calls: callsOnBill(dataSource, new VersionRepository(dataSource), changesets) });
    } finally {
      await dataSource.destroy();
    }
  });
}

/** How calls on one parent with ten children slow down as the history of other records grows to `size` versions. */
export function measureIndexedHistory(kind: DatabaseKind, size = 5_000_000, rounds = 101): Promise<void> {
  return withLedger(kind, SMALL, (small) =>
    withLedger(kind, size, async (large) => {
      const rows: string[][] = [];
      for (const name of Object.keys(small.calls)) {
        // In turns, so that whatever else the machine does slows both alike.
        const times: number[][] = [[], []];
        for (let round = 0; round < WARM_UP + rounds; round++) {
          for (const at of round % 2 ? [0, 1] : [1, 0]) times[at].push(await timed([small, large][at].calls[name]));
        }
        const [before, after] = times.map((each) => median(each.slice(WARM_UP)));
        const plans = await plansOf(large.dataSource, large.calls[name]);
        const scans = plans.filter((plan) => plan.scans).length;
        for (const { text } of plans.filter((plan) => plan.scans || plan.text.includes("versioning_lookup_"))) {
          console.log(`\n${name}:\n${text.replace(/^(.{160}).+$/gm, "$1…")}`);
        }
        rows.push([
          name,
          before.toFixed(2),
          after.toFixed(2),
          `${(after / before).toFixed(2)}×`,
          `${scans} of ${plans.length}`,
        ]);
        if (after / before > MOST_SLOWDOWN || scans > 0) process.exitCode = 1;
      }
      const head = ["Call", `${SMALL} others`, `${size} others`, "Slowdown", "Statements that scan"];
      printTable(`${kind}, median ms of ${rounds} rounds; the limit is ${MOST_SLOWDOWN}×`, head, rows);
    }),
  );
}

function seconds(milliseconds: number): string {
  return `${(milliseconds / 1000).toFixed(1)} s`;
}
