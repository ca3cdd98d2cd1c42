import { dirname, join } from "node:path";
import { EntitySchema, type QueryRunner, TableColumn } from "typeorm";
import { createVersionTable, VersionRepository } from "typeorm-versioned";
import { TRIGGER_DATABASES } from "../../support/capture-modes";
import { describeEachDatabase } from "../../support/databases";

const columns = { id: { type: Number, primary: true }, text: { type: String, nullable: true } };
const Note = new EntitySchema<any>({ name: "note", columns });
const column = (name: string) => new TableColumn({ name, type: "varchar", isNullable: true });

describeEachDatabase(
  "changes of schema under triggers",
  (db) => {
    const options = { entities: "all", capture: "triggers" } as const;

    it("let migrations that precede the version table rebuild tables and write", async () => {
      class First1600000000000 {
        async up(runner: QueryRunner) {
          await runner.query("CREATE TABLE note (id integer PRIMARY KEY)");
          await runner.addColumn("note", column("text"));
          await runner.query("INSERT INTO note (id, text) VALUES (1, 'seed')");
          await runner.manager.save(Note, { id: 2, text: "seed" });
        }
      }
      class History1700000000000 {
        async up(runner: QueryRunner) {
          await createVersionTable(runner);
          await runner.query("DELETE FROM note WHERE id = 2");
          await new VersionRepository(runner.manager).installTriggers();
          await runner.query("UPDATE note SET text = 'changed'");
        }
      }
      const migrations = [First1600000000000, History1700000000000];
      const { dataSource, versions } = await db.open([Note], options, { synchronize: false, migrations });
      await dataSource.runMigrations();
      expect((await versions.history([Note, 1])).map(({ state }) => state.text)).toEqual(["seed", "changed"]);
    });

    it("let a script add one column after another, and name the entity whose triggers are then outdated", async () => {
      const { dataSource, versions } = await db.open([Note], options);
      await versions.installTriggers();
      await dataSource.manager.insert(Note, { id: 1 });
      const runner = dataSource.createQueryRunner();
      for (const name of ["a", "b"]) await runner.addColumn("note", column(name));
      await runner.release();
      expect(await dataSource.query("SELECT id, a, b FROM note")).toEqual([{ id: 1, a: null, b: null }]);

      await versions.uninstallTriggers();
      const refusal = { code: "TRIGGERS_OUTDATED", message: expect.stringContaining("triggers of note") };
      await expect(dataSource.manager.save(Note, { id: 2 })).rejects.toMatchObject(refusal);
      await expect(dataSource.query("DELETE FROM note")).rejects.toMatchObject(refusal);
    });
  },
  TRIGGER_DATABASES,
);

describeEachDatabase(
  "synchronize(true)",
  (db) => {
    it("takes the history of the tables that it drops in another database, and no other", async () => {
      const own = db.options().database as string;
      const database = db.kind === "sqlite" ? join(dirname(own), "other.sqlite") : `${own}_other`;
      const Away = new EntitySchema<any>({ name: "away", database, columns });
      const admin = await db.openPlain([]);
      if (db.kind !== "sqlite") await admin.query(`CREATE DATABASE ${database}`);
      try {
        const { dataSource, versions } = await db.connect([Note, Away], { entities: "all" }, { synchronize: true });
        for (const entity of [Note, Away]) await dataSource.manager.insert(entity, { id: 1 });
        await dataSource.synchronize(true);
        // TypeORM drops only the databases that entities name.
        expect([await dataSource.manager.count(Note), await dataSource.manager.count(Away)]).toEqual([1, 0]);
        expect([await versions.count([Note, 1]), await versions.count([Away, 1])]).toEqual([1, 0]);
      } finally {
        if (db.kind !== "sqlite") await admin.query(`DROP DATABASE ${database}`);
      }
    });
  },
  ["sqlite", "mariadb"],
);
