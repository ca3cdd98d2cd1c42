import "reflect-metadata";
import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { DataSource, type DataSourceOptions } from "typeorm";
import type * as Plugin from "typeorm-versioned";
import { type CitusLayout, citusLayout, TENANT_SCHEMA } from "./citus";
import { DATABASE_KINDS, type DatabaseKind, isMysql, selectedKinds } from "./database-kinds";
import { type ThrowawayDatabase, throwawayDatabase } from "./throwaway-database";

type Entities = NonNullable<DataSourceOptions["entities"]>;
type VersioningOptions = Plugin.VersioningOptions;
type Overrides = Partial<DataSourceOptions>;

interface Opened {
  dataSource: DataSource;
  versions: Plugin.VersionRepository;
}

/** Every DataSource it gives is destroyed after the test, or after the block if it was opened in `beforeAll`. */
export interface TestDatabase {
  readonly kind: DatabaseKind;
  /** Plain connection options, which survive JSON and so can be handed to a child process. */
  options(): DataSourceOptions;
  /** Empties the database and creates the tables of `entities`. */
  open(entities: Entities, versioningOptions?: VersioningOptions, dataSourceOptions?: Overrides): Promise<Opened>;
  /** Connects to the database as it is. */
  connect(entities: Entities, versioningOptions?: VersioningOptions, dataSourceOptions?: Overrides): Promise<Opened>;
  /** `open` without the plugin. */
  openPlain(entities: Entities, dataSourceOptions?: Overrides): Promise<DataSource>;
  /** `connect` without the plugin. */
  connectPlain(entities: Entities, dataSourceOptions?: Overrides): Promise<DataSource>;
}

const typeormManifest = readFileSync(join(dirname(require.resolve("typeorm")), "package.json"), "utf8");

/** The major version of the TypeORM that this Jest project loads. */
export const typeormMajor: 0 | 1 = JSON.parse(typeormManifest).version.startsWith("0.") ? 0 : 1;

/** TypeORM never sees how states are stored, so its older line runs only the more demanding kind. */
export const STORAGES = typeormMajor === 1 ? (["snapshot", "diff"] as const) : (["diff"] as const);

/** Declares the tests of `body` once for each database of this run, each time on a throwaway database. */
export function describeEachDatabase(
  title: string,
  body: (db: TestDatabase) => void,
  kinds: readonly DatabaseKind[] = DATABASE_KINDS,
): void {
  const selected = selectedKinds().filter((kind) => kinds.includes(kind));
  // Jest fails a file that declares no test, so a block with no database to run on is declared as skipped.
  const [declare, declared] = selected.length > 0 ? [describe, selected] : [describe.skip, kinds];

  for (const kind of declared) {
    declare(`${title} (${kind})`, () => declareOn(kind, kind === "postgres" ? citusLayout() : undefined, body));
  }
}

/** Declares the tests of `body` on a throwaway database of the Citus cluster. They are skipped without TEST_CITUS_URL. */
export function describeOnCitus(title: string, layout: CitusLayout, body: (db: TestDatabase) => void): void {
  const declare = process.env.TEST_CITUS_URL ? describe : describe.skip;
  declare(`${title} (Citus, ${layout})`, () => declareOn("postgres", layout, body));
}

function declareOn(kind: DatabaseKind, layout: CitusLayout | undefined, body: (db: TestDatabase) => void): void {
  const database = throwawayDatabase(kind, typeormMajor, layout);
  const dataSources: DataSource[] = [];
  let openedBeforeTest = 0;

  beforeAll(() => database.create());
  beforeEach(() => void (openedBeforeTest = dataSources.length));
  body(testDatabase(kind, layout, database, dataSources));
  // Declared last, so that the body's own hooks still find their connections open.
  afterEach(() => destroy(dataSources.splice(openedBeforeTest)));
  afterAll(async () => {
    try {
      await destroy(dataSources.splice(0));
      await failOnLeakedConnections(database);
    } finally {
      await database.drop();
    }
  }, 120_000);
}

