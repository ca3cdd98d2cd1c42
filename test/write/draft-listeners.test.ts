import {
  BeforeInsert,
  BeforeUpdate,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from "typeorm";
import { Versioned } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";
import { expectError } from "../support/refusals";
import { SharedConnection } from "../support/shared-connection";

class Stamp {
  @Column({ default: "" }) mark!: string;
  @BeforeInsert() press() {
    this.mark += "!";
  }
}

@Entity()
@Versioned()
class Guide {
  @PrimaryColumn() id!: number;
  @Column() title!: string;
  @Column({ default: 0 }) edits!: number;
  @OneToMany(() => Chapter, (chapter) => chapter.guide, { cascade: true }) chapters!: Chapter[];
  @BeforeUpdate() count() {
    this.edits++;
  }
}

@Entity()
@Versioned()
class Chapter {
  @PrimaryColumn({ length: 40 }) slug!: string;
  @Column() heading!: string;
  @Column({ default: 0 }) edits!: number;
  @Column(() => Stamp) stamp!: Stamp;
  @ManyToOne(() => Guide, (guide) => guide.chapters) guide!: Relation<Guide>;
  @BeforeInsert() async name() {
    this.slug = await Promise.resolve(this.heading.toLowerCase());
  }
  @BeforeUpdate() count() {
    this.edits++;
  }
}

describeEachDatabase("a draft of entities that have listeners", (db) => {
  const shelf = new SharedConnection();
  beforeAll(async () => void Object.assign(shelf, await db.open([Guide, Chapter])));
  const chapter = (heading: string) =>
    Object.assign(new Chapter(), { heading, stamp: Object.assign(new Stamp(), { mark: "new" }) });
  const load = (id: number) =>
    shelf.manager.findOneOrFail(Guide, {
      where: { id },
      relations: { chapters: true },
      order: { chapters: { slug: "ASC" } },
    });
  const stored = async (id: number) => {
    const { edits, chapters } = await load(id);
    return [edits, ...chapters.map((each) => `${each.slug[0]} ${each.edits} ${each.stamp.mark}`)];
  };
  /** Changes the guide and the first of its two chapters, and adds a third. */
  async function edited(id: number): Promise<Guide> {
    await shelf.manager.save(
      Object.assign(new Guide(), { id, title: "Old", chapters: [`A${id}`, `B${id}`].map(chapter) }),
    );
    const guide = Object.assign(await load(id), { title: "New" });
    guide.chapters[0].heading = "Changed";
    guide.chapters.push(chapter(`C${id}`));
    return guide;
  }

  it("publishes what save() writes, with listeners: true", async () => {
    await shelf.manager.save(await edited(1));
    await shelf.versions.publish(await shelf.versions.draft(await edited(2), { listeners: true }));
    expect(await stored(2)).toEqual([1, "a 1 new!", "b 0 new!", "c 0 new!"]);
    expect(await stored(2)).toEqual(await stored(1));
  });

  it("runs those of related records by default, and leaves the entities as they were", async () => {
    const guide = await edited(3);
    const before = JSON.stringify(guide);
    await shelf.versions.draft(guide);
    expect(JSON.stringify(guide)).toBe(before);
    await shelf.versions.publish(await shelf.versions.draft(guide));
    expect(await stored(3)).toEqual([0, "a 1 new!", "b 0 new!", "c 0 new!"]);
  });

  it("runs none with listeners: false", async () => {
    await expectError(async () => shelf.versions.draft(await edited(4), { listeners: false }), "MISSING_VALUE");
  });
});
