import {
  Column,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from "typeorm";
import {
  type EntityVersion,
  Versioned,
  VersionIgnore,
  VersionRepository,
  withoutVersioning,
  withVersionContext,
} from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase, STORAGES } from "../support/databases";
import { throwawayRole, withSetting } from "../support/roles";
import { SharedConnection } from "../support/shared-connection";

const FILLER = "Long enough for diff storage to find patches worth while. ".repeat(4);

@Entity()
@Versioned({ title: (person: Person) => `${person.given} ${person.family}${person.id === 99 ? person.pin : ""}` })
class Person {
  @PrimaryColumn() id!: number;
  @Column() given!: string;
  @Column({ default: "Byron" }) family!: string;
  @Column({ default: "4711", select: false }) pin!: string;
}

@Entity()
@Versioned({ key: "code" })
class Shelf {
  @PrimaryColumn() id!: number;
  @Column({ unique: true, length: 20 }) code!: string;
  @Column() name!: string;
  @Column({ default: FILLER }) notes!: string;
}

@Entity()
@Versioned({ keep: { count: 50, onWrite: false } })
class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @Column({ default: FILLER }) notes!: string;
}

@Entity()
class Press {
  @PrimaryColumn({ length: 20 }) city!: string;
  @PrimaryColumn() rank!: number;
  @Column({ default: "secret", select: false }) title!: string;
  @Column({ default: "secret" }) @VersionIgnore() name!: string;
  @Column({ type: "varchar", nullable: true }) label!: string | null;
}

@Entity()
@Versioned({ title: "heading", captions: { isbn: "ISBN", writer: "Written by" } })
class PrintedBook {
  @PrimaryColumn() id!: number;
  @Column({ default: "Notes" }) heading!: string;
  @Column({ type: "varchar", nullable: true }) isbn!: string | null;
  @Column({ default: 0 }) unitPrice!: number;
  @Column({ default: FILLER }) blurb!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Person, { onDelete: "SET NULL" }) writer!: Person | null;
  @ManyToOne(() => Shelf, { onDelete: "SET NULL" }) shelf!: Shelf | null;
  @ManyToOne(() => Press) press!: Press | null;
  @ManyToMany(() => Topic) @JoinTable() topics!: Topic[];
}

@Entity()
class FormerTopic {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
  @Column() notes!: string;
}

const entities = [FormerTopic, Person, Shelf, Topic, Press, PrintedBook];

