import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client } from "pg";
import { DataSource, type DataSourceOptions } from "typeorm";
import { type CitusLayout, citusLayout, TENANT_SCHEMA } from "./citus";
import { type DatabaseKind, galeraPorts, isMysql } from "./database-kinds";

/** A database under a random name, so that several runs can share a server. */
export interface ThrowawayDatabase {
  options(): DataSourceOptions;
  create(): Promise<void>;
  /** `inUse` says that connections are open, and have to keep working. */
  empty(inUse: boolean): Promise<void>;
  countConnections(): Promise<number>;
  drop(): Promise<void>;
}

export function throwawayDatabase(kind: DatabaseKind, typeormMajor: 0 | 1, layout = citusLayout()): ThrowawayDatabase {
  const name = `versioned_test_${randomBytes(8).toString("hex")}`;
  // Each TypeORM release gets another driver type, which covers both of TypeORM's code paths.
  if (kind === "sqlite") return sqlite(name, typeormMajor === 0 ? "sqlite" : "better-sqlite3");
  if (kind === "mariadb") return mariadb(name, typeormMajor === 0 || isMysql() ? "mysql" : "mariadb");
  return layout ? citus(name, layout) : postgres(name, () => serverOptions("TEST_POSTGRES_URL", 5432));
}

function sqlite(name: string, type: string): ThrowawayDatabase {
  const folder = join(tmpdir(), name);
  const options = () => ({ type, database: join(folder, "test.sqlite") }) as DataSourceOptions;
  return {
    options,
    create: async () => mkdirSync(folder),
    async empty(inUse) {
      if (!inUse) return readdirSync(folder).forEach((file) => rmSync(join(folder, file), { recursive: true }));
      // An open connection would go on reading a deleted file.
      await (await new DataSource({ ...options(), dropSchema: true }).initialize()).destroy();
    },
    countConnections: async () => 0,
    drop: async () => rmSync(folder, { recursive: true, force: true }),
  };
}

type Server = ReturnType<typeof serverOptions>;

async function queryPostgres(server: Server, sql: string, database = server.database || "postgres") {
  const { host, port, username, password } = server;
  const client = new Client({ host, port, user: username, password, database });
  await client.connect();
  try {
    return (await client.query(sql)).rows;
  } finally {
    await client.end();
  }
}

