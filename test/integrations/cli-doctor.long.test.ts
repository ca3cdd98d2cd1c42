import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DataSource, EntitySchema, type QueryRunner } from "typeorm";
import { type VersioningOptions, withoutVersioning, withVersioning } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../support/capture-modes";
import { createVersionTableIn, describeEachDatabase, type TestDatabase } from "../support/databases";
import { throwawayRole } from "../support/roles";
import { signInOptions } from "../support/sign-in";
import { commandLine } from "./command-line";
import { entities as servedEntities, Post, Tag } from "./served-posts";

const id = { type: "int", primary: true } as const;
const text = { type: "varchar", nullable: true } as const;
const Shelf = new EntitySchema<any>({ name: "Shelf", columns: { id, name: text } });
const Book = new EntitySchema<any>({ name: "Book", columns: { id, shelf_id: { type: "int", nullable: true } } });
const Reader = new EntitySchema<any>({ name: "Reader", columns: { id, password: text } });
const entities = [Shelf, Book];

function doctorOn(db: TestDatabase) {
  let create: () => DataSource | Promise<DataSource>;
  const cli = commandLine(() => create() as DataSource);
  function runWith(given: typeof create, args = "doctor --json") {
    create = given;
    return cli(args);
  }
  const dataSourceWith = (versioning: VersioningOptions = {}, more = {}) =>
    new DataSource(withVersioning({ ...db.options(), entities, ...more }, { entities: "all", ...versioning }));
  /** Each finding as one line. */
  async function doctor(versioning?: VersioningOptions, more = {}): Promise<string[]> {
    const { code, json } = await runWith(() => dataSourceWith(versioning, more));
    const hasProblem = json.findings.some(({ level }) => level === "problem");
    expect([code, json.ok]).toEqual(hasProblem ? [4, false] : [0, true]);
    return json.findings.map(({ level, check, message, remedy }) => `${level} ${check}: ${message} => ${remedy}`);
  }
  return { doctor, runWith, dataSourceWith };
}

const like = (...patterns: RegExp[]) => patterns.map((pattern) => expect.stringMatching(pattern));
const statementIn = (finding: string) => /(CREATE|GRANT) .*/.exec(finding)![0];

async function withRunner(dataSource: DataSource, work: (runner: QueryRunner) => Promise<unknown>) {
  const runner = dataSource.createQueryRunner();
  await work(runner).finally(() => runner.release());
}

