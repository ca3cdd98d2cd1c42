// Versions are made by the recorder in JavaScript, by SQL that PostgreSQL or SQLite is sent with the write, and by the
// triggers of both. The same writes must leave the same rows in the version table, whichever it is.
import { type DataSource, type EntityManager, EntitySchema, In } from "typeorm";
import { type VersionedOptions, withoutVersioning, withVersionContext } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../support/capture-modes";
import { describeEachDatabase } from "../support/databases";

const Card = new EntitySchema<any>({
  name: "card",
  columns: {
    id: { type: Number, primary: true },
    title: { type: String, default: "" },
    views: { type: Number, default: 0 },
    body: { type: "text", default: "Long enough for a patch to be worth it. ".repeat(5) },
    archived: { type: Date, deleteDate: true, nullable: true },
  },
});

const AUTO = [true, false, { create: false }, { update: false }, { delete: false }];
const SETTINGS = AUTO.flatMap((auto) =>
  [[], ["views"]].flatMap((minor) => (["snapshot", "diff"] as const).map((storage) => ({ auto, minor, storage }))),
);

async function play(m: EntityManager) {
  await withoutVersioning(() => m.insert(Card, [{ id: 1 }, { id: 2 }, { id: 3 }]));
  await m.insert(Card, [{ id: 4, title: "a" }, { id: 5 }]);
  await withVersionContext({ actor: "editor", comment: "Why", metadata: { order: 7 }, label: "v" }, () =>
    m.update(Card, { id: In([1, 4]) }, { title: "b" }),
  );
  await m.update(Card, 4, { title: "b" });
  await m.increment(Card, { id: In([2, 4]) }, "views", 1);
  await m.transaction(async (inner) => {
    await inner.save(Card, { id: 4, title: "c", views: 9 });
    await inner.update(Card, 4, { body: "Another text, which no patch would make shorter. ".repeat(5) });
    await inner.update(Card, 4, { title: "d" });
  });
  await m.softDelete(Card, [2, 4]);
  await m.update(Card, 4, { title: "e" });
  await m.restore(Card, 4);
  await m.delete(Card, [3, 5]);
  await m.insert(Card, { id: 5, title: "again" });
  await m.upsert(Card, [{ id: 5, title: "f" }, { id: 6 }], ["id"]);
  await m.update(Card, 6, { id: 7 });
}

/** The version table, with times blanked and each changeset named by the place of its first row. */
async function storedRows(dataSource: DataSource) {
  const rows: any[] = await dataSource.query("SELECT * FROM entity_version ORDER BY entity_id, version");
  const parsed = (json: unknown) =>
    JSON.parse(typeof json === "string" ? json : JSON.stringify(json), (key, value) =>
      key === "archived" && value ? "time" : value,
    );
  return rows.map(({ id, created_at, ...row }) => ({
    ...row,
    changeset_id: rows.findIndex((each) => each.changeset_id === row.changeset_id),
    state: parsed(row.state),
    previous: parsed(row.previous),
    metadata: parsed(row.metadata),
  }));
}

describeEachDatabase(
  "every way of recording",
  (db) => {
    let plain: DataSource;
    beforeAll(async () => {
      await db.open([Card]);
      plain = await db.connectPlain([]);
    });

    /** The rows that the writes leave, how many statements inserted versions, and how many of those were an update too. */
    async function recorded(options: VersionedOptions<any, string>) {
      const { dataSource, versions } = await db.connect([Card], { entities: [[Card, options]] }, { poolSize: 1 });
      if (options.capture) await versions.installTriggers();
      const sent = jest.spyOn(dataSource.logger, "logQuery");
      await play(dataSource.manager);
      const recording = sent.mock.calls
        .map(([text]) => text)
        .filter((text) => /INSERT INTO \S*entity_version/.test(text));
      const inWrite = recording.filter((text) => /UPDATE "card"/.test(text)).length;
      const rows = await storedRows(dataSource);
      await versions.uninstallTriggers();
      await dataSource.destroy();
      for (const table of ["card", "entity_version"]) await plain.query(`DELETE FROM ${table}`);
      return { rows, inWrite, statements: recording.length };
    }

    it.each(SETTINGS)("stores the same versions under %j", async (options) => {
      // A hook needs JavaScript between a write and its versions.
      const byRecorder = await recorded({ ...options, beforeVersion: () => true });
      expect(byRecorder.inWrite).toBe(0);
      expect(byRecorder.rows.length > 0).toBe(options.auto !== false);
      expect(byRecorder.rows.some((row) => row.base_version)).toBe(
        options.auto !== false && options.storage === "diff",
      );

      const byTriggers = await recorded({ ...options, capture: "triggers" });
      expect(byTriggers.statements).toBe(0);
      expect(byTriggers.rows).toEqual(byRecorder.rows);

      const inStatement = await recorded(options);
      if (db.kind === "postgres" && options.auto === true) expect(inStatement.inWrite).toBeGreaterThan(0);
      expect(inStatement.rows).toEqual(byRecorder.rows);
    });
  },
  TRIGGER_DATABASES,
);

