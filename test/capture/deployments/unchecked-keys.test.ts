import { Column, type DataSource, Entity, type EntityManager, ManyToOne, PrimaryColumn } from "typeorm";
import { Versioned, type VersionRepository, withoutVersioning } from "typeorm-versioned";
import { describeEachCapture } from "../../support/capture-modes";

@Entity("shelf")
@Versioned()
class Shelf {
  @PrimaryColumn("int") id!: number;
  @Column("varchar") name!: string;
}

@Entity("book")
@Versioned()
class Book {
  @PrimaryColumn("int") id!: number;
  @ManyToOne(() => Shelf, { onDelete: "CASCADE" }) shelf!: Shelf;
}

const SWITCHES = {
  postgres: ["SET session_replication_role = replica", "RESET session_replication_role"],
  mariadb: ["SET foreign_key_checks = 0", "SET foreign_key_checks = 1"],
  sqlite: ["PRAGMA foreign_keys = OFF", "PRAGMA foreign_keys = ON"],
};

describeEachCapture("a connection that skips foreign keys", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  const [off, on] = SWITCHES[db.kind];
  beforeAll(async () => void ({ dataSource, versions } = await db.open([Shelf, Book])));

  async function unchecked(write: (manager: EntityManager) => Promise<unknown>, setting = off): Promise<void> {
    const runner = dataSource.createQueryRunner();
    try {
      await runner.query(setting);
      await write(runner.manager);
    } finally {
      await runner.query(on);
      await runner.release();
    }
  }
  const events = async (entity: any, id: number) => (await versions.history([entity, id])).map(({ event }) => event);

  it("records TypeORM's writes, and no cascade that did not happen", async () => {
    await unchecked(async (manager) => {
      await manager.insert(Book, { id: 1, shelf: { id: 1 } });
      await manager.save(Shelf, { id: 1, name: "a" });
      await manager.update(Shelf, 1, { name: "b" });
      await manager.upsert(Shelf, { id: 1, name: "c" }, ["id"]);
      await manager.delete(Shelf, 1);
    });
    expect(await events(Shelf, 1)).toEqual(["create", "update", "update", "delete"]);
    expect(await events(Book, 1)).toEqual(["create"]);
    expect((await versions.verify()).problems).toEqual([]);
  });

  if (db.kind !== "postgres" || db.mode !== "triggers") return;

  it("refuses raw SQL, unless versioning is off", async () => {
    const insert = "INSERT INTO shelf VALUES (2, 'raw')";
    const refusal = { code: "UNRECORDABLE_WRITE" };
    await expect(unchecked((manager) => manager.query(insert))).rejects.toMatchObject(refusal);
    await expect(dataSource.query(`${off}; ${insert}; ${on}`)).rejects.toMatchObject(refusal);
    await unchecked((manager) => withoutVersioning(() => manager.query(insert)));
    expect(await events(Shelf, 2)).toEqual([]);
  });

  it("refuses a write where the setting was made unseen", async () => {
    const hidden = `SELECT hide() FROM "book"`;
    await dataSource.query(
      "CREATE FUNCTION hide() RETURNS text LANGUAGE sql AS $$ SELECT set_config('session_replication_role', 'replica', false) $$",
    );
    const write = async (manager: EntityManager) => {
      await manager.insert(Shelf, { id: 3, name: "a" });
      await manager.query(hidden);
      await manager.update(Shelf, 3, { name: "b" });
    };
    await expect(unchecked(write, on)).rejects.toMatchObject({ code: "TRIGGERS_OUTDATED" });
    expect(await dataSource.manager.findOneBy(Shelf, { id: 3 })).toMatchObject({ name: "a" });
  });
});
