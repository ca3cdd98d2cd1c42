import type { DataSource, DataSourceOptions, QueryRunner } from "typeorm";
import type { DatabaseKind } from "../../support/database-kinds";
import { typeormMajor } from "../../support/databases";
import { signInOptions } from "../../support/sign-in";

/** Something that a real deployment has and a test's defaults lack. It is applied with and without the plugin. */
export interface Surrounding {
  title: string;
  /** All databases unless given. */
  on?: DatabaseKind[];
  /** Options that name the tables, which their owner has too. */
  naming?: Partial<DataSourceOptions>;
  /** SQL that the owner sends once the tables exist. `$database` is their database, and `$role` a role without rights. */
  prepare?: string[];
  /** Options of the application's DataSource. */
  options?(given: any, role: string, owner: DataSource): object | Promise<object>;
  /** Options that are set after `withVersioning()`. */
  replaced?: object;
  /** Changes the initialized DataSource, or returns another to write through. */
  adapt?(dataSource: DataSource): DataSource | void;
  /** Changes each query runner. */
  wrap?(runner: QueryRunner): void;
  /** SQL that is sent before each write. */
  session?: string[];
  /** SQL that opens a transaction of which TypeORM knows nothing, and SQL that commits it. */
  transaction?: [begin: string, commit: string];
  /** Whether the application connects through PgBouncer. */
  pooled?: boolean;
  /** Whether it also bears on writes whose rows are too many to keep in memory. */
  manyRows?: boolean;
  /** The titles of steps on which TypeORM fails there without the plugin. */
  unsupported?: RegExp;
}

const GRANTS = [
  "GRANT USAGE ON SCHEMA public TO $role",
  "GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO $role",
  "GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO $role",
];
const INT8 = 20;
const JSON_AND_TIMES = [114, 3802, 1114, 1184, 1186];

export const SURROUNDINGS: Surrounding[] = [
  { title: "default settings" },

  // Transactions
  {
    title: "a tracing comment before each query",
    wrap(runner) {
      const { query } = runner as any;
      runner.query = (text: string, ...rest: unknown[]) => query.call(runner, `/* trace */ ${text}`, ...rest);
    },
  },
  { title: "a raw BEGIN", transaction: ["BEGIN", "COMMIT"] },
  {
    title: "BEGIN and SET LOCAL in one text",
    on: ["postgres"],
    transaction: ["BEGIN; SET LOCAL statement_timeout = '1min'", "COMMIT"],
  },
  { title: "COMMIT AND CHAIN", on: ["postgres"], transaction: ["BEGIN; COMMIT AND CHAIN", "COMMIT"] },
  { title: "autocommit = 0", on: ["mariadb"], transaction: ["SET autocommit = 0", "COMMIT"] },
  { title: "a client's timeout", on: ["postgres"], options: () => ({ extra: { query_timeout: 60_000 } }) },

  // One plugin in a process
  { title: "a stand-in for the DataSource", adapt: (dataSource) => new Proxy(dataSource, {}) },
  { title: "a replaced list of subscribers", replaced: { subscribers: [] } },

  // The application's settings
  { title: "a cache that is always on", options: () => ({ cache: { alwaysEnabled: true, duration: 600_000 } }) },
  {
    title: "type parsers",
    on: ["postgres"],
    options() {
      const { types } = jest.requireActual("pg");
      const getTypeParser = (id: number) =>
        id === INT8 ? Number : JSON_AND_TIMES.includes(id) ? String : types.getTypeParser(id);
      return { extra: { types: { getTypeParser } } };
    },
  },
  {
    title: "dates as text and big integers as numbers",
    on: ["mariadb"],
    options: () => ({ dateStrings: true, supportBigNumbers: false, bigNumberStrings: false }),
  },
  {
    title: "safe integers",
    on: typeormMajor === 1 ? ["sqlite"] : [],
    adapt: ({ driver }) => void (driver as any).databaseConnection.defaultSafeIntegers(true),
    unsupported: /save|insert|upsert/,
  },
  { title: "extra_float_digits = 0", on: ["postgres"], session: ["SET extra_float_digits = 0"] },
  { title: "another IntervalStyle", on: ["postgres"], session: ["SET IntervalStyle = sql_standard"] },
  { title: "a narrow charset", on: ["mariadb"], options: () => ({ charset: "utf8" }) },
  {
    title: "a cache on each sequence of the history",
    on: ["postgres"],
    prepare: [
      `DO $$ DECLARE name text; BEGIN
         FOR name IN SELECT oid::regclass FROM pg_class WHERE relkind = 'S' AND relname LIKE '%entity_version%' LOOP
           EXECUTE format('ALTER SEQUENCE %s CACHE 50', name);
         END LOOP;
       END $$`,
    ],
  },
  { title: "sql_safe_updates", on: ["mariadb"], session: ["SET sql_safe_updates = 1"], manyRows: true },
  { title: "sql_select_limit", on: ["mariadb"], session: ["SET sql_select_limit = 1"] },
  {
    title: "other SQL modes",
    on: ["mariadb"],
    session: ["SET sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,ONLY_FULL_GROUP_BY,TRADITIONAL'"],
  },
  {
    title: "temporary tables in memory",
    on: ["mariadb"],
    session: ["SET default_tmp_storage_engine = MEMORY, max_heap_table_size = 16384"],
    manyRows: true,
  },
  { title: "DISCARD ALL between writes", on: ["postgres"], session: ["DISCARD ALL"] },
  {
    title: "no right to temporary tables",
    on: ["postgres"],
    prepare: [...GRANTS, "REVOKE TEMPORARY ON DATABASE $database FROM PUBLIC"],
    session: ["SET ROLE $role"],
    manyRows: true,
  },
  {
    title: "no right to temporary tables",
    on: ["mariadb"],
    prepare: ["GRANT SELECT, INSERT, UPDATE, DELETE ON $database.* TO $role"],
    options: (_given, role, owner) => signInOptions(owner, role, role),
    manyRows: true,
  },
  {
    title: "the mysql package",
    on: typeormMajor === 0 ? ["mariadb"] : [],
    options: () => ({ driver: jest.requireActual("mysql-classic"), connectorPackage: "mysql" }),
  },
  {
    title: "replication options",
    on: ["postgres", "mariadb"],
    options({ host, port, username, password, database }) {
      const server = { host, port, username, password, database };
      return { replication: { master: server, slaves: [server] } };
    },
  },
  { title: "PgBouncer in transaction mode", on: process.env.TEST_PGBOUNCER ? ["postgres"] : [], pooled: true },

  // Tenants and row security
  {
    title: "a tenant's search_path",
    on: ["postgres"],
    prepare: ["CREATE SCHEMA other_tenant"],
    options: () => ({ synchronize: true, extra: { options: "-c search_path=other_tenant" } }),
    session: ["SET search_path = public"],
  },
  {
    title: "row security",
    on: ["postgres"],
    prepare: [
      ...GRANTS,
      "ALTER TABLE post ENABLE ROW LEVEL SECURITY",
      "CREATE POLICY visible ON post USING (title <> 'hidden')",
    ],
    session: ["SET ROLE $role"],
  },

  // TypeORM's own behaviour
  { title: "an entityPrefix", naming: { entityPrefix: "app_" } },
  {
    title: "a query subscriber that writes",
    adapt({ subscribers }) {
      subscribers.push({
        async beforeQuery({ query, manager }: any) {
          const verb = /^(?:\/\*.*?\*\/ )?(INSERT|UPDATE|DELETE)\b/.exec(query)?.[1];
          if (verb && !query.includes("trail")) await manager.insert("trail", { verb });
        },
      });
    },
  },
];
