import { type QueryRunner, TableColumn } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../../support/capture-modes";
import { describeEachDatabase } from "../../support/databases";
import { Label, Note, noteWith, openNotes, underTriggers } from "./note";
import { runElsewhere } from "./other-program";

const OUTDATED = { code: "TRIGGERS_OUTDATED", message: expect.stringContaining("installTriggers()") };

describeEachDatabase(
  "installing triggers",
  (db) => {
    const titles = async (versions: VersionRepository) =>
      (await versions.createQueryBuilder("v").orderBy("v.id").getMany()).map(({ state }) => state.title);
    const objects =
      db.kind === "sqlite"
        ? "SELECT name FROM sqlite_master WHERE name LIKE 'versioning%'"
        : "SELECT proname FROM pg_proc WHERE proname LIKE 'versioning%'";

    it("refuses writes until it is done, and can be done and undone twice", async () => {
      const { dataSource, versions } = await db.open([Note, Label], underTriggers());
      expect(await versions.checkTriggers()).toEqual({ ok: false, problems: ["The triggers of note are missing."] });
      await expect(dataSource.manager.save(Note, { title: "lost" })).rejects.toMatchObject(OUTDATED);
      await expect(dataSource.query("INSERT INTO note (title) VALUES ('lost')")).rejects.toMatchObject(OUTDATED);

      await versions.installTriggers();
      await versions.installTriggers();
      expect(await versions.checkTriggers()).toEqual({ ok: true, problems: [] });
      await dataSource.manager.save(Note, { title: "A" });
      expect(await dataSource.query(objects)).not.toEqual([]);

      await versions.uninstallTriggers();
      await versions.uninstallTriggers();
      expect(await dataSource.query(objects)).toEqual([]);
      await expect(dataSource.manager.update(Note, { title: "A" }, { title: "lost" })).rejects.toMatchObject(OUTDATED);
      expect(await dataSource.query("SELECT title FROM note")).toEqual([{ title: "A" }]);
      expect(await titles(versions)).toEqual(["A"]);
    });

    it("gives SQL that does the same without the plugin", async () => {
      const { dataSource, versions } = await db.open([Note, Label], underTriggers());
      const { install, uninstall } = versions.triggerSql();
      await runElsewhere(db, [...install, ...install, "INSERT INTO note (title) VALUES ('A')"].join(";\n"));
      expect((await versions.checkTriggers()).ok).toBe(true);
      expect(await titles(versions)).toEqual(["A"]);
      await runElsewhere(db, [...uninstall, ...uninstall].join(";\n"));
      expect(await dataSource.query(objects)).toEqual([]);
    });

    it("notices at the next write that another program has removed a trigger", async () => {
      const { dataSource, notes } = await openNotes(db);
      await notes.insert({ title: "A" });
      const [{ name }] = await dataSource.query(
        db.kind === "sqlite"
          ? "SELECT name FROM sqlite_master WHERE name LIKE '%rows_after_update'"
          : "SELECT tgname AS name FROM pg_trigger WHERE tgname LIKE '%rows_update'",
      );
      await runElsewhere(
        db,
        db.kind === "sqlite" ? `DROP TRIGGER ${name}` : `ALTER TABLE note DISABLE TRIGGER ${name}`,
      );
      await expect(notes.update(1, { title: "lost" })).rejects.toMatchObject(OUTDATED);
      await expect(notes.delete(1)).rejects.toMatchObject(OUTDATED);
      expect(await notes.find()).toEqual([{ id: 1, title: "A" }]);
    });

    it.each([
      ["an option has changed", Note, { storage: "diff" as const }],
      ["synchronize has added a column", noteWith("title", "body"), {}],
    ])("asks to be done again when %s", async (_, note, options) => {
      await (await openNotes(db)).dataSource.destroy();
      const { dataSource, versions } = await db.connect([note, Label], underTriggers(note, options), {
        synchronize: true,
      });
      await expect(dataSource.manager.save(note, { title: "lost" })).rejects.toMatchObject(OUTDATED);
      expect((await versions.checkTriggers()).problems).toEqual([expect.stringMatching(/other columns or options/)]);
      await versions.installTriggers();
      await dataSource.manager.save(note, { title: "A" });
      expect(await titles(versions)).toEqual(["A"]);
    });

    it("is refused while a column is missing", async () => {
      await openNotes(db);
      const note = noteWith("title", "body");
      const { versions } = await db.connect([note, Label], underTriggers(note));
      await expect(versions.installTriggers()).rejects.toMatchObject({
        code: "SCHEMA_MISMATCH",
        message: expect.stringContaining('"body"'),
      });
    });

    const body = new TableColumn({ name: "body", type: "text", isNullable: true });
    describe.each([
      ["adds", ["title", "body"], (runner: QueryRunner) => runner.addColumn("note", body.clone())],
      ["renames", ["body"], (runner: QueryRunner) => runner.renameColumn("note", "title", "body")],
      [
        "renames, by SQL,",
        ["body"],
        (runner: QueryRunner) => runner.query("ALTER TABLE note RENAME COLUMN title TO body"),
      ],
      [
        "drops",
        ["body"],
        (runner: QueryRunner) => runner.addColumn("note", body.clone()).then(() => runner.dropColumn("note", "title")),
      ],
      [
        "drops, by SQL,",
        ["body"],
        (runner: QueryRunner) =>
          runner.query("ALTER TABLE note ADD body text").then(() => runner.query("ALTER TABLE note DROP COLUMN title")),
      ],
    ])("a migration that %s a column", (_, columns, change) => {
      async function migrate(installs: boolean) {
        const first = await openNotes(db);
        await first.notes.save({ title: "A", labels: [await first.dataSource.manager.save(Label, {})] });
        await first.dataSource.destroy();
        class Change1700000000000 {
          async up(runner: QueryRunner) {
            await change(runner);
            await runner.query("UPDATE note SET body = 'in the migration'");
            if (installs) await new VersionRepository(runner.manager).installTriggers();
          }
          async down() {}
        }
        const note = noteWith(...columns);
        const opened = await db.connect([note, Label], underTriggers(note), { migrations: [Change1700000000000] });
        await opened.dataSource.runMigrations();
        await runElsewhere(db, "UPDATE note SET body = 'by another program'");
        const history = await opened.versions.history([note, 1]);
        expect(history.slice(1).map(({ state }) => [state.body, state.note_label])).toEqual([
          ["in the migration", [1]],
          ["by another program", [1]],
        ]);
        return { ...opened, note };
      }

      it("runs, leaves no gap, and asks for new triggers", async () => {
        const { dataSource, note } = await migrate(false);
        await expect(dataSource.manager.update(note, 1, { body: "lost" })).rejects.toMatchObject(OUTDATED);
      });

      it("can install them itself", async () => {
        const { dataSource, versions, note } = await migrate(true);
        await dataSource.manager.update(note, 1, { body: "B" });
        expect(await versions.count([note, 1])).toBe(4);
      });
    });

    it("lets a record's history go on through changes of mode, with each write once", async () => {
      const subscriber = await db.open([Note, Label], { entities: [Note] });
      const triggers = await db.connect([Note, Label], underTriggers());
      const write = ({ dataSource }: typeof triggers, title: string) => dataSource.manager.update(Note, 1, { title });
      await subscriber.dataSource.manager.insert(Note, { title: "A" });
      await write(subscriber, "B");
      await triggers.versions.installTriggers();
      await write(triggers, "C");
      await write(subscriber, "D");
      // On PostgreSQL a process that is running learns of the triggers from a write that cannot keep them out.
      if (db.kind === "postgres") {
        const upsert = subscriber.dataSource.manager.upsert(Note, { id: 1, title: "twice" }, ["id"]);
        await expect(upsert).rejects.toMatchObject({ code: "TRIGGERS_OUTDATED" });
      }
      await subscriber.dataSource.manager.insert(Note, { title: "other" });
      expect((await subscriber.versions.checkTriggers()).problems).toContain(
        'The table "note" has triggers that the options do not ask for.',
      );
      await subscriber.versions.installTriggers();
      await write(subscriber, "E");
      expect(await titles(subscriber.versions)).toEqual(["A", "B", "C", "D", "other", "E"]);
      expect((await triggers.versions.history([Note, 1])).map(({ version }) => version)).toEqual([1, 2, 3, 4, 5]);
    });

    it("gives entities of both modes one changeset", async () => {
      const { dataSource, versions } = await db.open([Note, Label], {
        entities: [[Note, { capture: "triggers" }], Label],
      });
      await versions.installTriggers();
      await dataSource.transaction(async (manager) => {
        await manager.query("INSERT INTO note (title) VALUES ('A')");
        await manager.save(Note, { id: 1, labels: [await manager.save(Label, {})] });
        await manager.delete(Label, 1);
        await new VersionRepository(manager).revert([Note, 1], 1, { values: { title: "B" } });
      });
      const all = await versions.createQueryBuilder("v").orderBy("v.entityType").addOrderBy("v.version").getMany();
      expect(all.map(({ entityType, event }) => `${entityType} ${event}`)).toEqual([
        "label create",
        "label delete",
        "note create",
        "note update",
        "note update",
        "note revert",
      ]);
      expect(new Set(all.map(({ changesetId }) => changesetId)).size).toBe(1);
    });

    it.each([
      ["when", { when: () => true }],
      ["beforeVersion", { beforeVersion: () => true }],
      ["labels", { labels: "increment" as const }],
      ["keep.onWrite", { keep: { count: 3 } }],
      ["onStore", { entities: [[Note, { onStore: { title: () => "" } }]] as any }],
    ])("refuses the option %s by name", async (name, options) => {
      await expect(db.connect([Note, Label], underTriggers(Note, options))).rejects.toMatchObject({
        code: "INVALID_OPTION",
        message: expect.stringContaining(`"${name}"`),
      });
    });
  },
  TRIGGER_DATABASES,
);

describeEachDatabase(
  "triggers",
  (db) => {
    it("are not supported", async () => {
      const refusal = { code: "NOT_SUPPORTED", message: expect.stringContaining("not supported on MySQL") };
      await expect(db.connect([Note, Label], underTriggers())).rejects.toMatchObject(refusal);
      await expect((await db.open([Note, Label])).versions.installTriggers()).rejects.toMatchObject(refusal);
    });
  },
  ["mariadb"],
);
