import type { QueryRunner } from "typeorm";
import { createVersionTable, dropVersionTable, withVersionContext } from "typeorm-versioned";
import { partitionsOn, describeEachDatabase, exactDriver } from "../support/databases";
import { entities, Post, Tag, Translation } from "../fixtures/translated-posts";

class AddHistory1700000000000 {
  up = (queryRunner: QueryRunner) => createVersionTable(queryRunner);
  down = (queryRunner: QueryRunner) => dropVersionTable(queryRunner);
}

describeEachDatabase("adding history to an existing database", (db) => {
  /** Five posts, the first with a tag and the last soft-deleted, and a translation; then the migration. */
  async function migrated() {
    const { manager } = await db.openPlain(entities, exactDriver(db));
    const tag = await manager.save(Tag, { name: "a" });
    await manager.save(
      Post,
      [1, 2, 3, 4, 5].map((n) => ({ title: `Post ${n}`, tags: n === 1 ? [tag] : [] })),
    );
    await manager.softDelete(Post, 5);
    await manager.insert(Translation, { page: "home", language: "en", text: "Hi" });
    const opened = await db.connect(entities, {}, { ...exactDriver(db), migrations: [AddHistory1700000000000] });
    await opened.dataSource.runMigrations();
    return opened;
  }

  it("has a migration helper that makes just the table TypeORM expects, and drops it", async () => {
    const { dataSource } = await migrated();
    const pending = async () =>
      (await dataSource.driver.createSchemaBuilder().log()).upQueries.map(({ query }) => query);
    expect(await pending()).toEqual([]);

    await dataSource.undoLastMigration();
    await expect(dataSource.query("SELECT 1 FROM entity_version")).rejects.toThrow(/entity_version/);
    if (!partitionsOn(db.kind))
      expect(await pending()).toContainEqual(expect.stringMatching(/^CREATE TABLE .entity_version./));
    expect(await dataSource.manager.count(Post)).toBe(4);
  });

  it("keeps a row's original state at its first change, even without a backfill", async () => {
    const { dataSource, versions } = await migrated();
    await withVersionContext({ actor: "editor" }, () => dataSource.manager.update(Post, 2, { title: "Changed" }));
    expect(await versions.history([Post, 2])).toMatchObject([
      { version: 1, event: "baseline", actorId: null },
      { version: 2, event: "update", actorId: "editor" },
    ]);
    expect((await versions.revert([Post, 2], 1)).title).toBe("Post 2");
  });

  it("backfills the rows that have no history, once", async () => {
    const { dataSource, versions } = await migrated();
    await dataSource.manager.update(Post, 2, { title: "Changed" });

    expect(await withVersionContext({ actor: "editor" }, () => versions.backfill(Post))).toEqual({ recorded: 4 });
    const history = await versions.history([Post, 1]);
    expect(history).toMatchObject([{ version: 1, event: "baseline", actorId: null }]);
    expect(history[0].toEntity()).toMatchObject({ title: "Post 1", tags: [{ id: 1 }] });
    expect([await versions.count([Post, 2]), await versions.count([Post, 5])]).toEqual([2, 1]);

    expect(await versions.backfill()).toEqual({ recorded: 1 });
    expect(await versions.backfill()).toEqual({ recorded: 0 });
  });

  it("backfills in batches, reports progress, and goes on after an interruption", async () => {
    const { versions } = await migrated();
    const controller = new AbortController();
    const onProgress = jest.fn(() => controller.abort(new Error("Enough")));
    await expect(versions.backfill(Post, { batchSize: 2, onProgress, signal: controller.signal })).rejects.toThrow(
      "Enough",
    );
    expect(onProgress.mock.calls).toEqual([[{ entityType: "post", done: 2, total: 5 }]]);
    expect(await versions.backfill(Post, { batchSize: 2 })).toEqual({ recorded: 3 });
  });
});
