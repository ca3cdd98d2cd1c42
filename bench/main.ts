// npm run bench -- [part] [--size N] [--rounds N] [--only PATTERN] [--no-flush] [--plot FILE]
// It works in throwaway databases, of the kinds and on the servers that the tests would use.
import "reflect-metadata";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { type DatabaseKind, selectedKinds } from "../test/support/database-kinds";
import { startTemporaryPostgres } from "../test/support/temporary-postgres";
import { measureClone, measureMove } from "./copy";
import { measureGrowth } from "./growth/measure";
import { measureLookups } from "./lookups";
import { measureMillion } from "./million-rows";
import { measureRepair } from "./repair";
import { measureStorage } from "./storage-size";
import { printWrites } from "./writes/print";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    size: { type: "string" },
    rounds: { type: "string", default: "21" },
    only: { type: "string", default: "" },
    "no-flush": { type: "boolean" },
    plot: { type: "string" },
  },
});
const [size, rounds] = [values.size, values.rounds].map((text) => {
  if (text !== undefined && !/^[1-9]\d*$/.test(text)) throw new Error(`"${text}" is not a positive whole number.`);
  return text === undefined ? undefined : Number(text);
}) as [number | undefined, number];

const PARTS: Record<string, (kind: DatabaseKind, size?: number) => Promise<void>> = {
  writes: (kind) => printWrites(kind, { ...values, rounds, flush: !values["no-flush"] }),
  growth: async (kind) => (kind === "postgres" ? measureGrowth(size ?? 10_000_000, rounds) : undefined),
  lookups: measureLookups,
  storage: measureStorage,
  million: measureMillion,
  clone: measureClone,
  move: measureMove,
  repair: measureRepair,
};

async function main(): Promise<void> {
  const [part = "writes"] = positionals;
  if (!Object.hasOwn(PARTS, part)) throw new Error(`Choose a part: ${Object.keys(PARTS).join(", ")}.`);
  const kinds = selectedKinds();
  if (kinds.includes("postgres") && !process.env.TEST_POSTGRES_URL) {
    console.log("PostgreSQL is a temporary server that does not flush. TEST_POSTGRES_URL names another.");
    const server = await startTemporaryPostgres();
    process.env.TEST_POSTGRES_URL = server.url;
    return main().finally(() => server.stop());
  }
  console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
  for (const kind of kinds) await PARTS[part](kind, size);
}

void main();
