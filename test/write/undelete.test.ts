import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  type Relation,
} from "typeorm";
import { Versioned, withoutVersioning } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase, STORAGES } from "../support/databases";
import { expectError, expectRefusal } from "../support/refusals";
import { SharedConnection } from "../support/shared-connection";

const PADDING = "Long enough for diff storage to make patches. ".repeat(4);

@Entity()
@Versioned()
class Folder {
  @PrimaryColumn() id!: number;
  @Column({ default: PADDING }) name!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Folder, (folder) => folder.folders, { onDelete: "CASCADE" }) parent!: Relation<Folder> | null;
  @OneToMany(() => Folder, (folder) => folder.parent, { cascade: true }) folders!: Folder[];
  @OneToMany(() => Sheet, (sheet) => sheet.folder, { cascade: true }) sheets!: Sheet[];
}

@Entity()
@Versioned()
class Sheet {
  @PrimaryColumn() id!: number;
  @Column({ default: PADDING }) text!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToOne(() => Folder, (folder) => folder.sheets, { onDelete: "CASCADE" }) folder!: Relation<Folder>;
  @ManyToOne(() => Sheet) template!: Relation<Sheet> | null;
}

@Entity()
@Versioned()
class Cover {
  @PrimaryColumn() id!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity()
@Versioned()
class Binder {
  @PrimaryColumn() id!: number;
  @Column({ default: 7 }) team!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
  @OneToOne(() => Cover, { cascade: true }) @JoinColumn() front!: Cover;
  @ManyToMany(() => Cover, { cascade: true }) @JoinTable() inserts!: Cover[];
  @ManyToOne(() => Cover) sample!: Cover;
}

describeEachCapture("undeleting what a record's own relations cascade to", (db) => {
  const desk = new SharedConnection();
  beforeAll(async () => void Object.assign(desk, await db.open([Binder, Cover], { tenant: "team" })));

  /** Removes a new binder with its front and its insert and, in the same transaction, its sample. */
  async function removed(id: number, how: "remove" | "softRemove"): Promise<void> {
    const { manager } = desk;
    const [front, insert, sample] = [1, 2, 3].map((at) => manager.create(Cover, { id: id * 10 + at }));
    await manager.save(sample);
    const binder = await manager.save(Object.assign(new Binder(), { id, front, inserts: [insert], sample }));
    await manager.transaction(async (inner) => {
      await inner[how](Binder, binder);
      await inner.softDelete(Cover, id * 10 + 3);
    });
  }

  it.each([
    [1, "remove"],
    [2, "softRemove"],
  ] as const)("brings back what went with binder %i by %s()", async (id, how) => {
    await removed(id, how);
    await desk.versions.revert([Binder, id], "latest", { undelete: true });
    const relations = { front: true, inserts: true, sample: true };
    expect(await desk.manager.findOne(Binder, { where: { id }, relations })).toMatchObject({
      front: { id: id * 10 + 1 },
      inserts: [{ id: id * 10 + 2 }],
      sample: null,
    });
  });

  it("refuses a tenant whose record took records of no tenant", async () => {
    await removed(3, "softRemove");
    const undelete = () => desk.versions.forTenant(7).revert([Binder, 3], "latest", { undelete: true });
    await expectRefusal(desk.dataSource, undelete, "OTHER_TENANT", "Cover");
  });
});

@Entity()
@Versioned()
class Shelf {
  @PrimaryColumn({ length: 10 }) code!: string;
}

@Entity()
@Versioned()
class Box {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => Shelf, { onDelete: "CASCADE" }) shelf!: Shelf;
}

describeEachDatabase("undeleting by a key of text", (db) => {
  it("takes another spelling for the same key only where the database does", async () => {
    const { dataSource, versions } = await db.open([Shelf, Box]);
    const { manager } = dataSource;
    await manager.insert(Shelf, { code: "top" });
    await manager.createQueryBuilder().insert().into(Shelf).values({ code: "TOP" }).orIgnore().execute();
    const ignoresCase = (await manager.count(Shelf)) === 1;
    await manager.insert(
      Box,
      ["top", "TOP"].map((code, id) => ({ id, shelf: { code } })),
    );
    await manager.delete(Shelf, ["top", "TOP"]);
    const undelete = () => versions.revert([Shelf, "top"], "latest", { undelete: true });
    // Rows are written back in the order of their keys as spelt, so that child is refused, and not left out in silence.
    if (ignoresCase) return expectRefusal(dataSource, undelete, "MISSING_RELATION", "TOP");
    await undelete();
    expect(await manager.find(Box)).toEqual([{ id: 0 }]);
  });
});