describeEachDatabase("doctor", (db) => {
  const { doctor, runWith, dataSourceWith } = doctorOn(db);
  const open = (options: VersioningOptions = {}) => db.open(entities, { entities: "all", ...options });

  it("finds nothing in a sound set-up, and changes nothing whatever the options ask for", async () => {
    const { dataSource, versions } = await open();
    await dataSource.manager.insert(Shelf, [{ id: 1 }, { id: 2 }]);
    await dataSource.manager.delete(Shelf, 2);
    class Wipe1700000000000 {
      up = (runner: QueryRunner) => runner.query("DROP TABLE shelf");
      down = this.up;
    }
    const risky = { synchronize: true, dropSchema: true, migrationsRun: true, migrations: [Wipe1700000000000] };
    expect(await runWith(() => dataSourceWith({}, risky), "doctor")).toMatchObject({ code: 0, out: "No problems.\n" });
    expect(await runWith(() => dataSourceWith({}, risky).initialize())).toMatchObject({ json: { findings: [] } });
    expect(await dataSource.manager.count(Shelf)).toBe(1);
    expect(await versions.count([Shelf, 2])).toBe(2);
  });

  it("raises no false alarm over relations", async () => {
    const { dataSource } = await db.open(servedEntities);
    await dataSource.manager.save(Post, { title: "A", tags: [await dataSource.manager.save(Tag, { name: "t" })] });
    const findings = await doctor({ entities: [] }, { entities: servedEntities });
    expect(findings.filter((each) => !/slow-writes|secrets/.test(each))).toEqual([]);
  });

  it("reports a set-up that cannot start", async () => {
    await open();
    expect(await doctor({ except: ["shelfId"] })).toEqual(like(/^problem start-up: .*"shelfId".* => Give the path/));
    expect(await doctor({ except: ["password"] })).toEqual(like(/^note secrets: .*"password", which no entity has/));
    expect(await doctor({ entities: [] })).toEqual(like(/^problem start-up: No entity is versioned/));
    const plain = await runWith(() => new DataSource({ ...db.options(), entities }), "doctor");
    expect(plain).toMatchObject({ code: 4, out: expect.stringMatching(/keeps no history.*\n {2}Remedy: Use await/) });
    const failing = await runWith(() => Promise.reject(new Error("DATABASE_URL is not set")));
    expect(failing.json.findings).toMatchObject([{ check: "start-up", message: "DATABASE_URL is not set" }]);
  });

  it("reports missing tables and columns once each", async () => {
    const plain = await db.openPlain([Shelf]);
    await plain.query("ALTER TABLE shelf DROP COLUMN name");
    expect(await doctor({}, { synchronize: true })).toEqual(
      like(/^problem tables: The version table .* => Create it/, /no column "name"/, /"book" does not exist/),
    );
  });

  it("reports missing indexes, with the statement that makes one", async () => {
    const { dataSource } = await open();
    await withRunner(dataSource, (runner) => runner.dropIndex("entity_version", "entity_version_record"));
    const findings = await doctor();
    expect(findings).toEqual(like(/^problem indexes: .*entity_version_record/));
    await dataSource.query(statementIn(findings[0]));
    expect(await doctor({ entities: [Shelf, [Book, { indexed: ["shelf_id"] }]] })).toEqual(like(/"indexed" asks for/));
  });

  it("reports secrets, rows with no history, and history with no row or no entity", async () => {
    jest.spyOn(process, "emitWarning").mockImplementation();
    const { dataSource } = await db.open([...entities, Reader], { entities: "all" });
    const { manager } = dataSource;
    await manager.insert(Reader, { id: 1 });
    await manager.insert(Book, { id: 9 });
    await withoutVersioning(() => manager.insert(Shelf, [{ id: 1 }, { id: 2, name: "kept" }]));
    await withoutVersioning(() => manager.delete(Book, 9));
    expect(await doctor()).toEqual(
      like(
        /^problem untracked-rows: Shelf has 2 rows \(1, 2\).* => Run typeorm-versioned backfill Shelf/,
        /^problem orphaned-history: Book has 1 record \(9\)/,
        /^note orphaned-history: No entity reads the history of "reader"/,
      ),
    );
    const when = (shelf: any) => shelf.name === "kept";
    expect(await doctor({ entities: [[Shelf, { when }]] })).toContainEqual(expect.stringMatching(/has 1 row \(2\)/));
    expect(await doctor({ entities: [Reader] }, { entities: [Reader] })).toContainEqual(
      expect.stringMatching(/^problem secrets: .* => .*except: \["Reader.password"\]/),
    );
    jest.restoreAllMocks();
  });

  it("reports cascades and triggers that only the database knows", async () => {
    const { dataSource } = await open();
    const child = (name: string) =>
      `CREATE TABLE ${name} (id int PRIMARY KEY, shelf_id int, FOREIGN KEY (shelf_id) REFERENCES shelf (id) ON DELETE CASCADE)`;
    for (const statement of ["DROP TABLE book", child("book"), child("label")]) await dataSource.query(statement);
    const body = {
      postgres: "EXECUTE FUNCTION suppress_redundant_updates_trigger()",
      sqlite: "BEGIN DELETE FROM book; END",
      mariadb: "DELETE FROM book",
    };
    await dataSource.query(`CREATE TRIGGER tidy BEFORE UPDATE ON shelf FOR EACH ROW ${body[db.kind]}`);
    expect((await doctor()).filter((each) => !each.includes("slow-writes"))).toEqual(
      like(
        /^problem cascades: .*"book" \(shelf_id\).* => Give Book a relation to Shelf with { onDelete: "CASCADE" }/,
        /^note cascades: .*"label"/,
        /^note database-triggers: .*"shelf".*: tidy\./,
      ),
    );
    expect((await doctor({}, { entities: [Book] }))[0]).toMatch(/^problem cascades: .*"shelf", which no entity maps/);
  });
});

