import { BeforeInsert, Column, type DataSource, Entity, JoinTable, ManyToMany, PrimaryColumn } from "typeorm";
import { Versioned, type VersionRepository, withoutVersioning } from "typeorm-versioned";
import { describeEachDatabase } from "../support/databases";

@Entity()
@Versioned()
class Article {
  @PrimaryColumn("int") id: number;
  @Column("varchar") title: string;
  @ManyToMany(() => Article) @JoinTable() related: Article[];
}

@Entity()
@Versioned()
class Archived {
  @PrimaryColumn("int") id: number;
  @Column("varchar") title: string;
  @Column("varchar", { default: "" }) slug: string;

  @BeforeInsert()
  makeSlug() {
    this.slug = this.title.toLowerCase();
  }
}

describeEachDatabase("the option listeners", (db) => {
  let dataSource: DataSource;
  let versions: VersionRepository;
  let heard: string[];
  let react: Record<string, (event: any) => unknown>;
  const drop = ["related"] as const;

  beforeEach(async () => {
    ({ dataSource, versions } = await db.open([Article, Archived]));
    await dataSource.manager.save(Article, [
      { id: 1, title: "One" },
      { id: 2, title: "Two" },
    ]);
    [heard, react] = [[], {}];
    const names = ["Insert", "Update", "Remove"].flatMap((name) => [`before${name}`, `after${name}`]);
    const hook = (name: string) => (event: any) => {
      heard.push(`${name} ${event.metadata.name} ${event.entity?.title}`);
      return react[name]?.(event);
    };
    dataSource.subscribers.push(Object.fromEntries(names.map((name) => [name, hook(name)])));
  });
  const titles = async () => (await dataSource.manager.find(Article, { order: { id: "ASC" } })).map((row) => row.title);
  async function damage(work: () => Promise<unknown>): Promise<void> {
    await withoutVersioning(work);
    heard.length = 0;
  }

  it("lets move() run those of an insert and of a removal, and stores what they change", async () => {
    await versions.move([Article, 2], Archived, { drop });
    expect(heard).toEqual([]);
    const moved = await versions.move([Article, 1], Archived, { drop, listeners: true });
    expect(heard).toEqual([
      "beforeInsert Archived One",
      "afterInsert Archived One",
      "beforeRemove Article One",
      "afterRemove Article One",
    ]);
    expect([moved.slug, (await versions.get(moved, 1))!.state.slug]).toEqual(["one", "one"]);
  });

  it("takes a move back when one throws, with what others wrote", async () => {
    react.beforeRemove = ({ manager }) => manager.update(Article, 2, { title: "Changed" });
    react.afterRemove = () => Promise.reject(new Error("kept"));
    await expect(versions.move([Article, 1], Archived, { drop, listeners: true })).rejects.toThrow("kept");
    expect([await titles(), await dataSource.manager.count(Archived)]).toEqual([["One", "Two"], 0]);
  });

  it("lets replay() run those of each row that it inserts, updates or deletes", async () => {
    const at = (await versions.get([Article, 2], 1))!.changesetId;
    await dataSource.manager.insert(Article, { id: 3, title: "Three" });
    await dataSource.manager.update(Article, 2, { title: "Second" });
    await damage(() => dataSource.manager.delete(Article, 1));
    react.afterUpdate = ({ databaseEntity, updatedColumns }) =>
      heard.push(`was ${databaseEntity.title} in ${updatedColumns.map((column) => column.propertyName)}`);
    await versions.replay(Article, { at, overwrite: true, listeners: true });
    expect(heard).toEqual([
      "beforeInsert Article One",
      "beforeUpdate Article Two",
      "afterInsert Article One",
      "afterUpdate Article Two",
      "was Second in title",
      "beforeRemove Article Three",
      "afterRemove Article Three",
    ]);
    expect(await titles()).toEqual(["One", "Two"]);
  });

  it.each([false, true])("records what they change in a replay, and keeps links (overwrite: %s)", async (overwrite) => {
    await dataSource.manager.save(Article, { id: 1, related: [{ id: 2 }] });
    await damage(() => dataSource.manager.delete(Article, [1, 2]));
    react.beforeInsert = ({ entity }) => (entity.title += "!");
    await versions.replay(Article, { listeners: true, overwrite });
    expect(await titles()).toEqual(["One!", "Two!"]);
    expect((await versions.get([Article, 1], "latest"))!.toEntity()).toEqual({
      id: 1,
      title: "One!",
      related: [{ id: 2 }],
    });
    expect((await versions.verify()).ok).toBe(true);
  });

  it("refuses one that gives a replayed record another key", async () => {
    await damage(() => dataSource.manager.delete(Article, 1));
    react.beforeInsert = ({ entity }) => (entity.id = 9);
    await expect(versions.replay(Article, { listeners: true })).rejects.toMatchObject({ code: "CONFLICT" });
    expect(await titles()).toEqual(["Two"]);
  });
});
