import { DataSource, type DataSourceOptions } from "typeorm";
import { type DatabaseKind, selectedKinds } from "../test/support/database-kinds";

/** What `--db` names: a kind of database with its server or its driver. */
export interface Target {
  name: string;
  kind: DatabaseKind;
  options?: Partial<DataSourceOptions>;
  /** A server in place of the one that the tests would use. */
  url?: string;
}

const TARGETS: Target[] = [
  { name: "postgres", kind: "postgres" },
  { name: "mariadb", kind: "mariadb", url: process.env.TEST_MARIADB_URL },
  { name: "mysql", kind: "mariadb", url: process.env.TEST_MYSQL_URL },
  { name: "sqlite", kind: "sqlite", options: { type: "better-sqlite3", enableWAL: true } },
  // The driver `sqlite3`, whose type only TypeORM 0.3 has.
  { name: "sqlite3", kind: "sqlite", options: { type: "sqlite", enableWAL: true } as object },
];

/** Those of a list with commas. By default those of the tests, and MySQL if TEST_MYSQL_URL names a server. */
export function chooseTargets(list?: string): Target[] {
  const names = list?.split(",") ?? [...selectedKinds(), ...(process.env.TEST_MYSQL_URL ? ["mysql"] : [])];
  const unknown = names.find((name) => !TARGETS.some((target) => target.name === name));
  if (unknown !== undefined) throw new Error(`--db takes ${TARGETS.map(({ name }) => name).join(", ")}.`);
  const targets = TARGETS.filter(({ name }) => names.includes(name));
  const serverless = targets.find(({ kind, url }) => kind === "mariadb" && !url);
  if (serverless) throw new Error(`TEST_${serverless.name.toUpperCase()}_URL must name a server.`);
  return targets;
}

/** Points the support code of the tests, which reads the environment, at the server of `target`. */
export async function aimAt({ url }: Target): Promise<void> {
  if (!url) return;
  process.env.TEST_MARIADB_URL = url;
  process.env.TEST_MARIADB_VERSION = await versionOf({ type: "mysql", url });
}

/** As the database calls itself, such as "MySQL 8.4". */
export async function titleOf({ kind, name }: Target, options: DataSourceOptions): Promise<string> {
  if (kind === "sqlite") return name === "sqlite" ? "SQLite" : "SQLite with sqlite3";
  const version = await versionOf(options);
  if (kind === "postgres") return /^\w+ \d+/.exec(version)![0];
  return `${version.includes("MariaDB") ? "MariaDB" : "MySQL"} ${/^\d+\.\d+/.exec(version)![0]}`;
}

async function versionOf(options: DataSourceOptions): Promise<string> {
  const dataSource = await new DataSource(options).initialize();
  const rows = dataSource.query<{ version: string }[]>("SELECT version() AS version");
  return (await rows.finally(() => dataSource.destroy()))[0].version;
}
