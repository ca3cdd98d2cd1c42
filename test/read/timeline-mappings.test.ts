import {
  ChildEntity,
  Column,
  Entity,
  type EntityManager,
  EntitySchema,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
} from "typeorm";
import { type TimelinePage, Versioned, VersionRepository, withVersionContext } from "typeorm-versioned";
import { Books, entities, Invoice, Line } from "../fixtures/invoices";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { throwawayRole } from "../support/roles";

@Entity()
@Tree("materialized-path")
@Versioned({ indexed: ["parent"] })
class Topic {
  @PrimaryColumn() id!: number;
  @Column({ default: "" }) name!: string;
  @TreeParent() parent!: Relation<Topic> | null;
  @TreeChildren() children!: Topic[];
}

@Entity()
@Versioned()
class Grade {
  @PrimaryColumn({ length: 10 }) scale!: string;
  @PrimaryColumn() step!: number;
  @ManyToMany(() => Yard, (yard) => yard.grades) yards!: Yard[];
}

@Entity()
@Versioned()
class Yard {
  @PrimaryGeneratedColumn("uuid") id!: string;
  @Column({ length: 10, unique: true }) code!: string;
  @OneToMany(() => Truck, (truck) => truck.yard) trucks!: Promise<Truck[]>;
  @ManyToMany(() => Grade, (grade) => grade.yards) @JoinTable() grades!: Grade[];
}

@Entity()
@TableInheritance({ column: { type: "varchar", name: "kind" } })
@Versioned({ indexed: ["yard"] })
class Vehicle {
  @PrimaryColumn() id!: number;
  @Column({ default: 0 }) miles!: number;
  @Column("varchar", { length: 10, nullable: true }) yardCode!: string | null;
  @ManyToOne(() => Yard, (yard) => yard.trucks, { onUpdate: "CASCADE" })
  @JoinColumn({ name: "yardCode", referencedColumnName: "code" })
  yard!: Relation<Yard> | null;
}

@ChildEntity()
class Truck extends Vehicle {}

@ChildEntity()
class Van extends Vehicle {}

const comments = ({ items }: TimelinePage) => items.map(({ comment }) => comment).reverse();
const step = <T>(comment: string, work: () => Promise<T>) => withVersionContext({ comment }, work);

describeEachDatabase("timeline() on other mappings", (db) => {
  let manager: EntityManager;
  let versions: VersionRepository;
  beforeAll(async () => {
    const opened = await db.open([Topic, Grade, Yard, Vehicle, Truck, Van]);
    [manager, versions] = [opened.dataSource.manager, opened.versions];
  });

  it("follows a tree as deep as it is asked to", async () => {
    for (const id of [1, 2, 3, 4]) {
      await step(`add ${id}`, () =>
        manager.save(manager.create(Topic, { id, parent: id > 1 ? { id: id - 1 } : null })),
      );
    }
    const page = await versions.timeline([Topic, 1], { relations: { children: { children: true } } });
    expect(comments(page)).toEqual(["add 1", "add 2", "add 3"]);
  });

  it("follows a lazy relation to one subclass, by a column that is no key and that changes", async () => {
    const yard = await step("open", () => manager.save(manager.create(Yard, { code: "a" })));
    await step("truck", () => manager.insert(Truck, { id: 1, yardCode: "a" }));
    await step("van", () => manager.insert(Van, { id: 2, yardCode: "a" }));
    await step("recode", () => manager.update(Yard, yard.id, { code: "b" }));
    await step("other", () => manager.save(manager.create(Yard, { code: "a" })));
    await step("other truck", () => manager.insert(Truck, { id: 3, yardCode: "a" }));
    await step("drive", () => manager.update(Truck, 1, { miles: 5 }));
    const relations = { trucks: true };
    const page = await versions.timeline(yard, { relations });
    expect(comments(page)).toEqual(["open", "truck", "recode", "drive"]);
    const { related } = await versions.diff(yard, { changeset: page.items[1] }, "live", { relations });
    expect(related.map(({ key, diff }) => [key, diff.changes])).toEqual([[1, { miles: { old: 0, new: 5 } }]]);
    const previewed = await versions.preview(yard, { changeset: page.items[1] }, { relations, force: true });
    expect(await previewed.trucks).toMatchObject([{ id: 1, miles: 0 }]);
  });

  it("finds the former owners of a link to a composite key", async () => {
    const [first, second] = [1, 2].map((at) => ({ scale: "x", step: at }));
    await step("grades", () => manager.insert(Grade, [first, second]));
    const yard = await step("link", () => manager.save(manager.create(Yard, { code: "g", grades: [first] })));
    await step("relink", () => manager.save(Yard, { id: yard.id, grades: [second] }));
    await step("later", () => manager.update(Yard, yard.id, { code: "h" }));
    const page = await versions.timeline([Grade, first], { relations: { yards: true } });
    expect(comments(page)).toEqual(["grades", "link", "relink"]);
  });

  if (db.kind === "mariadb") {
    it("finds a child that spells its parent's key in another case", async () => {
      const yard = await step("open", () => manager.save(manager.create(Yard, { code: "up" })));
      await step("truck", () => manager.insert(Truck, { id: 9, yardCode: "UP" }));
      expect(comments(await versions.timeline(yard, { relations: { trucks: true } }))).toEqual(["open", "truck"]);
    });
  }
});

