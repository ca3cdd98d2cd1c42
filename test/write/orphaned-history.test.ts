import { Column, type DataSource, Entity, ManyToOne, PrimaryGeneratedColumn, type QueryRunner } from "typeorm";
import {
  EntityVersion,
  type HistoryMigration,
  migrateHistory,
  type VersioningOptions,
  withVersionContext,
} from "typeorm-versioned";
import { createVersionTableIn, describeEachDatabase, type TestDatabase } from "../support/databases";

@Entity("page")
class Page {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
}

@Entity("article")
class Article {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar") title!: string;
}

@Entity("editor")
class Editor {
  @PrimaryGeneratedColumn() id!: number;
}

@Entity("citation")
class Citation {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => EntityVersion) version!: EntityVersion;
}

const editor = Object.assign(new Editor(), { id: 1 });

/** One release of an application, which has versioned pages and editors who are not versioned. */
async function release(db: TestDatabase, options: object = {}, versioning: VersioningOptions = {}, more: any[] = []) {
  const { dataSource, versions } = await db.connect(
    [Page, Editor, ...more],
    { entities: [Page], ...versioning },
    options,
  );
  return {
    dataSource,
    versions,
    write: (title: string) =>
      withVersionContext({ actor: editor }, () => dataSource.manager.save(Page, { id: 1, title })),
    titles: async () => (await versions.history([Page, 1])).map(({ version, state }) => `${version} ${state.title}`),
    migrate(entityType: string, migration: HistoryMigration) {
      const runner = dataSource.createQueryRunner();
      return migrateHistory(runner, entityType, migration).finally(() => runner.release());
    },
  };
}

async function firstRelease(
  db: TestDatabase,
  options: object = {},
  versioning: VersioningOptions = {},
  more: any[] = [],
) {
  const app = await release(db, { ...options, synchronize: true }, versioning, more);
  if (versioning.capture) await app.versions.installTriggers();
  await app.write("A");
  return app;
}

function runMigration(dataSource: DataSource, up: (runner: QueryRunner) => Promise<unknown>) {
  dataSource.migrations.push({ name: "Change1700000000000", up, down: async () => undefined });
  return dataSource.runMigrations();
}

let warn: jest.SpyInstance;
beforeEach(() => void (warn = jest.spyOn(process, "emitWarning").mockImplementation()));
afterEach(() => warn.mockRestore());

