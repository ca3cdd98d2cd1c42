import { Column, Entity, JoinTable, ManyToMany, ManyToOne, JoinColumn, PrimaryGeneratedColumn } from "typeorm";
import { Versioned } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { rawRows } from "../support/table-dump";
import { Fixture } from "./copy/fixture";

@Entity()
@Versioned()
class Shelf {
  @PrimaryGeneratedColumn() id!: number;
  @Column("varchar", { length: 20, nullable: true, unique: true }) code!: string | null;
  @ManyToMany(() => Genre, (genre) => genre.shelves, { onDelete: "NO ACTION" })
  @JoinTable({ name: "shelf_genre", joinColumn: { name: "shelf" }, inverseJoinColumn: { name: "genre" } })
  genres!: Genre[];
}

@Entity()
@Versioned()
class Genre {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @ManyToMany(() => Shelf, (shelf) => shelf.genres, { onDelete: "NO ACTION" }) shelves!: Shelf[];
}

@Entity()
@Versioned({ capture: "subscriber" })
class Book {
  @Column({ primary: true }) id!: number;
  @Column() shelf!: number;
}

/** Its relation says SET NULL, and the database CASCADE. */
@Entity()
@Versioned({ capture: "subscriber" })
class Lamp {
  @Column({ primary: true }) id!: number;
  @ManyToOne(() => Shelf, { onDelete: "SET NULL" }) @JoinColumn({ name: "shelf" }) shelf!: Shelf | null;
}

const refers = (column: string, target: string, rule = "ON DELETE CASCADE") =>
  `FOREIGN KEY (${column}) REFERENCES ${target} ${rule}`;

/** As a migration would write them. No entity maps `loan` or `sign`. */
const SCHEMA = [
  "DROP TABLE book",
  "DROP TABLE lamp",
  "DROP TABLE shelf_genre",
  `CREATE TABLE book (id integer PRIMARY KEY, shelf integer NOT NULL, ${refers("shelf", "shelf (id)")})`,
  `CREATE TABLE shelf_genre (shelf integer, genre integer, PRIMARY KEY (shelf, genre),
    ${refers("shelf", "shelf (id)")}, ${refers("genre", "genre (id)")})`,
  `CREATE TABLE lamp (id integer PRIMARY KEY, shelf integer, ${refers("shelf", "shelf (id)")})`,
  `CREATE TABLE loan (book integer, ${refers("book", "book (id)")})`,
  `CREATE TABLE sign (code varchar(20), ${refers("code", "shelf (code)", "ON UPDATE SET NULL")})`,
];

describeEachCapture("foreign keys that only the database knows", (db) => {
  const on = new Fixture(db, [Shelf, Genre, Book, Lamp]);
  const latest = async () => (await on.versions.changesets({ take: 1 })).items[0].id;
  const tables = () => rawRows(on.dataSource, ["shelf", "genre", "shelf_genre", "book", "loan", "sign"]);
  const lossesOf = async (id: string) => (await on.versions.undo(id)).losses?.map(({ message }) => message);

  beforeAll(async () => {
    if (db.mode === "triggers") await on.versions.uninstallTriggers();
    for (const statement of SCHEMA) await on.dataSource.query(statement);
    if (db.mode === "triggers") await on.versions.installTriggers();
  });

  it("names rows that a cascade would delete in a table that no entity maps", async () => {
    const { id } = await on.save(Shelf, {});
    await on.save(Book, { id, shelf: id });
    await on.dataSource.query(`INSERT INTO loan VALUES (${id})`);
    const before = await tables();
    expect(await lossesOf(await latest())).toEqual([
      `Rows of the table loan, which no entity maps, refer to Book ${id} and would be deleted.`,
    ]);
    expect(await tables()).toEqual(before);
    await on.dataSource.query("DELETE FROM loan");
    expect(await on.versions.undo(await latest())).toMatchObject({ ok: true });
  });

  it("names a reference that a revert would clear, in its preview too", async () => {
    const shelf = await on.save(Shelf, { code: "old" });
    await on.manager.update(Shelf, shelf.id, { code: "new" });
    await on.dataSource.query("INSERT INTO sign VALUES ('new')");
    for (const call of ["revert", "preview"] as const) {
      await on.expectRefusal(() => on.versions[call](shelf, 1), "DATA_LOSS", "table sign", "lose the value of code");
    }
    expect(await on.versions.preview(shelf, 1, { force: true })).toMatchObject({ code: "old" });
  });

  it("names a draft's losses beside its conflicts, since force accepts both", async () => {
    const shelf = await on.save(Shelf, { code: "first" });
    const draft = await on.versions.draft(Object.assign(shelf, { code: "drafted" }));
    await on.manager.update(Shelf, shelf.id, { code: "edited" });
    expect(await on.versions.publish(draft)).not.toHaveProperty("losses");
    await on.dataSource.query("INSERT INTO sign VALUES ('edited')");
    const found = { conflicts: [{ field: "code" }], losses: [{ entityType: "sign" }] };
    expect(await on.versions.publish(draft)).toMatchObject({ ok: false, ...found });
    expect(await on.versions.publish(draft, { force: true })).toMatchObject({ ok: true, ...found });
  });

  it("names a later versioned child, and records its deletion when forced", async () => {
    const { id } = await on.save(Shelf, {});
    const created = await latest();
    const book = await on.save(Book, { id, shelf: id });
    expect(await lossesOf(created)).toEqual([`Book ${id} would be deleted, by a foreign key that no entity declares.`]);
    await on.versions.undo(created, { force: true });
    expect(await on.versions.get(book, "latest")).toMatchObject({ event: "delete" });
  });

  it("believes the database where a relation declares a milder rule", async () => {
    const { id } = await on.save(Shelf, {});
    const created = await latest();
    await on.save(Lamp, { id, shelf: { id } });
    expect(await lossesOf(created)).toEqual([`Lamp ${id} would be deleted, by a foreign key that no entity declares.`]);
  });

  it("takes a later link to a record that would go for a conflict, and records its removal when forced", async () => {
    const genre = await on.save(Genre, {});
    const created = await latest();
    const { id } = await on.save(Shelf, { genres: [genre] });
    const before = await tables();
    const conflicts = [{ entityType: "shelf", entityId: String(id), fields: ["genres"] }];
    expect(await on.versions.undo(created)).toEqual({ ok: false, changesetId: null, conflicts });
    await on.versions.undo((await on.versions.undo(created, { force: true })).changesetId!);
    expect(await tables()).toEqual(before);
  });

  it("undoes a transaction that made the children and the links as well", async () => {
    const before = await tables();
    await on.dataSource.transaction(async (manager) => {
      const { id } = await manager.save(Shelf, { genres: [await manager.save(Genre, {})] });
      await manager.insert(Book, { id, shelf: id });
    });
    expect(await on.versions.undo(await latest())).toMatchObject({ ok: true, conflicts: [] });
    expect(await tables()).toEqual(before);
  });

  it("replays parents whose children are replayed too", async () => {
    const kept = await on.save(Shelf, {});
    await on.save(Book, { id: kept.id, shelf: kept.id });
    const [at, before] = [await latest(), await tables()];
    const { id } = await on.save(Shelf, { genres: [await on.save(Genre, {})] });
    await on.save(Book, { id, shelf: id });
    await on.manager.update(Book, kept.id, { shelf: id });
    await on.versions.replay([Book, Shelf, Genre], { at, overwrite: true });
    expect(await tables()).toEqual(before);
    expect((await on.versions.verify()).problems).toEqual([]);
  });
});
