import { randomBytes } from "node:crypto";
import { Between, DataSource, type DataSourceOptions, type EntityManager, EntitySchema } from "typeorm";
import { type EntityVersion, VersionRepository, withVersionContext, withVersioning } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";
import type { DatabaseKind } from "../../support/database-kinds";
import { typeormMajor } from "../../support/databases";
import { checkHistory, type Moment, observe, summary } from "../../support/history-check";
import { startPgBouncer } from "../../support/pgbouncer";
import { dumpTables } from "../../support/table-dump";
import { throwawayDatabase } from "../../support/throwaway-database";
import { stable, watch } from "../../support/twins";
import { type Surrounding, SURROUNDINGS } from "./surroundings";

function schemaFor(kind: DatabaseKind) {
  // With safe integers, TypeORM cannot load a column of type Number.
  const id = { type: kind === "sqlite" ? "integer" : Number, primary: true, generated: true } as const;
  const Tag = new EntitySchema<any>({ name: "tag", columns: { id, name: { type: String } } });
  const Post = new EntitySchema<any>({
    name: "post",
    columns: {
      id,
      slug: { type: String, unique: true },
      title: { type: String },
      score: { type: "double precision", nullable: true },
      views: { type: "bigint", nullable: true },
      length: { type: kind === "postgres" ? "interval" : String, nullable: true },
      deletedAt: { type: Date, deleteDate: true, nullable: true },
    },
    relations: { tags: { type: "many-to-many", target: "tag", joinTable: true } },
  });
  const Remark = new EntitySchema<any>({
    name: "remark",
    columns: { id, text: { type: String } },
    relations: { post: { type: "many-to-one", target: "post", onDelete: "CASCADE" } },
  });
  const Trail = new EntitySchema<any>({ name: "trail", columns: { id, verb: { type: String } } });
  return { versioned: [Tag, Post, Remark], all: [Tag, Post, Remark, Trail] };
}

/** A row whose values a careless reading would change. SQLite prints no more than 15 digits of a number. */
const delicate = (kind: DatabaseKind) => ({
  slug: "first",
  title: "ü😀",
  score: kind === "sqlite" ? 0.3 : 0.1 + 0.2,
  views: "9007199254740993",
  length: "-1 days +02:00:00",
});

async function seed(manager: EntityManager, kind: DatabaseKind) {
  await manager.insert("tag", [{ name: "a" }, { name: "b" }]);
  await manager.insert("post", [delicate(kind), { slug: "second", title: "b" }, { slug: "third", title: "hidden" }]);
  await manager.insert("remark", { text: "a", post: { id: 2 } });
}

interface Step {
  title: string;
  /** `transaction` says whether `save()` may begin one. */
  write(manager: EntityManager, options: { transaction: boolean }): Promise<unknown>;
  /** The `summary` of its versions, in which a key that the database generates after the seed reads `new`. */
  recorded: string[];
}

const tagsOf = (manager: EntityManager, id: number) => manager.createQueryBuilder().relation("post", "tags").of(id);

const STEPS: Step[] = [
  {
    title: "save() of a new record",
    write: (m, options) => m.save("post", { slug: "saved", title: "a", tags: [{ id: 1 }] }, options),
    recorded: ["post new create"],
  },
  {
    title: "save() of a change",
    write: (m, options) => m.save("post", { id: 1, title: "saved", tags: [{ id: 1 }] }, options),
    recorded: ["post 1 update"],
  },
  {
    title: "insert()",
    write: (m) =>
      m.insert(
        "post",
        ["x", "y"].map((slug) => ({ slug, title: "a" })),
      ),
    recorded: ["post new create", "post new create"],
  },
  {
    title: "update()",
    write: (m) => m.update("post", 1, { score: 1.5, views: "9007199254740995", length: "02:00:00" }),
    recorded: ["post 1 update"],
  },
  { title: "update() that changes nothing", write: (m) => m.update("post", 2, { title: "b" }), recorded: [] },
  {
    title: "upsert()",
    write: (m) =>
      m.upsert(
        "post",
        ["second", "z"].map((slug) => ({ slug, title: "upserted" })),
        ["slug"],
      ),
    recorded: ["post 2 update", "post new create"],
  },
  { title: "a new link", write: (m) => tagsOf(m, 2).add([1, 2]), recorded: ["post 2 update"] },
  { title: "a removed link", write: (m) => tagsOf(m, 2).remove(1), recorded: ["post 2 update"] },
  { title: "softDelete()", write: (m) => m.softDelete("post", 2), recorded: ["post 2 softDelete"] },
  { title: "restore()", write: (m) => m.restore("post", 2), recorded: ["post 2 recover"] },
  { title: "a cascading delete()", write: (m) => m.delete("post", 2), recorded: ["post 2 delete", "remark 1 delete"] },
];

