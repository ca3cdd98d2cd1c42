import { Column, Entity, JoinTable, ManyToMany, PrimaryGeneratedColumn } from "typeorm";
import { Versioned, withoutVersioning } from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { Fixture } from "./copy/fixture";

@Entity()
@Versioned({ minor: ["views"] })
class Page {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) title!: string;
  @Column({ default: 0 }) views!: number;
}

@Entity()
@Versioned({ minor: ["views"], keep: { count: 2 }, capture: "subscriber" })
class Topic {
  @PrimaryGeneratedColumn() id!: number;
  @Column({ default: "" }) title!: string;
  @Column({ default: 0 }) views!: number;
  @ManyToMany(() => Topic) @JoinTable() related!: Topic[];
}

describeEachCapture("going back over values that no version holds", (db) => {
  const on = new Fixture(db, [Page, Topic]);
  const latest = async () => (await on.versions.changesets({ take: 1 })).items[0].id;

  /** Expects a call to leave `page` as it was saved, and undoing the call to bring back what it had meanwhile. */
  async function expectUndoable(page: Page, call: () => Promise<unknown>) {
    const before = await on.find(Page, { id: page.id });
    const made = await on.recorded(call);
    expect([made.length, await on.find(Page, { id: page.id })]).toEqual([1, [page]]);
    await on.versions.undo(made[0].changesetId);
    expect(await on.find(Page, { id: page.id })).toEqual(before);
  }

  it("a revert keeps the minor value that it overwrites", async () => {
    const page = await on.save(Page, {});
    await on.manager.update(Page, page.id, { views: 7 });
    await expectUndoable(page, () => on.versions.revert(page, 1));
  });

  it("a replay keeps the minor value that it overwrites", async () => {
    const page = await on.save(Page, {});
    const at = await latest();
    await on.manager.update(Page, page.id, { title: "Later" });
    await on.manager.update(Page, page.id, { views: 7 });
    await expectUndoable(page, () => on.versions.replay(Page, { at, overwrite: true }));
  });

  it("a replay says in its version what a minor field was, also if an earlier version holds that", async () => {
    const page = await on.save(Page, {});
    const at = await latest();
    await on.manager.update(Page, page.id, { title: "Later", views: 7 });
    await expectUndoable(page, () => on.versions.replay(Page, { at, overwrite: true }));
  });

  it("a replay to now keeps an unrecorded write that it overwrites", async () => {
    const page = await on.save(Page, {});
    await withoutVersioning(() => on.manager.update(Page, page.id, { title: "Unrecorded" }));
    await expectUndoable(page, () => on.versions.replay(Page, { overwrite: true }));
  });

  it("a replay does not prune a version whose links it has yet to write", async () => {
    const other = await on.save(Topic, {});
    const { id } = await on.save(Topic, { related: [other] });
    const at = await latest();
    await on.save(Topic, { id, title: "Later", related: [] });
    await on.manager.update(Topic, id, { views: 7 });
    await on.versions.replay(Topic, { at, overwrite: true });
    expect(await on.find(Topic, { id }, { related: true })).toMatchObject([{ title: "", related: [{ id: other.id }] }]);
    expect((await on.versions.verify(Topic)).problems).toEqual([]);
  });
});
