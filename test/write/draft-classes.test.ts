import {
  ChildEntity,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  type Relation,
  TableInheritance,
  Tree,
  TreeChildren,
  TreeParent,
} from "typeorm";
import { describeEachDatabase } from "../support/databases";

@Entity()
class Sheet {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) title!: string;
  @OneToMany(() => Block, (block) => block.sheet, { cascade: true }) blocks!: Block[];
  @OneToMany(() => Heading, (heading) => heading.sheet, { cascade: true }) headings!: Heading[];
}

@Entity()
@TableInheritance({ column: { type: "varchar", name: "kind" } })
class Block {
  @PrimaryGeneratedColumn() id!: number;
  @ManyToOne(() => Sheet, (sheet) => sheet.blocks) sheet!: Relation<Sheet>;
  @ManyToOne(() => Block) next!: Relation<Block> | null;
}

@ChildEntity()
class Picture extends Block {
  @Column({ nullable: true }) url!: string;
}

@Entity()
@Tree("closure-table")
class Heading {
  @PrimaryGeneratedColumn() id!: number;
  @Column() text!: string;
  @ManyToOne(() => Sheet, (sheet) => sheet.headings) sheet!: Relation<Sheet>;
  @TreeParent() parent!: Relation<Heading> | null;
  @TreeChildren({ cascade: true }) children!: Heading[];
}

describeEachDatabase("a draft's new records", (db) => {
  it("keep their class, their place in a tree, and references in a circle", async () => {
    const { dataSource, versions } = await db.open([Sheet, Block, Picture, Heading], {
      entities: "all",
      separateTables: [{ name: "block_version", entities: [Block] }],
    });
    const { manager } = dataSource;
    const sheet = await manager.save(manager.create(Sheet, { title: "A" }));
    const [picture, block] = [Object.assign(new Picture(), { url: "a.png" }), new Block()];
    sheet.blocks = [Object.assign(picture, { next: block }), Object.assign(block, { next: picture })];
    sheet.headings = [manager.create(Heading, { text: "top", children: [{ text: "sub" }] })];
    const draft = await versions.draft(sheet);
    // A release that knows no related records refuses to publish a draft whose `previous` names no column.
    expect(Object.keys(draft.previous!)).toEqual(["(related records)"]);
    expect(await versions.publish(draft)).toMatchObject({ ok: true });

    const [first, second] = await manager.find(Block, { relations: { next: true }, order: { id: "ASC" } });
    expect(first).toBeInstanceOf(Picture);
    expect(first).toMatchObject({ url: "a.png", next: { id: second.id } });
    expect(second).toMatchObject({ next: { id: first.id } });
    expect((await versions.history(first)).map(({ event }) => event)).toEqual(["create"]);
    const trees = await manager.getTreeRepository(Heading).findTrees();
    expect(trees).toMatchObject([{ text: "top", children: [{ text: "sub" }] }]);
    expect(await manager.query("SELECT id FROM block_version WHERE version IS NULL")).toEqual([]);
  });
});