const key = { id: { type: Number, primary: true, generated: true } } as const;
const Label = new EntitySchema<any>({ name: "label", columns: { ...key, name: { type: String, default: "" } } });
const Board = new EntitySchema<any>({
  name: "board",
  columns: { ...Card.options.columns, ...key, slug: { type: String, unique: true, nullable: true } },
  relations: {
    labels: { type: "many-to-many", target: "label", joinTable: { name: "board_label" } },
    lanes: { type: "one-to-many", target: "lane", inverseSide: "board", cascade: true },
  },
});
const Lane = new EntitySchema<any>({
  name: "lane",
  columns: { ...key, title: { type: String, default: "" } },
  relations: {
    board: { type: "many-to-one", target: "board", inverseSide: "lanes", onDelete: "CASCADE" },
    parent: { type: "many-to-one", target: "lane", onDelete: "CASCADE" },
    label: { type: "many-to-one", target: "label", onDelete: "SET NULL" },
  },
});
const GRAPH = [Label, Board, Lane];
const GRAPH_TABLES = ["board_label", "lane", "board", "label"];

async function playGraph(m: EntityManager) {
  const labelsOf = (id: number) => m.createQueryBuilder().relation(Board, "labels").of(id);
  const labels = await m.save(Label, [{ name: "a" }, { name: "b" }, { name: "c" }]);
  await withoutVersioning(() => m.save(Board, [{ labels }, { labels, lanes: [{}] }, { labels }]));
  const board = await withVersionContext({ actor: "editor", comment: "Why", metadata: { order: 7 } }, () =>
    m.save(Board, { slug: "four", labels: labels.slice(0, 2), lanes: [{ title: "x" }, { label: labels[0] }] }),
  );
  await m.update(Board, 1, { title: "a baseline with links" });
  await m.update(Board, { id: In([1, 4]) }, { title: "b" });
  await labelsOf(4).add(3);
  await labelsOf(2).remove([1, 2]);
  board.lanes[0].title = "y";
  await m.save(Board, { ...board, title: "c", labels: labels.slice(1), lanes: [...board.lanes, { title: "z" }] });
  await m.upsert(Board, [{ slug: "four", title: "d" }, { slug: "five" }], ["slug"]);
  await m.transaction(async (inner) => {
    await inner.upsert(Board, { id: 1, title: "e" }, ["id"]);
    for (const title of ["f", "g", "h"]) await inner.update(Board, 4, { title });
    const undone = inner.transaction(async (nested) => {
      await nested.update(Board, 1, { title: "undone" });
      throw new Error("undone");
    });
    await expect(undone).rejects.toThrow("undone");
  });
  await m.softDelete(Board, 4);
  await m.delete(Label, 1);
  await m.insert(Lane, [{ parent: { id: 2 } }, { parent: { id: 5 } }]);
  await m.delete(Board, 2);
  // The lanes of this one have lanes under them.
  await m.delete(Board, 4);
  await m.remove(Board, { id: 3 });
  await m.query("SELECT setval('board_id_seq', 1)");
  await m.insert(Board, { title: "under a key that is given out again" });
  for (const title of ["i", "j", "k"]) await m.update(Board, 2, { title });
  await m.save(
    Label,
    Array.from({ length: 60 }, () => ({})),
  );
}