const MANY = 520;
const MANY_ROWS: Step[] = [
  {
    title: "insert() of many rows",
    write: (m) =>
      m.insert(
        "remark",
        Array.from({ length: MANY }, () => ({ text: "many" })),
      ),
    recorded: Array(MANY).fill("remark new create"),
  },
  {
    title: "update() of many rows",
    write: (m) => m.update("remark", { id: Between(1, 10 * MANY) }, { text: "more" }),
    recorded: Array(MANY).fill("remark new update"),
  },
];

describeEachCapture("writes and a revert", (db) => {
  const { versioned, all: entities } = schemaFor(db.kind);
  const tracked = { entities: versioned };
  const second = throwawayDatabase(db.kind, typeormMajor);
  const role = `versioned_test_${randomBytes(8).toString("hex")}`;
  const cleanUps: (() => Promise<unknown>)[] = [];

  async function onServer(statements: Partial<Record<DatabaseKind, string>>) {
    const statement = statements[db.kind];
    if (statement) await (await db.connectPlain([])).query(statement);
  }
  beforeAll(async () => {
    await second.create();
    await onServer({ postgres: `CREATE ROLE ${role}`, mariadb: `CREATE USER ${role} IDENTIFIED BY '${role}'` });
  }, 120_000);
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
  });
  afterAll(async () => {
    await second.drop();
    await onServer({ postgres: `DROP OWNED BY ${role}; DROP ROLE ${role}`, mariadb: `DROP USER ${role}` });
  }, 120_000);

  async function connect(options: object) {
    const dataSource = await new DataSource(options as DataSourceOptions).initialize();
    cleanUps.push(() => dataSource.destroy());
    if (db.kind === "sqlite") await dataSource.query("PRAGMA synchronous = OFF");
    return dataSource;
  }

  /** Starts an application in `surroundings`, on the tables of `owner`, which has default settings. */
  async function deploy(owner: DataSource, surroundings: Surrounding[], withPlugin: boolean) {
    let options: any = { ...(withPlugin ? db : second).options(), entities };
    const filled = (sql: string) => sql.replaceAll("$role", role).replaceAll("$database", options.database);
    await seed(owner.manager, db.kind);
    for (const { prepare = [], naming, options: more, pooled } of surroundings) {
      for (const sql of prepare) await owner.query(filled(sql));
      const added: any = await more?.(options, role, owner);
      options = { ...options, ...naming, ...added, extra: { ...options.extra, ...added?.extra } };
      if (!pooled) continue;
      const { port, stop } = await startPgBouncer(options, 2);
      cleanUps.push(stop);
      Object.assign(options, { host: "127.0.0.1", port });
    }
    if (options.cache) await createCacheTable(owner);
    if (withPlugin) options = withVersioning(options, { entities: versioned, capture: db.mode });
    let dataSource = await connect(Object.assign(options, ...surroundings.map(({ replaced }) => replaced)));
    for (const { adapt } of surroundings) dataSource = adapt?.(dataSource) ?? dataSource;

    const [begin, commit] = surroundings.find(({ transaction }) => transaction)?.transaction ?? [];
    async function perform(write: Step["write"], rollBack: boolean) {
      const runner = dataSource.createQueryRunner();
      try {
        for (const { wrap } of surroundings) wrap?.(runner);
        for (const sql of surroundings.flatMap(({ session = [] }) => session)) await runner.query(filled(sql));
        if (begin) await runner.query(begin);
        else if (rollBack) await runner.startTransaction();
        try {
          return await write(runner.manager, { transaction: !begin });
        } finally {
          if (commit) await runner.query(rollBack ? "ROLLBACK" : commit);
          else if (rollBack) await runner.rollbackTransaction();
        }
      } finally {
        await runner.release();
      }
    }
    const run = (write: Step["write"], rollBack = false) =>
      watch(dataSource, () => withVersionContext({ actor: "ann" }, () => perform(write, rollBack)));
    return { dataSource, run };
  }

  async function createCacheTable(owner: DataSource) {
    await (await connect({ ...owner.options, cache: true, synchronize: false })).queryResultCache!.synchronize();
  }

  async function compareIn(surroundings: Surrounding[]) {
    const naming = Object.assign({}, ...surroundings.map((each) => each.naming));
    await second.empty(false);
    const plainOwner = await connect({ ...second.options(), entities, ...naming });
    await plainOwner.synchronize();
    const { dataSource: owner, versions } = await db.open(entities, { entities: versioned }, naming);
    const plain = await deploy(plainOwner, surroundings, false);
    const app = await deploy(owner, surroundings, true);
    const announced: EntityVersion[] = [];
    const seeded = await observe(owner.manager, tracked);
    let latest: Moment = seeded;

    async function compare({ title, write, recorded }: Step, rollBack = false) {
      const expected = await plain.run(write, rollBack);
      const actual = await app.run(write, rollBack);
      if (actual.error && !expected.error) throw new Error(`${title} failed`, { cause: actual.error });
      expect({ [title]: stable(actual) }).toEqual({ [title]: stable(expected) });

      const before = latest;
      latest = await observe(owner.manager, tracked);
      const rows = await dumpTables(plainOwner.manager, tracked);
      expect({ [title]: stable([...latest.rows]) }).toEqual({ [title]: stable([...rows]) });
      const added = checkHistory(before, latest);
      const lines = summary(added).map((line) =>
        line.replace(/^app_/, "").replace(/(post (?![12] )|remark (?!1 ))\d+/, (text) => text.replace(/\d+/, "new")),
      );
      expect({ [title]: lines }).toEqual({ [title]: recorded });
      expect(added.filter(({ actorId }) => actorId !== "ann")).toEqual([]);
      return expected;
    }

    const steps = STEPS.filter(({ title }) => !surroundings.some(({ unsupported }) => unsupported?.test(title)));
    const everything: Step["write"] = async (manager, options) => {
      const results = [];
      for (const { write } of steps) results.push(await write(manager, options));
      return results;
    };
    const rolledBack = await compare(
      { title: "a transaction that is rolled back", write: everything, recorded: [] },
      true,
    );
    expect(rolledBack.error).toBeUndefined();
    const duplicate = (manager: EntityManager) => manager.update("post", 2, { slug: "first" });
    expect((await compare({ title: "a duplicate key", write: duplicate, recorded: [] })).error).toBeDefined();
    for (const step of steps) expect((await compare(step)).error).toBeUndefined();

    // A connection that is in use makes the pool open another, so that two have written the record in turn.
    const busy = app.dataSource.createQueryRunner();
    await busy.connect();
    const viaOther = await app
      .run((manager) => manager.update("post", 1, { title: "other" }))
      .finally(() => busy.release());
    expect(viaOther.error).toBeUndefined();

    new VersionRepository(app.dataSource).on("reverted", (version) => void announced.push(version));
    const revert = (manager: EntityManager) => new VersionRepository(manager).revert(["post", 1], 1);
    expect((await app.run(revert, true)).error).toBeUndefined();
    expect(announced).toEqual([]);
    expect((await app.run(revert)).error).toBeUndefined();
    const first = `${owner.getMetadata("post").tableName} 1`;
    expect((await dumpTables(owner.manager, tracked)).get(first)).toEqual(seeded.rows.get(first));

    const told = ({ version, event, state, previous, createdAt }: EntityVersion) => ({
      version,
      event,
      state,
      previous,
      createdAt,
    });
    const history = (await versions.history(["post", 1])).map(told);
    const updates = steps.filter(({ recorded }) => recorded.includes("post 1 update")).map(() => "update");
    expect(history.map(({ event }) => event)).toEqual(["create", ...updates, "update", "revert"]);
    expect(history.at(-1)!.state).toEqual(history[0].state);
    expect(announced.map(told)).toEqual(history.slice(-1));
    const read = await app.run(async (manager) =>
      (await new VersionRepository(manager).history(["post", 1])).map(told),
    );
    expect(read.error ?? read.result).toEqual(history);
    expect((await versions.verify()).problems).toEqual([]);

    if (!surroundings.some(({ manyRows }) => manyRows)) return;
    await plainOwner.manager.update("post", 1, delicate(db.kind));
    await tagsOf(plainOwner.manager, 1).remove(1);
    latest = await observe(owner.manager, tracked);
    for (const step of MANY_ROWS) expect((await compare(step)).error).toBeUndefined();
  }

  const available = SURROUNDINGS.filter(({ on }) => on?.includes(db.kind) ?? true);
  it.each(available)("do what they do without the plugin, and are recorded, with $title", (each) => compareIn([each]));
});