function postgres(name: string, server: () => Server): ThrowawayDatabase {
  const query = (sql: string, database?: string) => queryPostgres(server(), sql, database);
  return {
    options: () => ({ type: "postgres", ...server(), database: name }),
    async create() {
      await query(`CREATE DATABASE ${name} TEMPLATE template0`);
      await query(`ALTER DATABASE ${name} SET synchronous_commit = off`);
    },
    async empty() {
      await query(
        `SET lock_timeout = '10s';
         DO $$ DECLARE name text; BEGIN
           FOR name IN SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname <> 'information_schema' LOOP
             EXECUTE format('DROP SCHEMA %I CASCADE', name);
           END LOOP;
         END $$;
         CREATE SCHEMA public`,
        name,
      );
    },
    countConnections: async () =>
      (await query(`SELECT 1 FROM pg_stat_activity WHERE datname = '${name}' AND backend_type = 'client backend'`))
        .length,
    drop: async () => void (await query(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`)),
  };
}

/** A database on each node of the cluster whose coordinator TEST_CITUS_URL names. */
function citus(name: string, layout: CitusLayout): ThrowawayDatabase {
  const coordinator = () => serverOptions("TEST_CITUS_URL", 5432);
  const query = (sql: string) => queryPostgres(coordinator(), sql, name);
  async function workers(): Promise<Server[]> {
    const listed = "SELECT nodename AS host, nodeport AS port FROM pg_dist_node WHERE groupid <> 0 ORDER BY nodeid";
    return (await queryPostgres(coordinator(), listed)).map((node) => ({ ...coordinator(), ...node }));
  }
  const plain = postgres(name, coordinator);
  return {
    ...plain,
    async create() {
      for (const node of [coordinator(), ...(await workers())]) {
        await postgres(name, () => node).create();
        // Citus puts views into public, and would be dropped with it.
        await queryPostgres(node, "CREATE EXTENSION citus; ALTER SCHEMA public RENAME TO citus_views", name);
      }
      await query(`SELECT citus_set_coordinator_host('${coordinator().host}', ${coordinator().port})`);
      for (const { host, port } of await workers()) await query(`SELECT citus_add_node('${host}', ${port})`);
      await query("CREATE SCHEMA public");
      if (layout === "schema") await query(`ALTER DATABASE ${name} SET search_path = ${TENANT_SCHEMA}, public`);
    },
    async empty() {
      const schemas = await query(
        "SELECT nspname FROM pg_namespace WHERE nspname !~ '^(pg_|citus|columnar|information_schema$)'",
      );
      for (const { nspname } of schemas) await query(`DROP SCHEMA "${nspname}" CASCADE`);
      await query("CREATE SCHEMA public");
      if (layout === "schema") await query(`CREATE SCHEMA ${TENANT_SCHEMA}`);
    },
    async drop() {
      for (const node of [coordinator(), ...(await workers())]) await postgres(name, () => node).drop();
    },
    // Citus keeps connections of its own to the coordinator.
    countConnections: async () =>
      (
        await queryPostgres(
          coordinator(),
          `SELECT 1 FROM pg_stat_activity
           WHERE datname = '${name}' AND backend_type = 'client backend' AND application_name NOT LIKE 'citus%'`,
        )
      ).length,
  };
}

function mariadb(name: string, type: "mysql" | "mariadb"): ThrowawayDatabase {
  const server = () => serverOptions("TEST_MARIADB_URL", 3306);
  // Each node of a cluster has connections, and numbers for them, of its own.
  const nodes = () => (galeraPorts().length > 0 ? galeraPorts() : [server().port]);
  async function query(sql: string, port = nodes()[0]) {
    const { host, username, password } = server();
    // Loaded on first use: each test file loads its modules anew, and most runs leave MariaDB out.
    const { createConnection } = await import("mysql2/promise");
    const connection = await createConnection({ host, port, user: username, password, multipleStatements: true });
    try {
      return (await connection.query(sql))[0];
    } finally {
      await connection.end();
    }
  }
  const create = `CREATE DATABASE ${name} CHARACTER SET utf8mb4`;
  const drop = `SET lock_wait_timeout = 10; DROP DATABASE IF EXISTS ${name}`;
  async function connections() {
    const listed = `SELECT id FROM information_schema.processlist WHERE db = '${name}' AND user <> 'system user'`;
    const lists = await Promise.all(nodes().map(async (port) => ({ port, found: await query(listed, port) })));
    return lists.flatMap(({ port, found }) => (found as { id: number }[]).map(({ id }) => ({ id, port })));
  }
  return {
    // TypeORM 0.3 calls spatial functions by names that MySQL 8 has dropped, unless it is told not to.
    options: () => ({ type, ...server(), database: name, ...(isMysql() && { legacySpatialSupport: false }) }),
    create: async () => void (await query(create)),
    empty: async () => void (await query(`${drop}; ${create}`)),
    countConnections: async () => (await connections()).length,
    async drop() {
      // A leaked transaction would block the drop. KILL fails only if the connection has closed in the meantime.
      for (const { id, port } of await connections()) await query(`KILL ${id}`, port).catch(() => undefined);
      await query(drop);
    },
  };
}

function serverOptions(variable: string, defaultPort: number) {
  const url = new URL(process.env[variable] ?? "");
  return {
    host: url.hostname,
    port: Number(url.port || defaultPort),
    username: decodeURIComponent(url.username),
    password: decodeURIComponent(url.password),
    database: decodeURIComponent(url.pathname.slice(1)),
  };
}
