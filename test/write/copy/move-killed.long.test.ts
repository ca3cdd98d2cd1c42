import { fork } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { compilePlugin, NODE_PATH } from "../../support/compile-plugin";
import { describeEachDatabase } from "../../support/databases";
import { Fixture } from "./fixture";
import { ArchivedOrder, Order, orders } from "./orders";

let folder: string;
let program: string;
beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), "versioned-mover-"));
  [program] = compilePlugin(folder, join(__dirname, "killed-mover"));
}, 120_000);
afterAll(() => rmSync(folder, { recursive: true, force: true }));

describeEachDatabase("move()", (db) => {
  const on = new Fixture(db, orders);
  const batch = "killed";

  it("leaves each row in exactly one table when the process is killed", async () => {
    await on.manager.insert(
      Order,
      Array.from({ length: 8 }, (_, total) => ({ batch, total })),
    );
    const env = { ...process.env, NODE_PATH };
    const [, signal] = await once(fork(program, [JSON.stringify(db.options())], { env, execArgv: [] }), "exit");
    expect(signal).toBe("SIGKILL");
    expect((await on.find(Order, { batch })).map(({ total }) => total)).toEqual([5, 6, 7]);
    expect((await on.find(ArchivedOrder, { batch })).map(({ total }) => total)).toEqual([0, 1, 2, 3, 4]);
    expect(await on.versions.move(Order, ArchivedOrder, { where: { batch } })).toEqual({ moved: 3 });
  }, 120_000);
});
