import { setTimeout as sleep } from "node:timers/promises";
import { type DataSource, EntitySchema, type QueryRunner } from "typeorm";
import { VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { isMysql } from "../support/database-kinds";
import { describeEachDatabase, typeormMajor } from "../support/databases";

const id = { type: Number, primary: true } as const;
const columns = { id, title: { type: "varchar", length: 40 } } as const;
const Tag = new EntitySchema<any>({ name: "tag", columns: { id } });
/** On PostgreSQL a note is written and recorded in one statement, and a post in several. */
const Note = new EntitySchema<any>({ name: "note", columns });
const Post = new EntitySchema<any>({
  name: "post",
  columns,
  relations: { tags: { type: "many-to-many", target: "tag", joinTable: true } },
});
const ENTITIES = [Note, Post, Tag];
const VERSIONED = { entities: [Note, Post] };

let lastKey = 0;

/** A new note and a new post with one key, and what the tests ask about them. */
async function newRecords(dataSource: DataSource) {
  const key = ++lastKey;
  const versions = new VersionRepository(dataSource);
  for (const entity of [Note, Post]) await dataSource.manager.insert(entity, { id: key, title: "a" });
  return {
    key,
    async retitle({ manager }: QueryRunner | DataSource, title: string) {
      for (const entity of [Note, Post]) await manager.update(entity, key, { title });
    },
    /** The titles of the history, with a bar between changesets. Both records must have it, and end in their row. */
    async history() {
      const seen = new Set<string>();
      for (const entity of [Note, Post]) {
        const all = await versions.history([entity, key]);
        expect(all.at(-1)!.state).toMatchObject((await dataSource.manager.findOneBy(entity, { id: key }))!);
        const bar = (at: number) => (at > 0 && all[at].changesetId !== all[at - 1].changesetId ? "|" : "");
        seen.add(all.map(({ state }, at) => `${bar(at)}${state.title as string}`).join(""));
      }
      return [...seen].join(" but ");
    },
  };
}

async function withRunner(dataSource: DataSource, work: (runner: QueryRunner) => Promise<unknown>): Promise<void> {
  const runner = dataSource.createQueryRunner();
  await work(runner).finally(() => runner.release());
}

/** Sends SQL past TypeORM. */
async function sendToDriver(runner: QueryRunner, text: string): Promise<unknown> {
  const connection = await runner.connect();
  if ("inTransaction" in connection) return connection.exec(text);
  const method = connection.exec ? "exec" : "query";
  return new Promise((resolve, reject) =>
    connection[method](text, (error: Error) => (error ? reject : resolve)(error)),
  );
}

describeEachCapture("the transaction that the server reports", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  const several = db.kind === "mariadb" ? { multipleStatements: true } : {};
  beforeAll(async () => void ({ dataSource, versions } = await db.open(ENTITIES, VERSIONED, several)));

  /** The titles of posts that listeners hear of during `work`. */
  async function heardDuring(work: (heard: unknown[]) => Promise<unknown>): Promise<unknown[]> {
    const heard: unknown[] = [];
    const stop = versions.on(
      "created",
      ({ entityType, state }) => void (entityType === "post" && heard.push(state.title)),
    );
    await work(heard).finally(stop);
    return heard;
  }

  const openings = {
    sqlite: [["/* import */ BEGIN"], ["-- import\nBEGIN IMMEDIATE"], [`BEGIN /* ${"x".repeat(300)} */`]],
    postgres: [
      ["/* a /* b */ ; */ BEGIN"],
      ["BEGIN; SET LOCAL lock_timeout = '5s'"],
      ["BEGIN", "COMMIT AND CHAIN"],
      ["SELECT 1; BEGIN"],
    ],
    mariadb: [
      ["# import\nBEGIN"],
      ["START TRANSACTION; SELECT 1"],
      ["BEGIN", "COMMIT AND CHAIN"],
      ["/*!40101 BEGIN */"],
    ],
  }[db.kind];

  it.each(openings.map((each) => [each]))("is the one that a write joins after %j", async (opening) => {
    const records = await newRecords(dataSource);
    await withRunner(dataSource, async (runner) => {
      for (const [end, titles] of [
        ["ROLLBACK", "xy"],
        ["/* import */ COMMIT", "bc"],
      ]) {
        for (const text of opening) await runner.query(text);
        for (const title of titles) await records.retitle(runner, title);
        await runner.query(end);
      }
    });
    expect(await records.history()).toBe("a|bc");
  });

  it("is followed when every statement has a tracing comment", async () => {
    const records = await newRecords(dataSource);
    const heard = await heardDuring((soFar) =>
      withRunner(dataSource, async (runner) => {
        const query = runner.query.bind(runner) as (...given: unknown[]) => Promise<any>;
        const spy = jest
          .spyOn(runner, "query")
          .mockImplementation((text, ...rest) => query(`/* it's; */ ${text} -- traced`, ...rest));
        const abandon = async () => {
          await runner.startTransaction();
          await records.retitle(runner, "x");
          await new VersionRepository(runner.manager).erase([Post, records.key], "first");
          await runner.rollbackTransaction();
        };
        const stop = versions.on("erased", () => void soFar.push("erased"));
        await abandon();
        await runner.manager.transaction(async () => {
          await records.retitle(runner, "b");
          await abandon();
          await records.retitle(runner, "c");
          expect(soFar).toEqual([]);
        });
        stop();
        spy.mockRestore();
      }),
    );
    expect([await records.history(), heard]).toEqual(["a|bc", ["b", "c"]]);
  });

  it("may be begun and ended on the driver's own connection", async () => {
    const records = await newRecords(dataSource);
    const heard = await heardDuring((soFar) =>
      withRunner(dataSource, async (runner) => {
        for (const [titles, end] of [
          ["x", "ROLLBACK"],
          ["bc", "COMMIT"],
          ["y", "ROLLBACK"],
          ["d", "COMMIT"],
        ]) {
          await sendToDriver(runner, "BEGIN");
          for (const title of titles) await records.retitle(runner, title);
          expect(soFar).not.toContain(titles[0]);
          await sendToDriver(runner, end);
        }
      }),
    );
    expect([await records.history(), heard]).toEqual(["a|bc|d", ["b", "c", "d"]]);
  });

  it("is not ended by a statement that only contains the word", async () => {
    const records = await newRecords(dataSource);
    const routine = {
      sqlite: "CREATE TEMPORARY TRIGGER noop AFTER DELETE ON tag BEGIN SELECT 1; END",
      postgres: "CREATE PROCEDURE noop() LANGUAGE plpgsql AS $body$ BEGIN NULL; COMMIT; END $body$",
      mariadb: "BEGIN NOT ATOMIC IF 0 THEN DO 0; COMMIT; END IF; END",
    }[db.kind];
    await dataSource.transaction(async ({ queryRunner }) => {
      await records.retitle(queryRunner!, "b");
      await queryRunner!.query("SELECT '; COMMIT' /* ; ROLLBACK */");
      if (db.kind !== "mariadb" || !isMysql()) await queryRunner!.query(routine);
      await records.retitle(queryRunner!, "c");
    });
    expect(await records.history()).toBe("a|bc");
  });

  if (db.kind === "sqlite") {
    it("is over after a conflict that rolls back", async () => {
      const records = await newRecords(dataSource);
      await dataSource.query("BEGIN");
      await records.retitle(dataSource, "x");
      await expect(dataSource.query("INSERT OR ROLLBACK INTO tag VALUES (1), (1)")).rejects.toThrow("UNIQUE");
      const heard = await heardDuring(async () => {
        await records.retitle(dataSource, "b");
        await records.retitle(dataSource, "c");
      });
      expect([await records.history(), heard]).toEqual(["a|b|c", ["b", "c"]]);
    });

    it("may be a savepoint, whose release commits", async () => {
      const records = await newRecords(dataSource);
      const heard = await heardDuring(async (soFar) => {
        await dataSource.query('SAVEPOINT "Outer"');
        await records.retitle(dataSource, "b");
        await records.retitle(dataSource, "c");
        expect(soFar).toEqual([]);
        await dataSource.query("RELEASE outer");
      });
      expect([await records.history(), heard]).toEqual(["a|bc", ["b", "c"]]);
    });
    return;
  }

  it.each([
    ["COMMIT AND CHAIN", "a|b|c", ["b"]],
    ["COMMIT; BEGIN", "a|b|c", ["b"]],
    ["ROLLBACK AND CHAIN", "a|c", []],
  ])("is another after %s", async (chain, history, heardAtOnce) => {
    const records = await newRecords(dataSource);
    const heard = await heardDuring((soFar) =>
      withRunner(dataSource, async (runner) => {
        await runner.query("BEGIN");
        await records.retitle(runner, "b");
        await runner.query(chain);
        expect(soFar).toEqual(heardAtOnce);
        await records.retitle(runner, "c");
        await runner.query("COMMIT");
      }),
    );
    expect([await records.history(), heard]).toEqual([history, [...heardAtOnce, "c"]]);
  });

  it("outlasts its query runner in a pool of one connection", async () => {
    const single = await db.connect(ENTITIES, VERSIONED, { poolSize: 1 });
    const records = await newRecords(single.dataSource);
    const heard: unknown[] = [];
    single.versions.on("created", ({ state }) => void heard.push(state.title));
    for (const [end, titles] of [
      ["ROLLBACK", "x"],
      ["COMMIT", "bc"],
    ]) {
      await single.dataSource.query("BEGIN");
      for (const title of titles) await records.retitle(single.dataSource, title);
      await single.dataSource.query(end);
    }
    expect([await records.history(), heard]).toEqual(["a|bc", ["b", "b", "c", "c"]]);
  });

  it("is not asked for by an ordinary write", async () => {
    const records = await newRecords(dataSource);
    await withRunner(dataSource, async (runner) => {
      await records.retitle(runner, "b");
      const sent = jest.spyOn(await runner.connect(), "query");
      await records.retitle(runner, "c");
      await runner.manager.save(Post, { id: records.key, title: "d" });
      const texts = sent.mock.calls.map(([query]: any[]) => query.text ?? query);
      sent.mockRestore();
      expect(texts).toContain("COMMIT");
      expect(texts.filter((text) => /^DO 0|statement_timestamp\(\)$/.test(text))).toEqual([]);
    });
  });

  if (db.kind === "postgres" && db.mode === "triggers") {
    it("is left open by a script that writes and then begins one", async () => {
      const records = await newRecords(dataSource);
      await withRunner(dataSource, async (runner) => {
        await runner.query(`UPDATE note SET title = 'x' WHERE id = ${records.key}; BEGIN`);
        await records.retitle(runner, "y");
        await runner.query("ROLLBACK");
      });
      expect(await records.history()).toBe("a");
    });

    it("gives its actor to a script that writes and then commits", async () => {
      const { key } = await newRecords(dataSource);
      await withRunner(dataSource, async (runner) => {
        await runner.query("BEGIN");
        await withVersionContext({ actor: "ann" }, () =>
          runner.query(`UPDATE note SET title = 'b' WHERE id = ${key}; COMMIT`),
        );
      });
      expect(await versions.get([Note, key], "latest")).toMatchObject({ version: 2, actorId: "ann" });
    });

    it.each([
      "BEGIN; %s; COMMIT",
      "BEGIN ISOLATION LEVEL SERIALIZABLE; %s; COMMIT",
      "%s; COMMIT",
      "SET LOCAL lock_timeout = '1min'; %s",
    ])("gives its actor to the script %s", async (script) => {
      const { key } = await newRecords(dataSource);
      const text = script.replace("%s", `UPDATE note SET title = 'b' WHERE id = ${key}`);
      const actorId = `o'neil \\ "$1"; --`;
      await withVersionContext({ actor: actorId }, () => dataSource.query(text));
      expect(await versions.get([Note, key], "latest")).toMatchObject({ version: 2, actorId });
    });

    it("does not give one script's actor to the later writes of its transaction", async () => {
      const { key } = await newRecords(dataSource);
      const update = (title: string) => `UPDATE note SET title = '${title}' WHERE id = ${key}`;
      await withRunner(dataSource, async (runner) => {
        await withVersionContext({ actor: "ann" }, () => runner.query(`BEGIN; ${update("b")}`));
        await runner.manager.update(Note, key, { title: "c" });
        await withVersionContext({ actor: "bob" }, () => runner.query(update("d")));
        await runner.query(`SET LOCAL lock_timeout = '1min'; ${update("e")}; COMMIT`);
      });
      const history = await versions.history([Note, key]);
      expect(history.map(({ actorId }) => actorId)).toEqual([null, "ann", null, "bob", null]);
    });
  }
});