describeEachDatabase("timeline() under the options of today", (db) => {
  const books = new Books(db);

  it("shows no field that is hidden since, and no version past the limits of keep", async () => {
    const invoice = await books.invoice();
    await books.step("add", (m) => m.insert(Line, { id: 1, invoice, item: "secret" }));
    for (const quantity of [2, 3]) await books.step(`to ${quantity}`, (m) => m.update(Line, 1, { quantity }));
    const relations = { lines: true };

    const { versions } = await db.connect(entities, { entities: [[Line, { except: ["item"], keep: { count: 2 } }]] });
    const page = await versions.timeline(invoice, { relations });
    expect(comments(page)).toEqual(["open", "to 2", "to 3"]);
    const diff = await versions.diff(invoice, 1, "live", { relations });
    expect(JSON.stringify([page, diff, diff.toJsonPatch()])).not.toContain("secret");

    const blind = await db.connect(entities, { entities: [[Line, { except: ["invoice"] }]] });
    await expectError(() => blind.versions.timeline([Invoice, invoice.id], { relations }), "NOT_VERSIONED", "Line");
  });
});

describeEachDatabase(
  "timeline() under row security",
  (db) => {
    const role = throwawayRole(db);
    const id = { type: Number, primary: true };
    const Folder = new EntitySchema<any>({
      name: "folder",
      columns: { id },
      relations: { notes: { type: "one-to-many", target: "note", inverseSide: "folder" } },
    });
    const Note = new EntitySchema<any>({
      name: "note",
      columns: { id, tenant: { type: String } },
      relations: { folder: { type: "many-to-one", target: "folder" } },
    });

    it("refuses a child that is hidden, and tells nothing of the rest of a changeset", async () => {
      const { dataSource } = await db.open([Folder, Note], { entities: "all" });
      await dataSource.manager.insert(Folder, [{ id: 1 }, { id: 2 }]);
      await dataSource.transaction(async (manager) => {
        await step("secret", () => manager.insert(Note, { id: 2, tenant: "b", folder: { id: 2 } }));
        await step("own", () => manager.insert(Note, { id: 1, tenant: "a", folder: { id: 1 } }));
      });
      await dataSource.query(`ALTER TABLE note ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON note USING (tenant = 'a');
        GRANT USAGE ON SCHEMA public TO ${role}; GRANT ALL ON ALL TABLES IN SCHEMA public TO ${role}`);
      await dataSource.transaction(async (manager) => {
        await manager.query(`SET LOCAL ROLE ${role}`);
        const versions = new VersionRepository(manager);
        const options = { relations: { notes: true } };
        const [item] = (await versions.timeline([Folder, 1], options)).items;
        expect(item).toMatchObject({ comment: "own", count: 1 });
        expect((await versions.diff([Folder, 1], 1, { changeset: item }, options)).related).toHaveLength(1);
        await expectError(() => versions.timeline([Folder, 2], options), "NOT_SUPPORTED", "row security");
        await expectError(() => versions.diff([Folder, 2], 1, "latest", options), "NOT_SUPPORTED", "row security");
        await expectError(() => versions.preview([Folder, 2], { changeset: item }, options), "NOT_SUPPORTED");
      });
    });
  },
  ["postgres"],
);
