import { DataSource, type DataSourceOptions, type EntityManager, type EntitySubscriberInterface } from "typeorm";
import type { EntityVersion, VersioningOptions, VersionRepository } from "typeorm-versioned";
import type { CapturingDatabase } from "./capture-modes";
import { typeormMajor } from "./databases";
import { checkHistory, observe, summary } from "./history-check";
import { alignCounters, reseed } from "./seeding";
import { dumpTables, type Tracked } from "./table-dump";
import { throwawayDatabase } from "./throwaway-database";

export interface TwinSchema extends Tracked {
  unversioned?: Tracked["entities"];
  options?: Partial<DataSourceOptions>;
  versioning?: VersioningOptions;
  /** Fills the emptied tables before each test. */
  seed?(manager: EntityManager): Promise<unknown>;
}

export type Write = (manager: EntityManager) => Promise<unknown>;

export interface Outcome {
  /** The `summary` of the new versions. A key that the database generated after the seed reads `new`. */
  recorded: string[];
  added: EntityVersion[];
  result?: any;
  error?: Error;
}

export interface Twins {
  dataSource: DataSource;
  versions: VersionRepository;
  /**
   * Makes a write with the plugin and, in a second database, without it. Asserts that results, errors, events and
   * tables are the same in both, and that the new versions lead from the old rows to the new ones.
   */
  attempt(write: Write): Promise<Outcome>;
  /** `attempt` for a write that has to succeed. */
  run(write: Write): Promise<Outcome>;
  /** Puts both databases back to the seed, as is done before each test. */
  reset(): Promise<void>;
}

// Not afterLoad or the query events: a subscriber to those makes the plugin take another path than most programs do.
const EVENTS = ["Insert", "Update", "Remove", "SoftRemove", "Recover"]
  .concat("TransactionStart", "TransactionCommit", "TransactionRollback")
  .flatMap((name) => [`before${name}`, `after${name}`]);

export function useTwins(db: CapturingDatabase, schema: TwinSchema): Twins {
  const entities = [...schema.entities, ...(schema.unversioned ?? [])] as DataSourceOptions["entities"] & object;
  const second = throwawayDatabase(db.kind, typeormMajor);
  let plain: DataSource;

  async function attempt(write: Write): Promise<Outcome> {
    const { manager } = twins.dataSource;
    const before = await observe(manager, schema);
    const expected = await watch(plain, write);
    const actual = await watch(twins.dataSource, write);
    if (actual.error && !expected.error) throw actual.error;
    expect(stable(actual)).toEqual(stable(expected));

    const after = await observe(manager, schema);
    expect(stable(Object.fromEntries(after.rows))).toEqual(
      stable(Object.fromEntries(await dumpTables(plain.manager, schema))),
    );
    const added = checkHistory(before, after);
    const recorded = summary(added).map((line) => line.replace(/ \d{3,} /, " new ").replace(UUID, "uuid"));
    return { ...actual, added, recorded };
  }

  const twins = {
    attempt,
    async reset() {
      await Promise.all([plain, twins.dataSource].map((each) => reseed(each, db.kind, schema.seed)));
      if (db.kind === "mariadb") await alignCounters(plain, twins.dataSource);
    },
    async run(write) {
      const outcome = await attempt(write);
      if (outcome.error) throw outcome.error;
      return outcome;
    },
  } as Twins;

  beforeAll(async () => {
    await second.create();
    plain = new DataSource({ ...second.options(), entities, ...schema.options } as DataSourceOptions);
    await plain.initialize();
    if (db.kind === "sqlite") await plain.query("PRAGMA synchronous = OFF");
    // The driver `sqlite3` runs statements that are sent side by side in any order, unless it is told not to.
    if ((plain.options.type as string) === "sqlite") (plain.driver as any).databaseConnection.serialize();
    await plain.synchronize();
    Object.assign(twins, await db.open(entities, schema.versioning, schema.options));
  }, 120_000);

  beforeEach(() => twins.reset());

  afterAll(async () => {
    if (plain?.isInitialized) await plain.destroy();
    await second.drop();
  }, 120_000);

  return twins;
}

/** The result or the error of a write, with the events that a subscriber heard. */
export async function watch(dataSource: DataSource, write: Write) {
  const events: string[] = [];
  const spy = Object.fromEntries(
    EVENTS.map((name) => [
      name,
      (first: any, second: any) => {
        const { metadata, entity, entityId, updatedColumns } = second ?? first;
        const columns = updatedColumns?.map((column: any) => column.propertyPath);
        events.push(`${name} ${metadata?.tableName ?? ""} ${JSON.stringify(stable({ entity, entityId, columns }))}`);
      },
    ]),
  ) as EntitySubscriberInterface;
  const subscribers = [...dataSource.subscribers];
  dataSource.subscribers.push(spy);
  try {
    const result = await write(dataSource.manager);
    return { result, events };
  } catch (error) {
    return { error: error as Error, events };
  } finally {
    dataSource.subscribers.splice(0, Infinity, ...subscribers);
  }
}

const UUID = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g;

/** Leaves out what differs between any two runs: times, random keys and the database's name. */
export function stable(value: any, parents: unknown[] = []): unknown {
  if (typeof value === "function") return "function";
  if (typeof value === "string") {
    if (/^(@\d{20}|\d{4}-\d\d-\d\d \d\d:.*)$/.test(value)) return "time";
    return value.replace(UUID, "uuid").replace(/versioned_test_\w+/g, "database");
  }
  if (typeof value !== "object" || value === null) return value;
  if (parents.includes(value)) return "cycle";
  if (typeof value.getTime === "function") return "time";
  if (typeof value.stack === "string") {
    return stable({ name: value.name, message: value.message, code: value.code, query: value.query });
  }
  const inner = (each: unknown) => stable(each, [...parents, value]);
  if (Array.isArray(value)) return value.map(inner);
  // MySQL's answer says whether a transaction was open, as one is around every recorded statement.
  if ("serverStatus" in value) value = { ...value, serverStatus: value.serverStatus & ~1 };
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [inner(name), inner(each)]));
}