const MYSQL_DRIVERS = typeormMajor === 0 ? ["mysql2", "mysql-classic"] : ["mysql2"];

describeEachDatabase(
  "transactions and locks of MySQL",
  (db) =>
    describe.each(MYSQL_DRIVERS)("with %s", (driver) => {
      let dataSource: DataSource;
      let versions: VersionRepository;
      const options = {
        driver: jest.requireActual(driver),
        connectorPackage: driver.replace("-classic", ""),
      } as object;
      beforeAll(async () => void ({ dataSource, versions } = await db.open(ENTITIES, VERSIONED, options)));
      afterAll(() => dataSource.destroy());

      it("leaves the commit to the application under autocommit = 0", async () => {
        const records = await newRecords(dataSource);
        await withRunner(dataSource, async (runner) => {
          await sendToDriver(runner, "SET autocommit = 0");
          for (const [titles, end] of [
            ["x", "ROLLBACK"],
            ["bc", "COMMIT"],
            ["d", "SET autocommit = 1"],
          ]) {
            for (const title of titles) await records.retitle(runner, title);
            await runner.query(end);
          }
        });
        expect(await records.history()).toBe("a|bc|d");
      });

      it.each(["DROP TABLE IF EXISTS absent", "DROP TABLE absent", "START TRANSACTION"])(
        "notices the implicit commit of %s",
        async (statement) => {
          const records = await newRecords(dataSource);
          const heard = new Set<unknown>();
          const stop = versions.on("created", ({ state }) => void heard.add(state.title));
          await withRunner(dataSource, async (runner) => {
            await runner.query("BEGIN");
            await records.retitle(runner, "b");
            await runner.query(statement).catch(() => undefined);
            await runner.query("ROLLBACK");
            await records.retitle(runner, "c");
          }).finally(stop);
          expect([await records.history(), [...heard]]).toEqual(["a|b|c", ["b", "c"]]);
        },
      );

      it("does not ask for the status of a connection that comes back from the pool", async () => {
        const single = (await db.connect(ENTITIES, VERSIONED, { ...options, poolSize: 1 })).dataSource;
        const records = await newRecords(single);
        let sent!: jest.SpyInstance;
        await withRunner(single, async (runner) => (sent = jest.spyOn(await runner.connect(), "query")));
        await records.retitle(single, "b");
        const texts = sent.mock.calls.map(([statement]) => statement.sql ?? statement);
        expect([texts.some((text) => /\bCOMMIT\b/.test(text)), texts.includes("DO 0")]).toEqual([true, false]);
      });

      it("announces nothing of a transaction that a deadlock rolled back, although COMMIT then succeeds", async () => {
        const both = [await newRecords(dataSource), await newRecords(dataSource)];
        const erased: unknown[] = [];
        const stop = versions.on("erased", ({ entityId }) => void erased.push(Number(entityId)));
        const runners = both.map(() => dataSource.createQueryRunner());
        const lock = (runner: QueryRunner, at: number) =>
          runner.query("SELECT 1 FROM tag WHERE id = ? FOR UPDATE", [both[at].key]);
        for (const { key } of both) await dataSource.manager.insert(Tag, { id: key });
        for (const [at, runner] of runners.entries()) {
          await runner.startTransaction("READ COMMITTED");
          await new VersionRepository(runner.manager).erase([Note, both[at].key], "first");
          await lock(runner, at);
        }
        const outcomes = await Promise.allSettled(runners.map((runner, at) => lock(runner, 1 - at)));
        for (const runner of runners) await runner.commitTransaction().finally(() => runner.release());
        stop();
        expect(erased).toHaveLength(1);
        expect(outcomes[both.findIndex(({ key }) => key === erased[0])].status).toBe("fulfilled");
      });

      it("joins an XA transaction", async () => {
        const records = await newRecords(dataSource);
        const xid = `'${dataSource.driver.database}'`;
        await withRunner(dataSource, async (runner) => {
          for (const [titles, end] of [
            ["x", `XA ROLLBACK ${xid}`],
            ["bc", `XA COMMIT ${xid} ONE PHASE`],
          ]) {
            await runner.query(`XA START ${xid}`);
            for (const title of titles) await records.retitle(runner, title);
            await runner.query(`XA END ${xid}`);
            await runner.query(end);
          }
        });
        expect(await records.history()).toBe("a|bc");
      });

      it("leaves no transaction open under completion_type = CHAIN", async () => {
        const records = await newRecords(dataSource);
        await withRunner(dataSource, async (runner) => {
          await runner.query("SET completion_type = 'CHAIN'");
          await records.retitle(runner, "b");
          await runner.query("SET completion_type = 'NO_CHAIN'");
          expect(await records.history()).toBe("a|b");
        });
      });

      /** Runs `work` under the locks, and checks that they are still held and that autocommit is still on. */
      const underLocks = (locks: string, work: (runner: QueryRunner) => Promise<unknown>) =>
        withRunner(dataSource, async (runner) => {
          await sendToDriver(runner, `LOCK TABLES ${locks}`);
          try {
            await work(runner);
            await expect(runner.query("SELECT * FROM tag")).rejects.toThrow("was not locked");
            expect(Number((await runner.query("SELECT @@autocommit AS on_"))[0].on_)).toBe(1);
          } finally {
            await runner.query("UNLOCK TABLES");
          }
        });

      it("records writes under LOCK TABLES, and keeps the locks", async () => {
        const { key } = await newRecords(dataSource);
        await underLocks("note WRITE, entity_version WRITE", async ({ manager }) => {
          await manager.update(Note, key, { title: "b" });
          await manager.delete(Note, key);
          await manager.insert(Note, { id: key, title: "c" });
          await manager.upsert(Note, { id: key, title: "d" }, ["id"]);
        });
        const history = await versions.history([Note, key]);
        expect(history.map(({ event, state }) => `${event} ${state.title as string}`)).toEqual([
          "create a",
          "update b",
          "delete b",
          "create c",
          "update d",
        ]);
      });

      it("refuses a write under LOCK TABLES that leaves out the version table", async () => {
        const records = await newRecords(dataSource);
        await underLocks("note WRITE", ({ manager }) =>
          expect(manager.update(Note, records.key, { title: "x" })).rejects.toMatchObject({
            code: "UNRECORDABLE_WRITE",
            message: expect.stringContaining("entity_version"),
          }),
        );
        expect(await records.history()).toBe("a");
      });
    }),
  ["mariadb"],
);

