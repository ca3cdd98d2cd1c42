import { Column, DataSource, Entity, PrimaryGeneratedColumn } from "typeorm";
import { isMysql } from "./database-kinds";
import { describeEachDatabase, typeormMajor } from "./databases";

@Entity()
class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column() text!: string;
}

describeEachDatabase("the test database", (db) => {
  it("uses the driver meant for this TypeORM release", async () => {
    const types = {
      sqlite: ["sqlite", "better-sqlite3"],
      postgres: ["postgres", "postgres"],
      mariadb: ["mysql", isMysql() ? "mysql" : "mariadb"],
    };
    expect((await db.openPlain([Note])).options.type).toBe(types[db.kind][typeormMajor]);
  });

  it("is kept by connecting and emptied by opening, also for connections that are open", async () => {
    const first = await db.openPlain([Note]);
    await first.manager.save(Note, { text: "ü😀" });
    await first.query("CREATE TABLE stray (id int)");
    expect(await (await db.connectPlain([Note])).manager.find(Note)).toEqual([{ id: 1, text: "ü😀" }]);

    const second = await db.openPlain([Note]);
    await second.manager.save(Note, { text: "new" });
    expect(await first.manager.find(Note)).toEqual([{ id: 1, text: "new" }]);
    await expect(second.query("SELECT * FROM stray")).rejects.toThrow(/stray/);
  });

  it("is reached through options that went through JSON", async () => {
    await (await db.openPlain([Note])).manager.save(Note, { text: "a" });
    const other = await new DataSource(JSON.parse(JSON.stringify(db.options()))).initialize();
    const rows = await other.query("SELECT id FROM note").finally(() => other.destroy());
    expect(rows).toEqual([{ id: 1 }]);
  });

  describe("with a DataSource opened in beforeAll", () => {
    let shared: DataSource;
    let own: DataSource | undefined;
    beforeAll(async () => void (shared = await db.openPlain([Note])));

    it.each([1, 2])("keeps it for test %i, and destroys what the test before opened", async () => {
      expect(own?.isInitialized).toBeFalsy();
      own = await db.connectPlain([Note]);
      expect(await shared.manager.count(Note)).toBe(0);
    });
  });
});