for (const storage of STORAGES) {
  describeEachCapture(`reading for people, with ${storage} storage`, (db) => {
    const shop = new SharedConnection();
    beforeAll(async () => void Object.assign(shop, await db.open(entities, { storage })));
    const described = async (id: number) => shop.versions.describe(await shop.versions.history([PrintedBook, id]));
    const summaries = async (id: number) => (await described(id)).map(({ summary }) => summary);
    const by = (actor: unknown, work: () => Promise<unknown>) => withVersionContext({ actor: actor as string }, work);

    describe("describe()", () => {
      it("gives plain JSON in the order given, with the titles of that time, of deleted records too", async () => {
        const { manager, versions } = shop;
        await manager.insert(Person, [
          { id: 1, given: "Ada" },
          { id: 2, given: "Mary" },
        ]);
        const ada = { type: "person", id: "1" };
        await by(ada, () => manager.insert(PrintedBook, { id: 1, writer: { id: 1 } }));
        await manager.update(Person, 1, { family: "Lovelace" });
        await withVersionContext({ actor: ada, comment: "Why" }, () =>
          manager.update(PrintedBook, 1, { writer: { id: 2 }, heading: "Sketch", unitPrice: 5, isbn: "1-2" }),
        );
        await manager.update(Person, 2, { given: "M." });
        await manager.delete(Person, [1, 2]);

        const [first, second, third] = await versions.history([PrintedBook, 1]);
        const list = await versions.describe([second, first, third, second]);
        expect(JSON.parse(JSON.stringify(list))).toEqual(list);
        expect(list[0]).toEqual({
          summary: 'Ada Lovelace changed Heading, ISBN, Unit price and 1 more of Printed book "Sketch"',
          event: "update",
          version: 2,
          createdAt: second.createdAt.toISOString(),
          changesetId: second.changesetId,
          comment: "Why",
          record: { type: "printed_book", id: "1", title: "Sketch" },
          actor: { type: "person", id: "1", title: "Ada Lovelace" },
          changes: [
            { field: "heading", caption: "Heading", old: "Notes", new: "Sketch" },
            { field: "isbn", caption: "ISBN", old: null, new: "1-2" },
            { field: "unitPrice", caption: "Unit price", old: 0, new: 5 },
            {
              field: "writer",
              caption: "Written by",
              old: 1,
              new: 2,
              oldTitle: "Ada Lovelace",
              newTitle: "Mary Byron",
            },
          ],
        });
        expect(list[1].summary).toBe('Ada Byron created Printed book "Notes"');
        expect(list[2]).toMatchObject({ actor: null, changes: [{ oldTitle: "M. Byron", new: null }] });
        expect(list[3]).toEqual(list[0]);
        expect(await versions.describe([])).toEqual([]);
      });

      it("titles each record of a many-to-many, also one that is made in the same changeset", async () => {
        const { manager } = shop;
        const [maths, verse] = await manager.save(Topic, [{ name: "Maths" }, { name: "Verse" }]);
        await manager.save(PrintedBook, { id: 2, topics: [maths, verse] });
        await manager.transaction(async (inner) => {
          const engines = await inner.save(Topic, { name: "Untitled" });
          await inner.save(PrintedBook, { id: 2, topics: [maths, engines] });
          await inner.update(Topic, engines.id, { name: "Engines" });
        });
        await manager.update(Topic, maths.id, { name: "Algebra" });
        expect((await described(2)).at(-1)).toMatchObject({
          summary: 'Changed Topics of Printed book "Notes": added Engines; removed Verse',
          changes: [{ oldTitle: ["Maths", "Verse"], newTitle: ["Maths", "Engines"] }],
        });
      });

      it("finds a deleted record that history knows by another key than the relation does", async () => {
        const { manager } = shop;
        await manager.insert(Shelf, [
          { id: 1, code: "a", name: "Top" },
          { id: 2, code: "b", name: "Bottom" },
        ]);
        await manager.insert(PrintedBook, { id: 3, shelf: { id: 1 } });
        await manager.update(PrintedBook, 3, { shelf: { id: 2 } });
        await manager.update(Shelf, [1, 2], { name: "Later" });
        await manager.delete(Shelf, 1);
        expect((await summaries(3))[1]).toBe('Changed Shelf of Printed book "Notes" from Top to Bottom');
      });

      it("gives records without history the title of today, never from a hidden field", async () => {
        const { manager } = shop;
        const presses = [
          { city: "Bath", rank: 1, label: "Old" },
          { city: "York", rank: 2, label: null },
        ];
        await manager.insert(Press, presses);
        await withoutVersioning(() => manager.insert(Person, { id: 4, given: "Anne" }));
        await by({ type: "person", id: "4" }, () => manager.insert(PrintedBook, { id: 4, press: presses[0] }));
        await by(manager.create(Press, presses[0]), () => manager.update(PrintedBook, 4, { press: presses[1] }));
        await by("importer", () => manager.update(PrintedBook, 4, { isbn: "3" }));
        await by({ type: "person", id: "4x" }, () => manager.update(PrintedBook, 4, { isbn: null }));
        await by({ type: "press", id: "7" }, () => manager.softDelete(PrintedBook, 4));
        await manager.update(Press, { city: "Bath" }, { label: "New\nPress" });
        const expected = [
          'Anne Byron created Printed book "Notes"',
          'New Press changed Press of Printed book "Notes" from New Press to Press York, 2',
          'importer set ISBN of Printed book "Notes" to 3',
          'Person 4x cleared ISBN of Printed book "Notes"',
          'Press 7 deleted Printed book "Notes"',
        ];
        expect(await summaries(4)).toEqual(expected);
        // Its baseline is made later, and holds what it was until then.
        await manager.update(Person, 4, { given: "Annabella" });
        expect(await summaries(4)).toEqual(expected);
      });

      it("shows nothing that is redacted or hidden, even of versions that were loaded before", async () => {
        const { manager, versions } = shop;
        await manager.insert(Person, [
          { id: 5, given: "Secret" },
          { id: 99, given: "Pinned" },
        ]);
        const actor = { type: "person", id: "5" };
        await by(actor, () => manager.insert(PrintedBook, { id: 5, heading: "Secret", writer: { id: 5 } }));
        await manager.update(PrintedBook, 5, { writer: { id: 99 } });
        const loaded: EntityVersion[] = await versions.history([PrintedBook, 5]);
        loaded.push(await versions.snapshot([Person, 99], { include: ["pin"] }));
        await versions.redact([Person, 5], ["given"]);
        await versions.redact([PrintedBook, 5], ["heading"]);
        const list = await versions.describe([...loaded, ...(await versions.redactions([Person, 5]))]);
        expect(JSON.stringify(list)).not.toMatch(/Secret|4711|undefined/);
        expect(list.map(({ summary }) => summary)).toEqual([
          "Person 5 created Printed book 5",
          "Changed Written by of Printed book 5 from Person 5 to Person 99",
          "Took a snapshot of Person 99",
          "Redacted the history of Person 5",
        ]);
      });

      it("takes the nearest title that is left where the version of that time is erased", async () => {
        const { manager, versions } = shop;
        await manager.insert(Person, { id: 8, given: "Erased" });
        await by({ type: "person", id: "8" }, () => manager.insert(PrintedBook, { id: 8 }));
        for (const given of ["Second", "Third", "Fourth"]) await manager.update(Person, 8, { given });
        await versions.erase([Person, 8], [1, 2]);
        expect(await summaries(8)).toEqual(['Second Byron created Printed book "Notes"']);
      });

      it("sends as many queries for forty versions as for two", async () => {
        const { manager, versions, dataSource } = shop;
        const topics = await manager.save(Topic, [{ name: "One" }, { name: "Two" }]);
        for (let id = 100; id < 120; id++) {
          await manager.insert(Person, { id, given: `No. ${id}` });
          await by({ type: "person", id: String(id) }, async () => {
            await manager.save(PrintedBook, { id, writer: { id }, topics });
            await manager.update(PrintedBook, id, { unitPrice: id });
          });
        }
        const page = await versions.createQueryBuilder("v", PrintedBook).orderBy("v.id", "DESC").limit(40).getMany();
        const logged = jest.spyOn(dataSource.logger, "logQuery");
        const counts: number[] = [];
        for (const size of [2, 40]) {
          logged.mockClear();
          const list = await versions.describe(page.slice(0, size));
          expect(list.map(({ actor }) => actor!.title)).toEqual(list.map(({ record }) => `No. ${record.id} Byron`));
          counts.push(logged.mock.calls.length);
        }
        logged.mockRestore();
        expect(counts[0]).toBeGreaterThan(0);
        expect(counts[1]).toBe(counts[0]);
      });

      it("refuses what is no list of versions", async () => {
        for (const given of [undefined, [null], [{ id: "1" }], await shop.versions.get([PrintedBook, 1], 1)]) {
          await shop.expectRefusal(
            () => shop.versions.describe(given as never),
            "INVALID_ARGUMENT",
            "a list of versions",
          );
        }
      });
    });

    it("adds changes to a version's own JSON, where they can be read", async () => {
      await shop.manager.insert(PrintedBook, { id: 6 });
      await shop.manager.update(PrintedBook, 6, { unitPrice: 2 });
      const version = (await shop.versions.get([PrintedBook, 6], 2))!;
      const json = (value: unknown) => JSON.parse(JSON.stringify(value));
      expect(json(version)).toEqual({ ...json({ ...version }), changes: { unitPrice: { old: 0, new: 2 } } });
      const part = await shop.versions.createQueryBuilder("v", version).select("v.id").orderBy("v.id", "DESC").getOne();
      expect(json(part)).toEqual({ id: version.id });
    });

    it("lists the last version of each deleted or soft-deleted record, a page at a time", async () => {
      const { manager, versions } = shop;
      await manager.insert(
        PrintedBook,
        [10, 11, 12, 13, 14, 15].map((id) => ({ id })),
      );
      await manager.delete(PrintedBook, 10);
      await manager.softDelete(PrintedBook, [11, 12]);
      await manager.update(PrintedBook, 11, { unitPrice: 1 });
      await manager.restore(PrintedBook, 12);
      await manager.delete(PrintedBook, 13);
      await versions.revert([PrintedBook, 13], 1);
      await manager.insert(PrintedBook, { id: 16, deletedAt: new Date() });
      await manager.update(PrintedBook, 16, { unitPrice: 1 });
      await manager.delete(PrintedBook, 14);

      const first = await versions.deleted(PrintedBook, { take: 3 });
      const second = await versions.deleted(PrintedBook, { take: 1, cursor: first.cursor });
      expect([...first.items, ...second.items].map((v) => `${v.entityId} ${v.event} ${v.version}`)).toEqual([
        "14 delete 2",
        "16 update 2",
        "11 update 3",
        "10 delete 2",
      ]);
      await versions.revert(first.items[0], first.items[0]);
      await versions.revert(first.items[1], first.items[1], { values: { deletedAt: null } });
      const { items, cursor } = await versions.deleted(PrintedBook);
      expect([items[0].entityId, cursor]).toEqual(["11", null]);
      for (const options of [{ take: 0 }, { cursor: "1 OR 1" }, { skip: 1 }]) {
        await shop.expectRefusal(() => versions.deleted(PrintedBook, options), "INVALID_OPTION");
      }
      await shop.expectRefusal(() => versions.deleted(Press), "NOT_VERSIONED");
    });

    it("tells a deleted record from the one that was given its key", async () => {
      const { manager, versions } = shop;
      const { id } = await manager.save(Topic, { name: "Earlier" });
      await by({ type: "topic", id: String(id) }, () => manager.insert(PrintedBook, { id: 7 }));
      await manager.delete(Topic, id);
      await manager.createQueryBuilder().insert().into(Topic, ["id", "name"]).values({ id, name: "Later" }).execute();
      expect(await summaries(7)).toEqual(['Earlier created Printed book "Notes"']);
      expect((await versions.deleted(Topic)).items.map((each) => each.toEntity().name)).toEqual(["Earlier"]);
    });

    it("does not take a move for a deletion", async () => {
      const { id } = await shop.manager.save(Topic, { name: "Moved" });
      await shop.versions.move([Topic, id], FormerTopic);
      expect(await shop.versions.get([Topic, id], "latest")).toMatchObject({ event: "delete" });
      expect((await shop.versions.deleted(Topic)).items.map((each) => each.toEntity().name)).not.toContain("Moved");
    });

    it("reverts with ifVersion only while that is the latest version, and lets one of two callers win", async () => {
      const { manager, versions } = shop;
      const book = [PrintedBook, 20] as const;
      await manager.insert(PrintedBook, { id: 20 });
      for (const unitPrice of [1, 2]) await manager.update(PrintedBook, 20, { unitPrice });
      await shop.expectRefusal(() => versions.revert(book, 1, { ifVersion: 2 }), "CONFLICT", "is 3, not 2");
      await shop.expectRefusal(() => versions.revert(book, 1, { ifVersion: "3" as never }), "INVALID_OPTION");
      const race = async (ifVersion: number) => {
        const calls = [1, 2].map((to) => versions.revert(book, to, { ifVersion }));
        return (await Promise.all(calls.map((call) => call.then(() => "done").catch(({ code }) => code)))).sort();
      };
      expect(await race(3)).toEqual(["CONFLICT", "done"]);
      await manager.delete(PrintedBook, 20);
      expect(await race(5)).toEqual(["CONFLICT", "done"]);
      expect(await versions.count(book)).toBe(6);
    });
  });
}