for (const storage of STORAGES) {
  describeEachCapture(`bringing back children, with ${storage} storage`, (db) => {
    const desk = new SharedConnection();
    let top: Folder;
    const relations = { sheets: true, folders: { sheets: true } };
    const fill = () =>
      desk.manager.save(
        [
          { id: 1, sheets: [{ id: 1 }, { id: 2 }], folders: [{ id: 2, sheets: [{ id: 3 }] }] },
          { id: 3, sheets: [{ id: 4 }] },
        ].map((each) => desk.manager.create(Folder, each)),
      );
    beforeAll(async () => void Object.assign(desk, await db.open([Folder, Sheet], { storage })));
    beforeEach(async () => {
      await desk.manager.query("UPDATE folder SET " + desk.dataSource.driver.escape("parentId") + " = NULL");
      for (const table of ["sheet", "folder", "entity_version"]) await desk.manager.query(`DELETE FROM ${table}`);
      [top] = await fill();
    });

    /** A soft-deleted one is negative. */
    const sheets = async () =>
      (await desk.manager.find(Sheet, { withDeleted: true, order: { id: "ASC" } })).map(({ id, deletedAt }) =>
        deletedAt ? -id : id,
      );
    const undelete = () => desk.versions.revert([Folder, 1], "latest", { undelete: true });
    const softRemove = async () =>
      desk.manager.softRemove(await desk.manager.findOneOrFail(Folder, { where: { id: 1 }, relations }));

    it("undeletes what a cascade took, at any depth, and no other record of that transaction", async () => {
      await desk.manager.softDelete(Sheet, 2);
      await desk.manager.delete(Folder, [1, 3]);
      await desk.versions.preview([Folder, 1], "latest", { undelete: true });
      expect(await sheets()).toEqual([]);
      await undelete();
      expect(await sheets()).toEqual([1, -2, 3]);
      const [changeset] = (await desk.versions.changesets({ take: 1 })).items;
      expect((await desk.versions.changeset(changeset)).map(({ event }) => event)).toEqual(Array(5).fill("revert"));
    });

    it("undeletes what softRemove() took, and keeps the edits and deletions of other times", async () => {
      await desk.manager.softDelete(Sheet, 2);
      await softRemove();
      await desk.manager.update(Sheet, 3, { text: "Edited in the bin" });
      await desk.manager.update(Folder, 1, { name: "Renamed in the bin" });
      expect(await undelete()).toMatchObject({ name: "Renamed in the bin", deletedAt: null });
      expect(await sheets()).toEqual([1, -2, 3, 4]);
      expect(await desk.manager.findOneBy(Sheet, { id: 3 })).toMatchObject({ text: "Edited in the bin" });
    });

    it("undeletes a family that was soft-deleted, and then deleted for good", async () => {
      await desk.manager.softDelete(Sheet, 2);
      await softRemove();
      await desk.manager.delete(Folder, 1);
      await undelete();
      expect(await sheets()).toEqual([1, -2, 3, 4]);
    });

    it("leaves a child that has come back elsewhere, and what has become of it", async () => {
      await desk.manager.delete(Folder, 1);
      for (const id of [1, 2]) await desk.versions.revert([Sheet, id], "latest", { values: { folder: { id: 3 } } });
      await desk.manager.delete(Sheet, 2);
      await undelete();
      expect(await sheets()).toEqual([1, 3, 4]);
      expect(await desk.manager.countBy(Sheet, { folder: { id: 3 } })).toBe(2);
    });

    it("writes nothing if a child cannot come back", async () => {
      await desk.manager.update(Sheet, 3, { template: { id: 4 } });
      await desk.manager.delete(Folder, 1);
      await desk.manager.delete(Sheet, 4);
      await expectError(() => undelete(), "MISSING_RELATION");
      expect(await desk.manager.count(Folder)).toBe(1);
      await expectError(() => desk.versions.revert(top, "latest", { undelete: true, relations }), "INVALID_OPTION");
    });

    it("reverts the children of a record without history to any item of its timeline", async () => {
      const old = desk.manager.create(Folder, { id: 5, sheets: [{ id: 5 }, { id: 6 }] });
      await withoutVersioning(() => desk.manager.save(old));
      await desk.manager.update(Sheet, 5, { text: "First" });
      await desk.manager.delete(Sheet, 6);
      await desk.manager.update(Sheet, 5, { text: "Second" });
      const [last, , first] = (await desk.versions.timeline(old, { relations })).items;
      const texts = ({ sheets }: Folder) => sheets.map(({ text }) => text).sort();
      const revertedTo = async (changeset: typeof first) => {
        const shown = await desk.versions.preview(old, { changeset }, { relations });
        await desk.versions.revert(old, { changeset }, { relations });
        expect(texts(await desk.manager.findOneOrFail(Folder, { where: { id: 5 }, relations }))).toEqual(texts(shown));
        return texts(shown);
      };
      expect(await revertedTo(first)).toEqual(["First", PADDING]);
      expect(await revertedTo(last)).toEqual(["Second"]);
      expect(await desk.versions.history(old)).toEqual([]);
      await expectError(() => desk.versions.revert(old, { changeset: first }), "VERSION_NOT_FOUND");

      await desk.versions.snapshot(old);
      expect(await revertedTo(first)).toEqual(["First", PADDING]);
    });
  });
}
