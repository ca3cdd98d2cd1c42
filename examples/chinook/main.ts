// Adds history to an existing database: the Chinook music store (github.com/lerocha/chinook-database).
// It works on a temporary copy of the file, and fails if any of its checks does.
import { existsSync } from "node:fs";
import { addHistory } from "./add-history";
import { archiveFirstYear, cloneArtist } from "./clone-and-move";
import { proveChanged, proveRestored } from "./compare";
import { deleteInvoice, editInvoiceLine, raiseRockPrices } from "./edit";
import { showPastRevenue } from "./revenue";
import { revertEverything } from "./revert";
import { showHistory } from "./show-history";
import { showTimeline } from "./show-timeline";
import { type Store, withStore } from "./store";

const steps: [title: string, run: (store: Store) => Promise<void>][] = [
  ["Add the version table and backfill", addHistory],
  ["Raise the price of rock", raiseRockPrices],
  ["Edit a line of an invoice", editInvoiceLine],
  ["Delete that invoice", deleteInvoice],
  ["Compare with the original", proveChanged],
  ["Show history and diffs", showHistory],
  ["Show the invoice's timeline", showTimeline],
  ["Ask for the revenue as it was", showPastRevenue],
  ["Revert it all", revertEverything],
  ["Compare with the original again", proveRestored],
  ["Clone an artist", cloneArtist],
  ["Archive the first year's invoices", archiveFirstYear],
];

const path = process.argv[2];
if (!path || !existsSync(path)) {
  console.error(`${path ? `There is no file ${path}. ` : ""}Usage: npm run example:chinook -- <chinook.sqlite>`);
  process.exit(2);
}

withStore(path, async (store) => {
  for (const [title, run] of steps) {
    console.log(`\n# ${title}`);
    await run(store);
  }
});
