import {
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  JoinTable,
  ManyToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
  UpdateDateColumn,
  VersionColumn,
} from "typeorm";
import { Versioned, VersionIgnore, type VersionRepository } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { createVersionTableIn, describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { extractableCases } from "../fixtures/column-types/catalogue";
import {
  bentSamples,
  insertSamples,
  invalidDatesAreEqual,
  specimenSchema,
} from "../fixtures/column-types/column-cases";

expect.addEqualityTesters([invalidDatesAreEqual]);

class Address {
  @Column() city!: string;
}

@Entity()
@TableInheritance({ column: { type: "varchar", name: "kind" } })
class Place {
  @PrimaryGeneratedColumn() id!: number;
  @Column(() => Address) address!: Address;
}

@ChildEntity()
@Versioned()
class Hotel extends Place {
  @Column() beds!: number;
}

@ChildEntity()
class Park extends Place {}

@Entity()
@Tree("closure-table")
@Versioned()
class Folder {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @TreeParent({ onDelete: "CASCADE" }) parent!: Folder | null;
  @TreeChildren() children!: Folder[];
}

@Entity()
@Versioned<Member>({ key: "email", minor: ["visits"], onStore: { card: () => "hidden" } })
class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ length: 40, unique: true }) email!: string;
  @Column({ default: "" }) name!: string;
  @Column({ default: "" }) card!: string;
  @Column({ default: 0 }) visits!: number;
  @Column() @VersionIgnore() password!: string;
  @ManyToMany(() => Folder) @JoinTable() @VersionIgnore() recent!: Folder[];
  @VersionColumn() version!: number;
  @UpdateDateColumn() updatedAt!: Date;
}

@Entity()
@Versioned({ keep: { count: 2, onWrite: false } })
class Counter {
  @PrimaryColumn() id!: number;
  @Column() value!: number;
}

@Entity()
@Versioned()
class Word {
  @PrimaryColumn({ length: 20 }) text!: string;
  @ManyToMany(() => Word) @JoinTable() rhymes!: Word[];
}

const NOW = new Date("2999-01-01");
const latest = async (versions: VersionRepository) => (await versions.changesets({ take: 1 })).items[0];