/** For `better-sqlite3`. No test pulls the plug on the machine. */
const NO_FSYNC = { prepareDatabase: (db: { pragma(text: string): unknown }) => void db.pragma("synchronous = OFF") };

function testDatabase(
  kind: DatabaseKind,
  layout: CitusLayout | undefined,
  database: ThrowawayDatabase,
  dataSources: DataSource[],
): TestDatabase {
  const merge = (entities: Entities, overrides?: Overrides) =>
    ({ ...database.options(), ...(kind === "sqlite" && NO_FSYNC), entities, ...overrides }) as DataSourceOptions;
  const empty = () => database.empty(dataSources.some((dataSource) => dataSource.isInitialized));
  function initialize(options: DataSourceOptions): Promise<DataSource> {
    const dataSource = new DataSource(options);
    dataSources.push(dataSource);
    return dataSource.initialize();
  }

  const db: TestDatabase = {
    kind,
    options: () => database.options(),
    async open(entities, versioningOptions, overrides) {
      await empty();
      return db.connect(entities, versioningOptions, { synchronize: true, ...overrides });
    },
    async connect(entities, versioningOptions, overrides) {
      // Loaded on first use, so that a test can watch TypeORM before the plugin has touched it.
      const { VersionRepository, withVersioning } = jest.requireActual<typeof Plugin>("typeorm-versioned");
      const partitions = partitionsOn(kind);
      const division = layout === "shards" ? { shards: 4 } : partitions > 0 && { partitions };
      const options = division
        ? { ...versioningOptions, table: { ...division, ...versioningOptions?.table } }
        : versioningOptions;
      const dataSource = await initialize(withVersioning(merge(entities, overrides), options));
      if (overrides?.synchronize && division) await createVersionTableIn(dataSource);
      if (overrides?.synchronize && layout === "schema")
        await dataSource.query(`SELECT citus_schema_distribute('${TENANT_SCHEMA}')`);
      return { dataSource, versions: new VersionRepository(dataSource) };
    },
    async openPlain(entities, overrides) {
      await empty();
      return db.connectPlain(entities, { synchronize: true, ...overrides });
    },
    connectPlain: async (entities, overrides) => initialize(merge(entities, overrides)),
  };
  return db;
}

/** For tests that compare schemas: as type "mysql", TypeORM finds every nullable column of a MariaDB table changed. */
export function exactDriver(db: TestDatabase): { type?: "mariadb" } {
  return db.kind === "mariadb" && !isMysql() ? { type: "mariadb" } : {};
}

/** TEST_PARTITIONS runs the suite on a hash-partitioned version table, which TypeORM's schema builder leaves alone. */
export function partitionsOn(kind: DatabaseKind): number {
  return kind === "postgres" ? Number(process.env.TEST_PARTITIONS ?? 0) : 0;
}

export async function createIfPartitioned(kind: DatabaseKind, dataSource: DataSource): Promise<void> {
  if (partitionsOn(kind)) await createVersionTableIn(dataSource);
}

export async function createVersionTableIn(dataSource: DataSource): Promise<void> {
  const { createVersionTable } = jest.requireActual<typeof Plugin>("typeorm-versioned");
  const runner = dataSource.createQueryRunner();
  await createVersionTable(runner).finally(() => runner.release());
}

async function destroy(dataSources: DataSource[]): Promise<void> {
  await Promise.all(dataSources.filter((each) => each.isInitialized).map((each) => each.destroy()));
}

async function failOnLeakedConnections(database: ThrowawayDatabase): Promise<void> {
  // A server lists a closed connection for a moment longer.
  for (let attempt = 1; ; attempt++) {
    const count = await database.countConnections();
    if (count === 0) return;
    if (attempt === 50) throw new Error(`The tests left ${count} connection(s) to their database open.`);
    await sleep(50);
  }
}
