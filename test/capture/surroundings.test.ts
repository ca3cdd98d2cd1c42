import {
  Column,
  type DataSource,
  Entity,
  ManyToOne,
  type MigrationInterface,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type QueryRunner,
  TableColumn,
} from "typeorm";
import { createVersionTable, Versioned, type VersionRepository, withoutVersioning } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase } from "../support/databases";

@Entity("note")
@Versioned()
class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "none" }) text!: string;
  @Column({ default: 0 }) stars!: number;
}

/** `Note` before it had stars. */
@Entity("note", { synchronize: false })
class ShortNote {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ name: "text" }) words!: string;
}

const events = async (versions: VersionRepository, id: number) =>
  (await versions.history([Note, id])).map(({ event }) => event);

describeEachCapture("the program around a write", (db) => {
  @Entity()
  @Versioned()
  class Pin {
    @PrimaryColumn() id!: number;
    @ManyToOne(() => Note, db.kind === "mariadb" ? {} : { deferrable: "INITIALLY DEFERRED" }) note!: Note;
  }

  let dataSource: DataSource;
  let versions: VersionRepository;
  beforeAll(async () => {
    ({ dataSource, versions } = await db.open([Note, ShortNote, Pin]));
  });
  const newNote = async () => (await dataSource.manager.save(Note, { text: "a" })).id;

  it("records a write through another entity that maps the same table", async () => {
    const id = await newNote();
    await dataSource.manager.save(ShortNote, { id, words: "b" });
    expect((await versions.get([Note, id], 2))!.changes).toEqual({ text: { old: "a", new: "b" } });
  });

  it("records nothing when a constraint fails as late as the commit, and goes on", async () => {
    const pin = (id: number) => dataSource.manager.insert(Pin, { id: 1, note: { id } });
    await expect(pin(777)).rejects.toMatchObject({ name: "QueryFailedError", query: expect.stringMatching(/^INSERT/) });
    await pin(await newNote());
    expect(await versions.count([Pin, 1])).toBe(1);
  });

  it("records after the DataSource was destroyed and initialized again", async () => {
    const again = await db.connect([Note, ShortNote, Pin]);
    await again.dataSource.destroy();
    await again.dataSource.initialize();
    const id = await newNote();
    await again.dataSource.manager.delete(Note, id);
    expect(await events(again.versions, id)).toEqual(["create", "delete"]);
  });

  async function updateThrough(pass: (parameters: unknown[]) => unknown[], id: number) {
    const runner = dataSource.createQueryRunner();
    const { query } = runner as any;
    runner.query = (text: string, parameters: unknown[] = [], structured?: boolean) =>
      query.call(runner, text, pass(parameters), structured);
    await runner.manager.update(Note, id, { stars: 1 }).finally(() => ((runner.query = query), runner.release()));
  }

  it("records through a query runner whose query() the application has wrapped", async () => {
    const id = await newNote();
    await updateThrough((parameters) => parameters, id);
    expect(await events(versions, id)).toEqual(["create", "update"]);
  });

  if (db.mode === "subscriber") {
    it("says so when such a wrapper has hidden a write", async () => {
      const hidden = updateThrough((parameters) => [...parameters], await newNote());
      await expect(hidden).rejects.toMatchObject({ code: "UNRECORDABLE_WRITE" });
    });
  }
});

describeEachDatabase("a schema that is behind its entities", (db) => {
  @Entity("note")
  class OldNote {
    @PrimaryGeneratedColumn() id!: number;
    @Column({ default: "none" }) text!: string;
  }
  const migration = (time: number, up: (runner: QueryRunner) => Promise<unknown>) =>
    class implements MigrationInterface {
      name = `Step${1700000000000 + time}`;
      up = up;
      down = async () => {};
    };
  const rewrite = (text: string) => (runner: QueryRunner) => runner.manager.update(Note, 1, { text });
  const addStars = (runner: QueryRunner) =>
    runner.addColumn("note", new TableColumn({ name: "stars", type: "int", default: 0 }));

  beforeEach(async () => void (await (await db.openPlain([OldNote])).manager.insert(OldNote, { text: "a" })));

  it("records the writes of migrations from the one that creates the version table", async () => {
    const steps = [
      rewrite("b"),
      (runner: QueryRunner) => createVersionTable(runner),
      (runner: QueryRunner) => withoutVersioning(() => rewrite("c")(runner)),
      addStars,
      rewrite("d"),
    ];
    const { dataSource, versions } = await db.connect(
      [Note],
      {},
      { migrations: steps.map((up, at) => migration(at, up)) },
    );
    await dataSource.runMigrations();
    expect((await versions.history([Note, 1])).map(({ state }) => state.text)).toEqual(["c", "d"]);
  });

  it("names a missing column, and writes nothing", async () => {
    const { dataSource } = await db.connect([Note], {}, { migrations: [migration(0, (r) => createVersionTable(r))] });
    await dataSource.runMigrations();
    const { manager } = dataSource;
    const insert = manager.createQueryBuilder().insert().into(Note, ["text"]).values({ text: "b" }).updateEntity(false);
    for (const write of [
      () => manager.update(Note, 1, { text: "b" }),
      () => manager.delete(Note, 1),
      () => insert.execute(),
    ]) {
      await expect(write()).rejects.toMatchObject({
        code: "SCHEMA_MISMATCH",
        message: expect.stringMatching(/"note" has no column "stars" for Note.stars.*withoutVersioning/),
      });
    }
    expect(await manager.query("SELECT * FROM note")).toEqual([{ id: 1, text: "a" }]);
  });
});