describeEachDatabase(
  "history and the DataSource's schema",
  (db) => {
    let plain: DataSource;
    beforeEach(async () => {
      plain = await db.openPlain([]);
      await plain.query("CREATE SCHEMA app; CREATE SCHEMA other; CREATE SCHEMA audit");
    });
    const types = async (table = "entity_version") =>
      (await plain.query(`SELECT DISTINCT entity_type, actor_type FROM ${table} ORDER BY 1`)).map(Object.values);

    it.each([
      ["added", "subscriber", {}, { schema: "public" }, ["page", "editor"]],
      ["added", "triggers", {}, { schema: "public" }, ["page", "editor"]],
      ["removed", "subscriber", { schema: "public" }, {}, ["public.page", "public.editor"]],
      ["removed", "triggers", { schema: "public" }, {}, ["public.page", "public.editor"]],
    ] as const)(
      "goes on when the option is %s, beside the earlier release (%s)",
      async (_, mode, before, after, names) => {
        const versioning = mode === "triggers" ? { capture: mode } : {};
        const old = await firstRelease(db, before, versioning);
        const next = await release(db, after, versioning);
        await next.write("B");
        await old.write("C");
        await next.versions.revert([Page, 1], 1);
        expect(await next.titles()).toEqual(["1 A", "2 B", "3 C", "4 A"]);
        expect(await next.versions.byActor(editor)).toHaveLength(3);
        expect(await next.versions.asOf(Page, (await next.versions.get([Page, 1], 2))!.changesetId).getMany()).toEqual([
          { id: 1, title: "B" },
        ]);
        expect(await types()).toEqual(expect.arrayContaining([names]));
        expect(await next.versions.verify()).toEqual(await old.versions.verify());
        expect(await next.versions.checkTriggers()).toMatchObject({ ok: true });
        expect(warn).not.toHaveBeenCalled();
      },
    );

    it.each(["subscriber", "triggers"] as const)("follows a schema that was renamed (%s)", async (mode) => {
      const versioning = mode === "triggers" ? { capture: mode } : {};
      await firstRelease(db, { schema: "app" }, versioning);
      await plain.query("ALTER SCHEMA app RENAME TO shop");
      if (mode === "triggers") await (await release(db, { schema: "shop" }, versioning)).versions.installTriggers();
      const next = await release(db, { schema: "shop" }, versioning);
      await next.write("B");
      expect(await next.titles()).toEqual(["1 A", "2 B"]);
      expect(await next.versions.byActor(editor)).toHaveLength(2);
    });

    it("follows tables that a migration moves to another schema, and can then be renamed", async () => {
      await firstRelease(db);
      const next = await release(db, { schema: "app" });
      await runMigration(next.dataSource, async (runner) => {
        for (const table of ["page", "editor", "entity_version"])
          await runner.query(`ALTER TABLE ${table} SET SCHEMA app`);
      });
      await next.write("B");
      expect(await next.migrate("page", { renameTo: "app.page" })).toEqual({ versions: 2 });
      await next.write("C");
      expect(await next.titles()).toEqual(["1 A", "2 B", "3 C"]);
      expect(await types("app.entity_version")).toEqual([["app.page", "app.editor"]]);
    });

    it("keeps tenants apart in a version table that they share, also after one is gone", async () => {
      const shared = { table: { schema: "audit" } };
      const main = await firstRelease(db, {}, shared);
      await firstRelease(db, { schema: "other" }, shared);
      await plain.query("DROP SCHEMA other CASCADE");
      const tenant = await release(db, { schema: "app", synchronize: true }, shared);
      expect(await tenant.titles()).toEqual([]);
      expect(await tenant.migrate("page", { drop: ["title"] })).toEqual({ versions: 0 });
      expect(await main.titles()).toEqual(["1 A"]);
      const { ok, unclaimed } = await tenant.versions.verify();
      expect(ok).toBe(true);
      expect(unclaimed).toMatchObject([
        { entityType: "other.page", remedy: expect.stringContaining('"other.page", { renameTo: "app.page" }') },
        { entityType: "page" },
      ]);
    });

    it("warns when it cannot tell a renamed schema from another tenant's", async () => {
      const shared = { table: { schema: "audit" } };
      await firstRelease(db, { schema: "app" }, shared);
      await plain.query("ALTER SCHEMA app RENAME TO shop");
      const next = await release(db, { schema: "shop" }, shared);
      expect(warn.mock.calls).toEqual([[expect.stringContaining('"app.page"'), expect.anything()]]);
      await next.migrate("app.page", { renameTo: "shop.page" });
      expect(await next.titles()).toEqual(["1 A"]);
    });

    it("reports history that was left under a former name, until that is renamed", async () => {
      const old = await firstRelease(db);
      await old.dataSource.manager.insert(Page, { title: "Second" });
      await plain.query("UPDATE entity_version SET entity_type = 'public.page' WHERE entity_id = '2'");
      const next = await release(db, { schema: "public" });
      expect(await next.versions.verify(Page)).toMatchObject({
        ok: false,
        unclaimed: [{ entityType: "page", entity: "Page", remedy: expect.stringContaining('renameTo: "public.page"') }],
      });
      await next.migrate("page", { renameTo: "public.page" });
      expect(await next.titles()).toEqual(["1 A"]);
      expect(await next.versions.verify()).not.toHaveProperty("unclaimed");
    });

    it("takes a table's name in migrateHistory() to be in the DataSource's schema", async () => {
      const app = await firstRelease(db, { schema: "app" });
      expect(await app.migrate("page", { drop: ["title"] })).toEqual({ versions: 1 });
      await plain.query("ALTER TABLE app.page RENAME TO article; ALTER TABLE app.editor RENAME TO author");
      await app.migrate("page", { renameTo: "article" });
      await app.migrate("editor", { renameTo: "author" });
      expect(await types("app.entity_version")).toEqual([["app.article", "app.author"]]);
    });

    it("starts for a role that may not read the version table", async () => {
      await firstRelease(db);
      const role = `${db.options().database as string}_writer`;
      await plain.query(`CREATE ROLE ${role}; GRANT USAGE ON SCHEMA public TO ${role}`);
      try {
        await plain.query(`GRANT SELECT ON page TO ${role}; GRANT INSERT ON entity_version TO ${role}`);
        const { dataSource } = await release(db, { extra: { options: `-c role=${role}` } });
        expect(await dataSource.manager.count(Page)).toBe(1);
        await dataSource.destroy();
      } finally {
        await plain.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`);
      }
    });
  },
  ["postgres"],
);

describeEachDatabase("history that the options no longer point at", (db) => {
  const separate = { separateTables: [{ name: "page_history", entities: [Page] }] };
  beforeEach(() => db.openPlain([]).then((dataSource) => dataSource.destroy()));

  async function withSeparateTable(more: any[] = []) {
    const app = await release(db, {}, separate, more);
    await createVersionTableIn(app.dataSource);
    const rows = async (table: string) => (await app.dataSource.query(`SELECT id FROM ${table}`)).length;
    return { ...app, rows: async () => [await rows("entity_version"), await rows("page_history")] };
  }

  it("stays in its version table when the entity is given another, until a migration moves it", async () => {
    const old = await firstRelease(db);
    const next = await withSeparateTable();
    expect(warn.mock.calls).toEqual([[expect.stringContaining('{ moveTo: "page_history" }'), expect.anything()]]);
    await next.write("B");
    await old.write("C");
    const before = await next.versions.history([Page, 1]);
    expect(await next.rows()).toEqual([3, 0]);

    await runMigration(next.dataSource, (runner) => migrateHistory(runner, "page", { moveTo: "page_history" }));
    expect(await next.versions.history([Page, 1])).toMatchObject(before.map((version) => ({ ...version })));
    await next.write("D");
    expect(await next.titles()).toEqual(["1 A", "2 B", "3 C", "4 D"]);
    expect(await next.rows()).toEqual([0, 4]);
    expect(await next.migrate("page", { moveTo: "entity_version" })).toEqual({ versions: 4 });
    await next.versions.purge([Page, 1]);
    expect(await next.rows()).toEqual([0, 0]);
  });

  it("still knows after a move which changesets have lost versions", async () => {
    const { dataSource, versions } = await firstRelease(db);
    await dataSource.manager.insert(Page, [{ title: "Erased" }, { title: "Kept" }]);
    const { changesetId } = (await versions.get([Page, 3], 1))!;
    await versions.erase([Page, 2], "all");
    const refusal = await versions.undo(changesetId).catch((error) => error);
    const next = await withSeparateTable();
    await next.migrate("page", { moveTo: "page_history" });
    expect(await next.versions.undo(changesetId).catch((error) => error)).toEqual(refusal);
    expect(await dataSource.manager.countBy(Page, { title: "Kept" })).toBe(1);
  });

  it("is found where it was if the move is rolled back, and is not moved while rows refer to it", async () => {
    await firstRelease(db, {}, {}, [Citation]);
    const next = await withSeparateTable([Citation]);
    const move = next.dataSource.transaction(async ({ queryRunner }) => {
      await migrateHistory(queryRunner!, "page", { moveTo: "page_history" });
      throw new Error("Undone");
    });
    await expect(move).rejects.toThrow("Undone");
    await next.dataSource.manager.save(Citation, { version: (await next.versions.get([Page, 1], 1))! });
    await expect(next.migrate("page", { moveTo: "page_history" })).rejects.toMatchObject({ code: "STILL_REFERENCED" });
    await expect(next.migrate("page", { moveTo: "pages" })).rejects.toThrow('"entity_version", "page_history"');
    expect(await next.rows()).toEqual([1, 0]);
  });

  it("is reported if it is in two version tables, and not mixed with the versions of the other", async () => {
    const old = await firstRelease(db, {}, separate);
    await (await release(db)).write("B");
    expect(await old.versions.verify()).toMatchObject({
      ok: false,
      unclaimed: [{ entityType: "page", table: "entity_version", entity: "Page" }],
    });
    await expect(old.migrate("page", { moveTo: "page_history" })).rejects.toMatchObject({ code: "CONFLICT" });
  });

  it("is reported with the remedy after a table was renamed, where migrateHistory() corrects a wrong name", async () => {
    const old = await firstRelease(db);
    await old.dataSource.query("ALTER TABLE page RENAME TO article");
    const { dataSource, versions } = await db.connect([Article, Editor], { entities: [Article] });
    const migrate = (name: string, migration: HistoryMigration) =>
      dataSource.transaction(({ queryRunner }) => migrateHistory(queryRunner!, name, migration));
    expect((await versions.verify()).unclaimed).toEqual([
      { entityType: "page", table: "entity_version", remedy: expect.stringContaining('"page", { renameTo:') },
    ]);

    for (const name of ["pages", "Page", "paeg"]) {
      await expect(migrate(name, { renameTo: "article" })).rejects.toMatchObject({
        code: "NOT_VERSIONED",
        message: expect.stringContaining('Did you mean "page"?'),
      });
    }
    await expect(migrate("invoice", { drop: ["title"] })).rejects.toThrow('There is history under "page"');
    expect(await migrate("editor", { drop: ["name"] })).toEqual({ versions: 0 });
    expect(await migrate("page", { renameTo: "article" })).toEqual({ versions: 1 });
    expect(await versions.verify()).toEqual(expect.not.objectContaining({ unclaimed: expect.anything() }));
  });

  it("is named by migrateHistory() when that is given the table of an entity with a name of its own", async () => {
    const app = await firstRelease(db, {}, { entities: [[Page, { name: "document" }]] });
    await expect(app.migrate("page", { drop: ["title"] })).rejects.toThrow('Did you mean "document"?');
  });
});