describeEachDatabase(
  "ifVersion in a transaction that has read before",
  (db) => {
    it("sees a version that was committed since", async () => {
      const { dataSource, versions } = await db.open(entities);
      await dataSource.manager.insert(PrintedBook, { id: 1 });
      await dataSource.manager.update(PrintedBook, 1, { unitPrice: 1 });
      const attempt = dataSource.transaction(async (manager) => {
        const inner = new VersionRepository(manager);
        const { version } = (await inner.get([PrintedBook, 1], "latest"))!;
        await dataSource.manager.update(PrintedBook, 1, { unitPrice: 2 });
        await inner.revert([PrintedBook, 1], 1, { ifVersion: version! });
      });
      await expect(attempt).rejects.toMatchObject({ code: "CONFLICT" });
      expect(await versions.count([PrintedBook, 1])).toBe(3);
    });
  },
  ["postgres", "mariadb"],
);

describeEachDatabase(
  "reading for people under row security",
  (db) => {
    const role = throwawayRole(db);

    it("leaves out the titles and the deleted records of hidden rows, and refuses their versions", async () => {
      const { dataSource, versions } = await db.open(entities);
      const { manager } = dataSource;
      await manager.insert(
        Person,
        ["Open", "Secret", "Open", "Secret"].map((given, at) => ({ id: at + 1, given })),
      );
      await manager.insert(Press, { city: "Bath", rank: 1, label: "Secret" });
      await manager.insert(PrintedBook, { id: 1, writer: { id: 1 } });
      await manager.update(PrintedBook, 1, { writer: { id: 2 }, press: { city: "Bath", rank: 1 } });
      await manager.delete(Person, [3, 4]);
      await dataSource.query(`
        ALTER TABLE person ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON person USING (given = 'Open');
        ALTER TABLE press ENABLE ROW LEVEL SECURITY;
        GRANT USAGE ON SCHEMA public TO ${role}; GRANT SELECT ON ALL TABLES IN SCHEMA public TO ${role}`);
      const [shown, hidden] = [(await versions.get([PrintedBook, 1], 2))!, (await versions.get([Person, 2], 1))!];

      await withSetting(dataSource, `SET LOCAL ROLE ${role}`, async (inner) => {
        const restricted = new VersionRepository(inner);
        expect((await restricted.describe([shown]))[0].changes).toMatchObject([
          { oldTitle: "Open Byron", newTitle: "Person 2" },
          { newTitle: "Press Bath, 1" },
        ]);
        expect((await restricted.deleted(Person)).items.map(({ entityId }) => entityId)).toEqual(["3"]);
        await expect(restricted.describe([hidden])).rejects.toMatchObject({ code: "NOT_SUPPORTED" });
      });
    });
  },
  ["postgres"],
);