describeEachDatabase("time travel over mappings", (db) => {
  let opened: Awaited<ReturnType<typeof db.open>>;
  beforeAll(async () => void (opened = await db.open([Place, Hotel, Park, Folder, Member, Counter, Word])));

  it("gives subclasses and embeddeds, and today's rows of a class that is not versioned", async () => {
    const { dataSource, versions } = opened;
    const { manager } = dataSource;
    const hotel = await manager.save(manager.create(Hotel, { address: { city: "Oslo" }, beds: 2 }));
    const then = await latest(versions);
    await manager.save(manager.create(Park, { address: { city: "Oslo" } }));
    await manager.update(Hotel, hotel.id, { address: { city: "Bergen" }, beds: 3 });
    const places = versions.asOf(Place, then, "p").where("p.address.city = 'Oslo'").orderBy("p.id");
    expect(await places.getMany()).toStrictEqual([hotel, expect.any(Park)]);
    expect(await versions.asOf(Hotel, then).getMany()).toStrictEqual([hotel]);
    const rows = await versions.allVersions(Place, "p").orderBy("p.version").getMany();
    expect(rows.map((row) => [row instanceof Hotel && row.beds, row.version])).toEqual([
      [2, 1],
      [3, 2],
    ]);
    expect(await versions.verify(Place)).toMatchObject({ ok: true });
  });

  it("puts the records of a tree back in their places", async () => {
    const { dataSource, versions } = opened;
    const folders = dataSource.getTreeRepository(Folder);
    let parent: Folder | null = null;
    for (const name of ["a", "b", "c"]) parent = await folders.save(folders.create({ name, parent }));
    const before = await folders.findTrees();
    await folders.delete({ name: "b" });
    await versions.undo(await latest(versions));
    expect(await folders.findTrees()).toEqual(before);
    await dataSource.query("DELETE FROM folder");
    await versions.replay(Folder, { batchSize: 1 });
    expect(await folders.findTrees()).toEqual(before);
  });

  it("minds masked, minor, redacted and required unversioned fields", async () => {
    const { dataSource, versions } = opened;
    const members = dataSource.getRepository(Member);
    const member = await members.save(members.create({ email: "a@example.com", name: "A", card: "1", password: "x" }));
    await members.update(member.id, { name: "B", card: "2", visits: 1 });
    const edit = await latest(versions);
    await members.update(member.id, { visits: 2 });
    expect(await versions.verify(Member)).toMatchObject({ ok: true });
    expect(await versions.undo(edit)).toMatchObject({ ok: true });
    expect(await members.findOneBy({ id: member.id })).toMatchObject({ name: "A", card: "2", visits: 2, version: 4 });

    const past = () => versions.asOf(Member, edit, "m").where({ email: member.email });
    await versions.redact(member, ["name"]);
    expect(await past().getOne()).toMatchObject({ name: null, card: "hidden" });
    expect(await versions.verify(Member)).toMatchObject({ ok: true });
    await expectError(() => past().leftJoin("m.recent", "f").getMany(), "UNKNOWN_FIELD", "Member.recent");
    await expectError(() => versions.allVersions(Member), "INVALID_OPTION", '"version" is taken');

    await members.delete(member.id);
    const deletion = await latest(versions);
    await expectError(() => versions.undo(deletion), "MISSING_VALUE", "values: { password }");
    await versions.revert(member, 1, { values: { password: "y" } });
    expect(await versions.undo(deletion)).toMatchObject({ ok: true });
  });

  it("lists only what retention keeps, and knows no record before its earliest remaining version", async () => {
    const { dataSource, versions } = opened;
    const moments = [];
    for (const value of [1, 2, 3]) {
      await dataSource.transaction(async (manager) => {
        await manager.save(Counter, { id: 1, value });
        await manager.insert(Word, { text: `at ${value}` });
      });
      moments.push(await latest(versions));
    }
    const rows = await versions.allVersions(Counter, "c").orderBy("c.version").getMany();
    expect(rows.map(({ value }) => value)).toEqual([2, 3]);
    expect((await versions.changesets({ entity: Counter })).items).toHaveLength(2);
    await versions.prune(Counter);
    const counters = await Promise.all(moments.map((when) => versions.asOf(Counter, when).getOne()));
    expect(counters.map((counter) => counter?.value)).toEqual([undefined, 2, 3]);
  });

  it("compares text keys as their column does, and keeps odd ones as they are", async () => {
    const { dataSource, versions } = opened;
    const words = dataSource.getRepository(Word);
    const rhymes = await words.save(["1", "null", `it's "\\:x?é`, "[1]"].map((text) => words.create({ text })));
    await words.save(words.create({ text: "cat", rhymes }));
    for (const text of ["cat", "CAT", rhymes[2].text]) {
      const [live, past] = [words.createQueryBuilder("w"), versions.asOf(Word, NOW, "w")].map((query) =>
        query.leftJoinAndSelect("w.rhymes", "r").where({ text }).orderBy("r.text"),
      );
      expect(await past.getMany()).toEqual(await live.getMany());
    }
  });
});

describeEachCapture("time travel", (db) => {
  it("undoes, verifies and replays whatever was recorded", async () => {
    const { dataSource, versions } = await db.open([Word]);
    const words = dataSource.getRepository(Word);
    const all = () => words.find({ relations: { rhymes: true }, order: { text: "ASC" } });
    await words.save({ text: "cat", rhymes: [await words.save({ text: "hat" })] });
    const [before, at] = [await all(), await latest(versions)];
    await (db.mode === "triggers" ? dataSource.query("DELETE FROM word WHERE text = 'cat'") : words.delete("cat"));
    const { changesetId } = await versions.undo(await latest(versions));
    expect([await all(), changesetId]).toEqual([before, (await latest(versions)).id]);
    await versions.undo(changesetId!);
    await versions.replay(Word, { at });
    expect(await all()).toEqual(before);
    expect((await versions.verify()).problems).toEqual([]);
  });
});

