import { execFileSync } from "node:child_process";
import { Client } from "pg";
import type { TestDatabase } from "../../support/databases";

const SQLITE_PROGRAM = `
  const [, driver, file] = process.argv;
  const db = new (require(driver))(file);
  db.pragma("foreign_keys = ON");
  db.exec(require("node:fs").readFileSync(0, "utf8"));`;

export async function postgresClient(db: TestDatabase): Promise<Client> {
  const { host, port, username: user, password, database } = db.options() as any;
  const client = new Client({ host, port, user, password, database });
  await client.connect();
  return client;
}

/** Runs SQL with no code of the plugin's or TypeORM's: on SQLite in another process, on PostgreSQL by a bare client. */
export async function runElsewhere(db: TestDatabase, script: string): Promise<void> {
  if (db.kind === "sqlite") {
    const args = ["-e", SQLITE_PROGRAM, require.resolve("better-sqlite3"), db.options().database as string];
    return void execFileSync(process.execPath, args, { input: script, stdio: "pipe" });
  }
  const client = await postgresClient(db);
  await client.query(script).finally(() => client.end());
}