describeEachDatabase(
  "titles and captions",
  (db) => {
    const schema = (...names: string[]) =>
      new EntitySchema<any>({
        name: "sales_rep",
        columns: {
          id: { type: Number, primary: true },
          ...Object.fromEntries(names.map((name) => [name, { type: String, default: `<${name}>` }])),
        },
      });

    it.each([
      [["email", "lastName", "firstName"], "<firstName> <lastName>", ["Email", "Last name", "First name"]],
      [["sales_rep_name", "homeURL"], "<sales_rep_name>", ["Sales rep name", "Home URL"]],
      [["password"], "Sales rep 1", ["Password"]],
    ])("are found without options among %j", async (names, title, captions) => {
      const entity = schema(...names);
      const { dataSource, versions } = await db.open([entity], { entities: "all" });
      await dataSource.manager.insert(entity, { id: 1 });
      const [{ record, changes }] = await versions.describe(await versions.history([entity, 1]));
      expect([record.title, changes.map(({ caption }) => caption)]).toEqual([title, ["Id", ...captions]]);
    });

    it.each([
      [{ title: "nmae" }, "UNKNOWN_FIELD"],
      [{ title: 7 }, "INVALID_OPTION"],
      [{ captions: { nmae: "Name" } }, "UNKNOWN_FIELD"],
      [{ captions: { name: 7 } }, "INVALID_OPTION"],
    ])("refuse %j", async (options, code) => {
      const entity = schema("name");
      await expect(db.open([entity], { entities: [[entity, options as never]] })).rejects.toMatchObject({ code });
    });
  },
  ["sqlite"],
);