describeEachDatabase("time travel over schemas", (db) => {
  it("gives every column type as the table does, and replays it exactly", async () => {
    const columns = await extractableCases(await db.connectPlain([]), db.kind);
    const specimen = specimenSchema(columns);
    const { dataSource, versions } = await db.open([specimen], { entities: [specimen] });
    await insertSamples(dataSource, columns);
    const live = await dataSource.createQueryBuilder(specimen, "s").orderBy("s.id").getMany();
    // From a MariaDB table, the driver and TypeORM both parse a JSON string, and so make a number of "123".
    for (const row of live) if (db.kind === "mariadb" && row.json === 123) row.json = "123";
    await dataSource.query("DELETE FROM specimen");
    expect(await versions.asOf(specimen, NOW, "s").orderBy("s.id").getMany()).toEqual(live);
    await versions.replay();
    expect(await bentSamples(dataSource, db.kind, columns)).toEqual([]);
    expect((await versions.verify()).problems).toEqual([]);
  });

  it("follows a renamed column, and refuses one that a function converts", async () => {
    const note = (columns: object) =>
      new EntitySchema<Record<string, unknown>>({
        name: "note",
        columns: { id: { type: Number, primary: true }, body: { type: "text" }, ...columns },
      });
    const old = note({ title: { type: String }, size: { type: Number } });
    const first = await db.open([old], { entities: [old], storage: "diff" });
    await first.dataSource.manager.insert(old, { id: 1, title: "A", size: 1, body: "Long ".repeat(40) });
    await first.dataSource.manager.update(old, 1, { size: 2 });
    await first.dataSource.manager.update(old, 1, { title: "B" });
    const edit = await latest(first.versions);
    await first.dataSource.query("ALTER TABLE note RENAME COLUMN title TO headline");

    const renamed = note({ headline: { type: String }, size: { type: Number } });
    const formerly = { headline: "title", size: { convert: (stored: unknown) => stored } };
    const { versions } = await db.connect([renamed], { entities: [[renamed, { formerly }]] as never });
    await versions.undo(edit);
    const rows = await versions.allVersions(renamed, "n").orderBy("n.version").getMany();
    expect(rows.map((row) => row.headline)).toEqual(["A", "A", "B", "A"]);
    expect(await versions.asOf(renamed, edit, "n").where("n.headline = 'B'").getCount()).toBe(1);
    await expectError(
      () => versions.asOf(renamed, edit, "n").where("n.size = 1").getCount(),
      "SCHEMA_MISMATCH",
      "migrateHistory()",
    );
  });

  if (db.kind === "postgres") {
    it("reads tables in a schema of their own from a partitioned version table", async () => {
      await (await db.openPlain([])).query("CREATE SCHEMA travel");
      const { dataSource, versions } = await db.connect(
        [Word],
        { table: { partitions: 2 } },
        { schema: "travel", synchronize: true },
      );
      await createVersionTableIn(dataSource);
      const rhyme = await dataSource.manager.save(Word, { text: "hat" });
      await dataSource.manager.save(Word, { text: "cat", rhymes: [rhyme] });
      const then = await latest(versions);
      await versions.undo(then);
      for (const where of [{}, { text: "cat" }]) {
        const words = versions.asOf(Word, then, "w").innerJoinAndSelect("w.rhymes", "r").where(where);
        expect(await words.getMany()).toEqual([{ text: "cat", rhymes: [rhyme] }]);
      }
      expect(await dataSource.manager.count(Word)).toBe(1);
    });
  }
});
