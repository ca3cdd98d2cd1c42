import {
  ChildEntity,
  Column,
  Entity,
  EntitySchema,
  JoinColumn,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  type Relation,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
} from "typeorm";
import { Cloneable, Versioned } from "typeorm-versioned";
import { describeEachDatabase } from "../../support/databases";
import { Fixture } from "./fixture";

class Contact {
  @Column() city!: string;
  @OneToMany(() => Asset, (asset) => asset.firm) assets!: Asset[];
}

@Entity()
@Versioned({ key: "code" })
class Firm {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ unique: true, length: 20 }) code!: string;
  @Column(() => Contact) contact!: Contact;
  @OneToOne(() => Licence, (licence) => licence.firm) licence!: Relation<Licence>;
}

@Entity()
class Licence {
  @PrimaryColumn() firmId!: number;
  @Column() terms!: string;
  @OneToOne(() => Firm, (firm) => firm.licence) @JoinColumn() firm!: Firm;
}

@Entity()
@TableInheritance({ column: { type: "varchar", name: "kind" } })
@Cloneable<Asset>({ beforeClone: ({ copy }) => (copy.name += " (copy)") })
class Asset {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @ManyToOne(() => Firm, (firm) => firm.contact.assets) @JoinColumn({ referencedColumnName: "code" }) firm!: Firm;
}

@ChildEntity()
@Cloneable<Van>({ except: ["plate"] })
class Van extends Asset {
  @Column("varchar", { nullable: true }) plate!: string | null;
}

@Entity()
class Seal {
  @PrimaryGeneratedColumn() id!: number;
}

@Entity()
class Deed {
  @PrimaryGeneratedColumn() id!: number;
  @OneToOne(() => Seal, { nullable: false, eager: true }) @JoinColumn() seal!: Seal;
}

@Entity()
@Tree("closure-table")
@Cloneable<Folder>({ relations: { children: true } })
class Folder {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
  @TreeParent() parent!: Folder | null;
  @TreeChildren() children!: Folder[];
}

const Note = new EntitySchema<{ id: number; text: string; seen: number }>({
  name: "note",
  columns: {
    id: { type: Number, primary: true, generated: true },
    text: { type: String },
    seen: { type: Number, default: 0 },
  },
});
Cloneable<{ id: number; text: string; seen: number }>({ except: ["seen"] })(Note);

describeEachDatabase("clone() of other mappings", (db) => {
  const on = new Fixture(db, [Firm, Licence, Asset, Van, Seal, Deed, Folder, Note]);

  it("follows a relation in an embedded, a shared key and a reference to a unique column, keeping subclasses", async () => {
    const firm = await on.save(Firm, { code: "acme", contact: { city: "Oslo" } });
    await on.save(Licence, { firmId: firm.id, terms: "MIT" });
    await on.save(Asset, { name: "Desk", firm });
    await on.save(Van, { name: "Van", plate: "X 1", firm });
    const relations = { licence: true, contact: { assets: true } };
    await on.expectRefusal(() => on.versions.clone([Firm, "acme"], { relations }), "MISSING_VALUE", "Firm", "code");

    const copy = await on.versions.clone([Firm, "acme"], { relations, values: { code: "new" } });
    expect(copy).toMatchObject({ code: "new", contact: { city: "Oslo" } });
    expect(await on.manager.findOneBy(Licence, { firmId: copy.id })).toMatchObject({ terms: "MIT" });
    const assets = await on.find(Asset, { firm: { id: copy.id } });
    expect(assets.map((each) => each.constructor)).toEqual([Asset, Van]);
    expect(assets).toMatchObject([{ name: "Desk (copy)" }, { name: "Van (copy)", plate: null }]);
    expect(await on.versions.count([Firm, "new"])).toBe(1);
    await on.expectRefusal(() => on.versions.clone([Van, assets[0].id]), "RECORD_NOT_FOUND", "Van");
  });

  it("asks for a required one-to-one to be copied too", async () => {
    const deed = await on.save(Deed, { seal: await on.save(Seal, {}) });
    await on.expectRefusal(() => on.versions.clone(deed), "MISSING_VALUE", "Deed", "seal", "relations");
    expect((await on.versions.clone(deed, { relations: { seal: true } })).seal.id).toBe(deed.seal.id + 1);
  });

  it("places a copied subtree in its tree", async () => {
    const root = await on.save(Folder, { name: "root" });
    const branch = await on.save(Folder, { name: "branch", parent: root });
    await on.save(Folder, { name: "leaf", parent: await on.save(Folder, { name: "twig", parent: branch }) });
    const copy = await on.versions.clone(branch, { values: { name: "copy" } });
    const tree = on.manager.getTreeRepository(Folder);
    expect((await tree.findDescendants(copy)).map(({ name }) => name).sort()).toEqual(["copy", "leaf", "twig"]);
    expect(await tree.countDescendants(root)).toBe(7);
  });

  it("reads what is declared for an EntitySchema", async () => {
    const { id } = await on.manager.save(Note, { text: "Hi", seen: 3 });
    expect(await on.versions.clone([Note, id])).toEqual({ id: id + 1, text: "Hi", seen: 0 });
  });
});

describeEachDatabase(
  "clone() with keys from a default expression",
  (db) => {
    const expression = db.kind === "postgres" ? "md5(random()::text)" : "hex(randomblob(16))";
    const level = (name: string, relations: object) =>
      new EntitySchema<any>({
        name,
        columns: { id: { type: String, primary: true, default: () => expression }, text: { type: String } },
        relations,
      });
    const Item = level("item", {
      parent: { type: "many-to-one", target: "item", inverseSide: "parts" },
      parts: { type: "one-to-many", target: "item", inverseSide: "parent" },
    });
    const on = new Fixture(db, [Item]);

    it("keeps each child under its own parent", async () => {
      const texts = ["a", "a1", "a2", "a3", "a1x", "a2x", "a3x"];
      await on.manager.insert(
        Item,
        texts.map((id) => ({ id, text: id, parent: id[1] ? { id: id.slice(0, -1) } : null })),
      );
      const { id } = await on.versions.clone([Item, "a"], { relations: { parts: { parts: true } } });
      const parts = await on.find(Item, { parent: { id } }, { parts: true });
      expect(parts.map((part) => [part.text, part.parts[0].text]).sort()).toEqual(
        [1, 2, 3].map((n) => [`a${n}`, `a${n}x`]),
      );
    });
  },
  ["sqlite", "postgres"],
);
