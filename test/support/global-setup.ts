import { createConnection, type RowDataPacket } from "mysql2/promise";
import { isMysql, selectedKinds } from "./database-kinds";
import { type TemporaryPostgres, startTemporaryPostgres } from "./temporary-postgres";

declare global {
  // Jest loads the set-up and the teardown separately: a global is their only shared state.
  var temporaryPostgres: TemporaryPostgres | undefined;
}

export default async function globalSetup(): Promise<void> {
  const kinds = selectedKinds();
  const notes = [`Databases: ${kinds.join(", ")}.`];
  if (kinds.includes("postgres") && !process.env.TEST_POSTGRES_URL) {
    globalThis.temporaryPostgres = await startTemporaryPostgres();
    process.env.TEST_POSTGRES_URL = globalThis.temporaryPostgres.url;
    notes.push("PostgreSQL is a temporary server.");
  }
  if (kinds.includes("mariadb")) {
    process.env.TEST_MARIADB_VERSION = await versionOf(process.env.TEST_MARIADB_URL!);
    if (isMysql()) notes.push(`MySQL ${process.env.TEST_MARIADB_VERSION} stands in for MariaDB.`);
  } else {
    const remedy = process.env.TEST_DATABASES ? "TEST_DATABASES does not list it" : "set TEST_MARIADB_URL to add it";
    notes.push(`MariaDB is left out: ${remedy}.`);
  }
  if (!process.env.TEST_CITUS_URL) notes.push("Citus is left out: set TEST_CITUS_URL to add it.");
  process.stderr.write(`\n${notes.join(" ")}\n`);
}

async function versionOf(url: string): Promise<string> {
  const connection = await createConnection(url);
  const [[row]] = await connection
    .query<RowDataPacket[]>("SELECT VERSION() AS version")
    .finally(() => connection.end());
  return row.version;
}
