// Versions are made by the recorder in JavaScript, by PostgreSQL within the write's own statement, and by the triggers of
// PostgreSQL and of SQLite. The same writes must leave the same rows in the version table, whichever it is.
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

      if (db.kind !== "postgres") return;
      const inStatement = await recorded(options);
      if (options.auto === true) expect(inStatement.inWrite).toBeGreaterThan(0);
      expect(inStatement.rows).toEqual(byRecorder.rows);
    });
  },
  TRIGGER_DATABASES,
);
