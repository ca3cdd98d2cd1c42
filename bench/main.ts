// npm run bench -- [part] [flags]. docs/performance.md lists them.
// It works in throwaway databases, of the kinds and on the servers that the tests would use.
import "reflect-metadata";
import { createRequire } from "node:module";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { startTemporaryPostgres } from "../test/support/temporary-postgres";
import type * as Parts from "./parts";
import { aimAt, chooseTargets } from "./targets";
import { printWrites } from "./writes/print";

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    db: { type: "string" },
    size: { type: "string" },
    rounds: { type: "string" },
    only: { type: "string", default: "" },
    contenders: { type: "string" },
    against: { type: "string" },
    "no-delay": { type: "boolean" },
    "no-flush": { type: "boolean" },
    profile: { type: "string" },
    publish: { type: "boolean" },
  },
});
const [size, rounds] = [values.size, values.rounds].map((text) => {
  if (text !== undefined && !/^[1-9]\d*$/.test(text)) throw new Error(`"${text}" is not a positive whole number.`);
  return text === undefined ? undefined : Number(text);
});

async function main(): Promise<void> {
  const [part = "writes"] = positionals;
  const targets = chooseTargets(values.db);
  if (targets.some(({ kind }) => kind === "postgres") && !process.env.TEST_POSTGRES_URL) {
    console.log("PostgreSQL is a temporary server that does not flush. TEST_POSTGRES_URL names another.");
    const server = await startTemporaryPostgres();
    process.env.TEST_POSTGRES_URL = server.url;
    return main().finally(() => server.stop());
  }
  console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.version}`);
  if (part === "writes") {
    return printWrites(targets, {
      ...values,
      rounds: rounds ?? 5,
      delay: !values["no-delay"],
      flush: !values["no-flush"],
    });
  }
  // Loaded only here, since compiling the plugin takes seconds.
  const { PARTS } = createRequire(__filename)("./parts") as typeof Parts;
  if (!Object.hasOwn(PARTS, part)) throw new Error(`Choose a part: writes, ${Object.keys(PARTS).join(", ")}.`);
  for (const target of targets) {
    await aimAt(target);
    await PARTS[part](target.kind, size, rounds);
  }
}

void main();