describeEachDatabase(
  "a write that the client gives up on",
  (db) => {
    let other: DataSource;
    let impatient: DataSource;
    beforeAll(async () => {
      ({ dataSource: other } = await db.open(ENTITIES, VERSIONED));
      const timeout =
        db.kind === "postgres"
          ? { extra: { query_timeout: 60_000 } }
          : { enableQueryTimeout: true, maxQueryExecutionTime: 60_000 };
      ({ dataSource: impatient } = await db.connect(ENTITIES, VERSIONED, { ...timeout, poolSize: 1 }));
    });

    /** Runs `write` with a short timeout, while another transaction that has run `block` keeps it waiting. */
    async function timeOut(
      runner: QueryRunner,
      block: (blocker: QueryRunner) => Promise<unknown>,
      write: () => Promise<unknown>,
    ) {
      const connection = await runner.connect();
      const limit = (ms: number) =>
        db.kind === "postgres"
          ? (connection.connectionParameters.query_timeout = ms)
          : Object.assign(impatient.driver.options, { maxQueryExecutionTime: ms });
      await withRunner(other, async (blocker) => {
        await blocker.startTransaction();
        await block(blocker);
        // Only the statement that waits is to time out, however slow the machine is.
        let timedOut!: () => void;
        const hasTimedOut = new Promise<void>((resolve) => (timedOut = resolve));
        const log = jest
          .spyOn(impatient.logger, "logQuery")
          .mockImplementation((text) => limit(text.includes("'late'") ? 50 : 60_000));
        const logError = jest.spyOn(impatient.logger, "logQueryError").mockImplementation(() => timedOut());
        const logSlow = jest.spyOn(impatient.logger, "logQuerySlow").mockImplementation();
        const failed = expect(write()).rejects.toThrow(/timeout/);
        await (db.kind === "postgres" ? failed : hasTimedOut);
        for (const spy of [log, logError, logSlow]) spy.mockRestore();
        limit(60_000);
        await blocker.commitTransaction();
        await failed;
      });
    }
    const late = { title: () => "concat('late', (SELECT min(id) - min(id) FROM (SELECT id FROM tag FOR UPDATE) t))" };
    // Setting the key makes it a write in several steps on PostgreSQL too.
    const updateLate = ({ manager }: QueryRunner, id: number) => manager.update(Post, id, { ...late, id });
    const lockTags = ({ manager }: QueryRunner) =>
      manager.insert(Tag, { id: ++lastKey }).then(() => manager.query("SELECT * FROM tag FOR UPDATE"));
    beforeAll(() => other.manager.insert(Tag, { id: 0 }));

    it("is taken back, and the rest of its transaction commits", async () => {
      const records = await newRecords(other);
      await impatient.transaction(async ({ queryRunner }) => {
        const runner = queryRunner!;
        await records.retitle(runner, "b");
        await timeOut(runner, lockTags, () => updateLate(runner, records.key));
      });
      expect(await records.history()).toBe("a|b");
    });

    it("leaves no transaction open on its connection", async () => {
      const records = await newRecords(other);
      await withRunner(impatient, (runner) => timeOut(runner, lockTags, () => updateLate(runner, records.key)));
      await records.retitle(impatient, "b");
      expect(await records.history()).toBe("a|b");
    });

    if (db.kind !== "postgres") return;

    it("is taken back although the statement that does so would time out too", async () => {
      const records = await newRecords(other);
      const { dataSource } = await db.connect(ENTITIES, VERSIONED, { extra: { query_timeout: 60_000 }, poolSize: 1 });
      await withRunner(dataSource, async (runner) => {
        const { connectionParameters } = await runner.connect();
        const log = jest.spyOn(dataSource.logger, "logQuery").mockImplementation((text) => {
          if (text.includes("'late'")) connectionParameters.query_timeout = 1;
        });
        await withRunner(other, async (blocker) => {
          await blocker.startTransaction();
          await lockTags(blocker);
          await expect(updateLate(runner, records.key)).rejects.toThrow("timeout");
          // Any timer of one millisecond that is running now fires before this one.
          await sleep(5);
          log.mockRestore();
          connectionParameters.query_timeout = 60_000;
          await blocker.commitTransaction();
        });
      });
      await records.retitle(dataSource, "b");
      expect(await records.history()).toBe("a|b");
    });

    it("stands with its version if it was one round trip, also after waiting for another writer", async () => {
      const records = await newRecords(other);
      await impatient.transaction(({ queryRunner: runner }) =>
        timeOut(
          runner!,
          (blocker) => records.retitle(blocker, "b"),
          () => runner!.manager.update(Note, records.key, { title: () => "'late'" }),
        ),
      );
      expect(await records.history()).toBe("a|b|late but a|b");
    });

    it("fails the commit if it could not take its version's number", async () => {
      const records = await newRecords(other);
      const committing = impatient.transaction(({ queryRunner: runner }) =>
        timeOut(
          runner!,
          (blocker) => blocker.manager.delete(Note, records.key),
          () => runner!.manager.insert(Note, { id: records.key, title: () => "'late'" }),
        ),
      );
      await expect(committing).rejects.toMatchObject({ code: "UNRECORDABLE_WRITE" });
      expect(await other.manager.findOneBy(Note, { id: records.key })).toBeNull();
    });
  },
  ["postgres", "mariadb"],
);
