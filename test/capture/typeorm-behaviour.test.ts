import { setImmediate as tick } from "node:timers/promises";
import {
  type DataSource,
  type EntityManager,
  EntitySchema,
  type EntitySubscriberInterface,
  type QueryRunner,
  TableIndex,
} from "typeorm";
import { type VersionRepository, withVersionContext } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { typeormMajor } from "../support/databases";

const id = { type: Number, primary: true, generated: true } as const;
const Note = new EntitySchema<any>({
  name: "note",
  columns: { id, text: { type: "varchar", length: 40, unique: true } },
});
const Trail = new EntitySchema<any>({ name: "trail", columns: { id, text: { type: "text" } } });

describeEachCapture("what TypeORM does without the plugin", (db) => {
  let dataSource: DataSource;
  let plain: DataSource;
  let versions: VersionRepository;
  let manager: EntityManager;
  beforeAll(async () => {
    ({ dataSource, versions } = await db.open([Note, Trail], { entities: "all" }));
    ({ manager } = dataSource);
    plain = await db.connectPlain([Note, Trail]);
    await manager.insert(Note, [{ text: "one" }, { text: "two" }]);
  });

  const refused: [string, (m: EntityManager) => Promise<unknown>][] = [
    ["an update without values", (m) => m.createQueryBuilder().update(Note).set({}).execute()],
    ["an update of an unknown property", (m) => m.update(Note, 1, { absent: 1 })],
    ["a deletion with empty criteria", (m) => m.delete(Note, [])],
    ["a soft deletion without a delete date", (m) => m.softDelete(Note, 1)],
  ];
  if (db.kind !== "mariadb") {
    refused.push([
      "an update with a limit",
      (m) => m.createQueryBuilder().update(Note).set({ text: "x" }).limit(1).execute(),
    ]);
  }
  if (db.kind !== "postgres" && typeormMajor === 1) {
    refused.push(["clear() with cascade", (m) => (m as any).clear(Note, { cascade: true })]);
  }
  if (db.kind !== "sqlite") {
    const released = async (m: EntityManager) => {
      const runner = m.connection.createQueryRunner();
      await runner.manager.update(Note, 0, { text: "x" });
      await runner.release();
      return runner.manager;
    };
    refused.push(
      ["a write on a released runner", async (m) => (await released(m)).update(Note, 1, { text: "x" })],
      ["clear() on a released runner", async (m) => (await released(m)).clear(Note)],
    );
  }

  it.each(refused)("refuses %s", async (_call, call) => {
    const errorOf = (m: EntityManager) => call(m).then(() => "none", String);
    const expected = await errorOf(plain.manager);
    expect(expected).not.toBe("none");
    expect([await errorOf(manager), await manager.countBy(Note, [{ text: "one" }, { text: "two" }])]).toEqual([
      expected,
      2,
    ]);
  });

  async function onRunner<T>(work: (runner: QueryRunner) => Promise<T>): Promise<T> {
    const runner = dataSource.createQueryRunner();
    try {
      return await work(runner);
    } finally {
      await runner.release();
    }
  }

  it("creates several indexes at once on a table that it has yet to load", () =>
    onRunner(async (runner) => {
      await runner.query("CREATE TABLE by_hand (a int, b int, c int, d int, e int, f int)");
      const names = ["a", "b", "c", "d", "e", "f"];
      await runner.createIndices(
        "by_hand",
        names.map((name) => new TableIndex({ name, columnNames: [name] })),
      );
      expect((await runner.getTable("by_hand"))!.indices.map(({ name }) => name).sort()).toEqual(names);
    }));

  it.each<[string, () => Promise<unknown>]>([
    ["save()", () => manager.save(Note, { text: "one" })],
    ["save() of several", () => manager.save(Note, [{ text: "three" }, { id: 2, text: "one" }])],
    ["insert()", () => manager.insert(Note, { text: "one" })],
    ["update()", () => manager.update(Note, 2, { text: "one" })],
    ["upsert()", () => manager.upsert(Note, { id: 2, text: () => "absent()" }, ["id"])],
    ["delete()", () => manager.createQueryBuilder().delete().from(Note).where("absent() = 1").execute()],
    ["a write in a transaction", () => manager.transaction((m) => m.update(Note, 2, { text: "one" }))],
    ["query()", () => manager.query("UPDATE note SET text = absent()")],
    ["a read with query()", () => manager.query("SELECT absent()")],
    ["a query runner's query()", () => onRunner((runner) => runner.query("SELECT absent FROM absent"))],
    ["revert()", () => versions.revert([Note, 2], 1, { values: { text: "one" } })],
    ["revert() to no version", () => versions.revert([Note, 2], 99)],
    ["diff()", () => versions.diff([Note, 2], 1, 99)],
    ["clone()", () => versions.clone([Note, 2])],
  ])("names the caller of %s in an error's stack", async (_call, call) => {
    async function theCaller(): Promise<void> {
      await call();
    }
    // Jest raises Node's limit of ten frames.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 10;
    const error = await theCaller().catch((thrown) => thrown);
    Error.stackTraceLimit = stackTraceLimit;
    expect(error.stack).toContain("theCaller");
  });

  async function subscribed<T>(on: DataSource, subscriber: EntitySubscriberInterface, work: () => Promise<T>) {
    on.subscribers.push(subscriber);
    return work().finally(() => on.subscribers.pop());
  }

  it("shows query subscribers the statements that TypeORM built", async () => {
    const eventsOn = async (on: DataSource, text: string) => {
      const events: unknown[] = [];
      const subscriber: EntitySubscriberInterface = {
        beforeQuery: ({ query }) => void events.push(query),
        afterQuery: ({ query, success, rawResults, error }: any) =>
          void events.push([query, success, rawResults?.rowCount ?? rawResults?.affectedRows, error?.code]),
      };
      await subscribed(on, subscriber, async () => {
        await on.manager.insert(Note, { text });
        await on.manager.update(Note, { text }, { text: "one" }).catch(() => undefined);
        await on.manager.delete(Note, { text });
      });
      return events;
    };
    expect(await eventsOn(dataSource, "heard")).toEqual(await eventsOn(plain, "heard"));
  });

  it.each(["beforeQuery", "afterQuery"])("lets a %s subscriber keep a log of writes", async (hook) => {
    const written: Promise<unknown>[] = [];
    const log = ({ query, manager: own }: { query: string; manager: EntityManager }) => {
      if (!/^\s*(INSERT|UPDATE|DELETE)\b/.test(query) || query.includes("trail") || written.length > 9) return;
      written.push(own.insert(Trail, { text: hook }));
      return written.at(-1);
    };
    const note = await subscribed(dataSource, { [hook]: log }, async () => {
      const saved = await manager.save(Note, { text: hook } as { id?: number; text: string });
      await manager.update(Note, saved.id, { text: `${hook}!` });
      return saved;
    });
    const trail = await manager.findBy(Trail, { text: hook });
    expect(await Promise.all(trail.map((entry) => versions.count([Trail, entry.id])))).toEqual([1, 1]);
    expect((await versions.history([Note, note.id!])).map(({ state }) => state.text)).toEqual([hook, `${hook}!`]);

    await subscribed(dataSource, { [hook]: log }, () => versions.revert([Note, note.id!], 1));
    expect(written.length).toBeLessThan(9);
    expect(await versions.get([Note, note.id!], "latest")).toMatchObject({ version: 3, state: { text: hook } });
  });

  it.each([0, 1, 3])(
    "records a write that a query subscriber starts after %i ticks and does not wait for",
    async (ticks) => {
      const text = `unawaited ${ticks}`;
      const written: Promise<unknown>[] = [];
      const write = async () => {
        for (let count = 0; count < ticks; count++) await tick();
        await manager.insert(Trail, { text });
      };
      const afterQuery = ({ query }: { query: string }) =>
        void (/^\s*(INSERT INTO|UPDATE) .note/.test(query) && written.push(write()));
      const note = await subscribed(dataSource, { afterQuery }, async () => {
        const saved = await manager.save(Note, { text } as { id?: number; text: string }, { transaction: false });
        await manager.update(Note, saved.id, { text: `${text}!` });
        await versions.revert([Note, saved.id!], 1);
        await Promise.all(written);
        return saved;
      });
      const trail = await manager.findBy(Trail, { text });
      expect(await Promise.all(trail.map((entry) => versions.count([Trail, entry.id])))).toEqual([1, 1, 1]);
      expect(await versions.count([Note, note.id!])).toBe(3);
    },
  );

  it("does not let a query subscriber commit a write before its version", async () => {
    const afterQuery = ({ query, queryRunner }: any) => /^UPDATE .note/.test(query) && queryRunner.query("COMMIT");
    const { id: key } = await manager.save(Note, { text: "kept" } as { id?: number; text: string });
    await manager.update(Note, key, { text: "changed" });
    await expect(subscribed(dataSource, { afterQuery }, () => versions.revert([Note, key!], 1))).rejects.toMatchObject({
      code: "UNRECORDABLE_WRITE",
    });
    expect(await manager.findOneBy(Note, { id: key })).toMatchObject({ text: "changed" });
  });

  if (db.kind === "postgres" && db.mode === "triggers") {
    it("runs writes inside common table expressions, which triggers record", async () => {
      const adding = (text: string) =>
        manager.createQueryBuilder().addCommonTableExpression(
          manager
            .createQueryBuilder()
            .insert()
            .into(Note)
            .values({ text: () => `'${text}'` })
            .returning(["id"]),
          "added",
        );
      await withVersionContext({ actor: "expression" }, async () => {
        expect(await adding("inner").select("a.id", "id").from("added", "a").getRawMany()).toHaveLength(1);
        await adding("beside").insert().into(Trail).values({ text: "outer" }).execute();
      });
      const recorded = await versions.createQueryBuilder("v").where("v.actorId = 'expression'").getMany();
      expect(recorded.map(({ state }) => state.text).sort()).toEqual(["beside", "inner", "outer"]);
    });
  }
});
