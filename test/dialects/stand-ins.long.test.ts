import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { compilePlugin, NODE_PATH } from "../support/compile-plugin";
import { describeEachDatabase } from "../support/databases";

const STAND_INS = { sqlite: ["sqljs", "sqljs with autoSave", "libsql"], postgres: ["pglite"] };

let folder: string;
let program: string;
beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), "versioned-stand-ins-"));
  [program] = compilePlugin(folder, join(__dirname, "stand-in-program"));
}, 120_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describeEachDatabase(
  "the databases that applications test on",
  (db) => {
    it.each<string>(STAND_INS[db.kind])(
      "records, reads and reverts in both capture modes on %s",
      async (name) => {
        const env = { ...process.env, NODE_PATH };
        const { stdout } = await promisify(execFile)(process.execPath, [program, name], { env });
        expect(stdout.trim()).toBe("20");
      },
      120_000,
    );
  },
  ["sqlite", "postgres"],
);