describeEachDatabase(
  "every way of recording links, cascades and retention",
  (db) => {
    let plain: DataSource;
    beforeAll(async () => {
      await db.open(GRAPH);
      plain = await db.connectPlain([]);
      await plain.query("CREATE FUNCTION nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'");
    });

    /** The version table and what listeners heard, and how many statements were pipelines or recorded in SQL. */
    async function recorded(options: VersionedOptions<any, string>) {
      const { dataSource, versions } = await db.connect(GRAPH, { entities: GRAPH.map((each) => [each, options]) });
      const heard: string[] = [];
      versions.on("created", (version) => {
        const { id, changesetId, createdAt, ...rest } = { ...version, changes: version.changes };
        expect([typeof id, typeof changesetId, createdAt.getTime() > 0]).toEqual(["string", "string", true]);
        heard.push(sortedJson(rest));
      });
      versions.on("pruned", (removed) => heard.push(sortedJson(removed)));
      const sent = jest.spyOn(dataSource.logger, "logQuery");
      await playGraph(dataSource.manager);
      const count = (pattern: RegExp) => sent.mock.calls.filter(([text]) => pattern.test(text)).length;
      const [pipelines, inSql] = [count(/typeorm_versioned\.locked/), count(/versioning_made/)];
      await dataSource.destroy();

      // A changeset is named by the versions that are left of it, and so is its note.
      const rows: unknown[] = await plain.query(`
        SELECT entity_type, CASE WHEN event <> 'partial' THEN entity_id END AS id, version, event, base_version,
          state, previous, actor_id, comment, metadata, (
            SELECT array_agg(entity_type || entity_id || '/' || version ORDER BY entity_type, entity_id, version)
            FROM entity_version WHERE changeset_id::text IN (v.changeset_id::text, v.entity_id) AND version > 0) AS changeset
        FROM entity_version v`);
      await plain.query(`TRUNCATE ${GRAPH_TABLES.join(", ")}, entity_version RESTART IDENTITY`);
      return { left: { rows: rows.map(sortedJson).sort(), heard: heard.sort() }, pipelines, inSql };
    }

    /** A trigger after each write rules out every pipeline. */
    async function stepByStep(options: VersionedOptions<any, string>) {
      const onEach = (text: (table: string) => string) => plain.query(GRAPH_TABLES.map(text).join(";"));
      await onEach((table) => `CREATE TRIGGER late AFTER INSERT ON ${table} EXECUTE FUNCTION nothing()`);
      return recorded(options).finally(() => onEach((table) => `DROP TRIGGER late ON ${table}`));
    }

    it.each<VersionedOptions<any, string>>([
      {},
      { storage: "diff" },
      { auto: { create: false } },
      { keep: { count: 1 } },
      { keep: { count: 2, first: true, age: "1d" } },
      { keep: { count: 2 }, storage: "diff" },
    ])("stores and announces the same versions under %j", async (options) => {
      const inSteps = await stepByStep(options);
      expect(inSteps).toMatchObject({ pipelines: 0, inSql: 0 });
      expect(inSteps.left.rows.some((row) => row.includes('"partial"'))).toBe(Boolean(options.keep));

      const withHook = await recorded({ ...options, beforeVersion: () => true });
      expect([withHook.pipelines > 0, withHook.inSql]).toEqual([true, 0]);
      expect(withHook.left).toEqual(inSteps.left);

      const inPipelines = await recorded(options);
      expect(inPipelines.inSql).toBeGreaterThan(15);
      expect(inPipelines.left).toEqual(inSteps.left);
    });
  },
  ["postgres"],
);

/** With its keys in order, and times blanked. */
function sortedJson(value: unknown): string {
  return JSON.stringify(value, (name, inner: unknown) => {
    if (name === "archived" && inner) return "time";
    const isObject = inner !== null && typeof inner === "object" && !Array.isArray(inner);
    return isObject ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => a.localeCompare(b))) : inner;
  });
}

describeEachDatabase(
  "every way of recording, with tenants",
  (db) => {
    // The title changes often, and the card's tenant with it.
    async function recorded(options: VersionedOptions<any, string>) {
      const { dataSource, versions } = await db.open([Card], { tenant: "title", entities: [[Card, options]] });
      if (options.capture) await versions.installTriggers();
      await play(dataSource.manager);
      const rows = await storedRows(dataSource);
      await dataSource.destroy();
      return rows;
    }

    it.each(["snapshot", "diff"] as const)("stamps the same tenants under %s storage", async (storage) => {
      const byRecorder = await recorded({ storage, beforeVersion: () => true });
      expect(new Set(byRecorder.map((row) => row.tenant_key))).toEqual(new Set(["", ..."abcdef", "again"]));
      expect(await recorded({ storage })).toEqual(byRecorder);
      expect(await recorded({ storage, capture: "triggers" })).toEqual(byRecorder);
    });
  },
  TRIGGER_DATABASES,
);
