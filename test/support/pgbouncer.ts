import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { DataSourceOptions } from "typeorm";
import { freePort, unprivilegedAccount } from "./temporary-postgres";

/** Whether the PgBouncer that TEST_PGBOUNCER names supports prepared statements, as it does from 1.21 on. */
export function pgBouncerPrepares(): boolean {
  const program = process.env.TEST_PGBOUNCER;
  const version = program && /(\d+)\.(\d+)/.exec(execFileSync(program, ["--version"], { encoding: "utf8" }));
  return Boolean(version && Number(version[1]) * 1000 + Number(version[2]) >= 1021);
}

/** Puts the PgBouncer that TEST_PGBOUNCER names before a database, on loopback and in transaction mode. */
export async function startPgBouncer(options: DataSourceOptions, connections: number) {
  const { host, port: serverPort, username, password, database } = options as any;
  const [port, account] = [await freePort(), unprivilegedAccount()];
  const folder = mkdtempSync(join(tmpdir(), "typeorm-versioned-pgbouncer-"));
  const settings = join(folder, "pgbouncer.ini");
  const lines = [
    "[databases]",
    `${database} = host=${host} port=${serverPort} user=${username}${password ? ` password='${password}'` : ""}`,
    "[pgbouncer]",
    "listen_addr = 127.0.0.1",
    `listen_port = ${port}`,
    "unix_socket_dir =",
    "auth_type = any",
    "pool_mode = transaction",
    `default_pool_size = ${connections}`,
    ...(pgBouncerPrepares() ? ["max_prepared_statements = 200"] : []),
  ];
  writeFileSync(settings, `${lines.join("\n")}\n`);
  if (account) chownSync(folder, account.uid, account.gid);

  const child = spawn(process.env.TEST_PGBOUNCER!, [settings], { ...account, stdio: ["ignore", "ignore", "pipe"] });
  await new Promise<void>((resolve, reject) => {
    let log = "";
    child.stderr.on("data", (chunk) => (log += chunk).includes("process up") && resolve());
    child.on("error", reject).on("exit", () => reject(new Error(`PgBouncer did not start:\n${log}`)));
  });
  const stop = async () => {
    child.kill("SIGKILL");
    await once(child, "exit");
    rmSync(folder, { recursive: true });
  };
  return { port, stop };
}