describeEachDatabase(
  "doctor, where the database can record",
  (db) => {
    const { doctor } = doctorOn(db);

    it("reports triggers that are missing, outdated or left over", async () => {
      const { versions } = await db.open(entities, { entities: [Shelf], capture: "triggers" });
      const options: VersioningOptions = { entities: [Shelf], capture: "triggers" };
      expect(await doctor({ ...options, installTriggers: true })).toEqual(
        like(/^problem stale-triggers: .*missing.* => .*triggers install/),
      );
      await versions.installTriggers();
      expect(await doctor(options)).toEqual([]);
      expect(await doctor({ ...options, except: ["name"] })).toEqual(like(/other columns or options/));
      expect((await doctor({ entities: [Shelf] }))[0]).toMatch(/^problem stale-triggers: .*do not ask for/);
    });

    it("says what keeps an entity off the fast path", async () => {
      await db.open(entities, { entities: "all" });
      expect(await doctor({ entities: [Book, [Shelf, { labels: "increment" }]] })).toEqual(
        like(/^note slow-writes: Writes of Shelf .*"labels"/),
      );
      expect(await doctor({ entities: [Shelf], keep: { count: 3 } })).toEqual(
        db.kind === "sqlite" ? like(/Set keep.onWrite to false/) : [],
      );
    });
  },
  TRIGGER_DATABASES,
);

describeEachDatabase(
  "doctor on PostgreSQL",
  (db) => {
    const { doctor } = doctorOn(db);
    const role = throwawayRole(db);
    const asRole = { extra: { options: `-c role=${role}` } };

    it("gives the grants that a role lacks, and tells of row security", async () => {
      const { dataSource } = await db.open(entities, { entities: "all" });
      await dataSource.query(`GRANT USAGE ON SCHEMA public TO ${role}; GRANT ALL ON shelf TO ${role};
        GRANT SELECT, DELETE ON book TO ${role}; GRANT SELECT ON entity_version TO ${role}`);
      const findings = await doctor({}, asRole);
      expect(findings).toEqual(
        like(
          /^problem privileges: .*INSERT/,
          /UPDATE on "entity_version"/,
          /USAGE/,
          /UPDATE on "book"/,
          /^note.*DELETE/,
        ),
      );
      for (const finding of findings) await dataSource.query(statementIn(finding));
      await dataSource.manager.insert(Shelf, { id: 1 });
      await dataSource.query("ALTER TABLE shelf ENABLE ROW LEVEL SECURITY");
      expect(await doctor({}, asRole)).toEqual(like(/^note slow-writes: .*Shelf/, /^note row-security: .*no policies/));
    });

    it("accepts a partitioned version table", async () => {
      const table = { partitions: 2 };
      await createVersionTableIn((await db.open(entities, { entities: "all", table })).dataSource);
      expect(await doctor({ table })).toEqual([]);
    });
  },
  ["postgres"],
);

describeEachDatabase(
  "doctor on MySQL and MariaDB",
  (db) => {
    const { doctor } = doctorOn(db);

    it("reports an engine without transactions", async () => {
      const { dataSource } = await db.open(entities, { entities: "all" });
      await dataSource.query("ALTER TABLE book ENGINE = MyISAM");
      expect(await doctor()).toEqual(like(/^problem engines: .*MyISAM.* => Change it with ALTER TABLE book/));
    });

    it("gives the grants that an account lacks", async () => {
      const { dataSource } = await db.open(entities, { entities: "all" });
      const username = `versioned_test_${randomBytes(6).toString("hex")}`;
      const [{ name }] = await dataSource.query("SELECT DATABASE() AS name");
      const password = username;
      const account = await signInOptions(dataSource, username, password);
      await dataSource.query(`CREATE USER ${username} IDENTIFIED BY '${password}'`);
      try {
        await dataSource.query(`GRANT SELECT ON ${name}.* TO ${username}`);
        const findings = await doctor({}, account);
        expect(findings).toEqual(like(/^problem privileges: .*INSERT on "entity_version"/, /UPDATE/, /DELETE/));
        for (const finding of findings) await dataSource.query(statementIn(finding));
        expect(await doctor({}, account)).toEqual([]);
      } finally {
        await dataSource.query(`DROP USER ${username}`);
      }
    });
  },
  ["mariadb"],
);

describeEachDatabase(
  "doctor on SQLite",
  (db) => {
    const { doctor, runWith, dataSourceWith } = doctorOn(db);

    it("does not create a database that is not there, nor does another command", async () => {
      const folder = join(tmpdir(), `versioned-${randomBytes(6).toString("hex")}`);
      expect(await doctor({}, { database: join(folder, "app.db") })).toEqual(like(/^problem start-up: There is no/));
      const log = await runWith(() => dataSourceWith({}, { database: join(folder, "app.db") }), "log");
      expect(log).toMatchObject({ code: 1, err: expect.stringContaining("There is no database at") });
      expect(existsSync(folder)).toBe(false);
    });
  },
  ["sqlite"],
);
