import { setTimeout as sleep } from "node:timers/promises";
import { Column, Entity, JoinTable, ManyToMany, ManyToOne, PrimaryColumn } from "typeorm";
import {
  EntityVersion,
  type VersionContext,
  Versioned,
  withoutVersioning,
  withVersionContext,
  withVersioning,
} from "typeorm-versioned";
import { describeEachCapture } from "../support/capture-modes";
import { describeEachDatabase, STORAGES } from "../support/databases";
import { expectError } from "../support/refusals";
import { SharedConnection } from "../support/shared-connection";

@Entity()
@Versioned()
class Topic {
  @PrimaryColumn() id!: number;
}

@Entity()
@Versioned({ autosave: "1h" })
class Page {
  @PrimaryColumn() id!: number;
  @Column({ default: "A" }) title!: string;
  @Column({ default: "a" }) body!: string;
  @Column({ default: "Text that no test changes. ".repeat(8) }) footer!: string;
  @ManyToOne(() => Topic) section!: Topic | null;
  @ManyToMany(() => Topic) @JoinTable() topics!: Topic[];
}

@Entity()
class Citation {
  @PrimaryColumn() id!: number;
  @ManyToOne(() => EntityVersion) version!: EntityVersion;
}

const as = <T>(id: string, work: () => Promise<T>, more: VersionContext = {}): Promise<T> =>
  withVersionContext({ actor: { type: "user", id }, ...more }, work);

for (const storage of STORAGES) {
  describeEachCapture(`autosaves, ${storage} storage`, (db) => {
    const site = new SharedConnection();
    let id = 0;
    let page: [typeof Page, number];
    beforeAll(async () => void Object.assign(site, await db.open([Topic, Page, Citation], { storage })));
    beforeEach(async () => {
      page = [Page, (id += 2)];
      await as("ann", () => site.manager.insert(Page, [{ id }, { id: id + 1 }]));
    });

    const edit = (values: Partial<Page>, more?: VersionContext) =>
      as("ann", () => site.manager.update(Page, id, values), more);
    const titles = async (): Promise<string> =>
      (await site.versions.history(page)).map((version) => version.toEntity().title).join("");

    it("folds one actor's edits into one version, however they are written", async () => {
      await edit({ title: "B" }, { metadata: { first: true } });
      const first = (await site.versions.get(page, 2))!;
      await as("ann", () => site.manager.save(Page, { id, title: "C", body: "b" }), { metadata: { second: true } });
      await as("ann", () => site.dataSource.transaction((manager) => manager.update(Page, id, { title: "D" })));
      if (db.mode === "triggers")
        await as("ann", () => site.manager.query(`UPDATE page SET body = 'c' WHERE id = ${id}`));
      else await edit({ body: "c" });

      expect(await titles()).toBe("AD");
      const folded = (await site.versions.get(page, 2))!;
      expect(folded).toMatchObject({ id: first.id, createdAt: first.createdAt, changesetId: first.changesetId });
      expect(folded.changes).toEqual({ title: { old: "A", new: "D" }, body: { old: "a", new: "c" } });
      expect(folded.metadata).toEqual({ first: true, second: true });
      expect(await site.versions.undo(folded.changesetId)).toMatchObject({ ok: true });
      expect(await site.manager.findOneBy(Page, { id })).toMatchObject({ title: "A", body: "a" });
    });

    it.each<[string, () => Promise<unknown>]>([
      ["is pinned", () => site.versions.pin(page, 2)],
      ["is labelled", () => site.versions.label(page, 2, "final")],
      ["is referred to", async () => site.manager.save(Citation, { id, version: (await site.versions.get(page, 2))! })],
      ["has a draft", () => site.versions.draft(site.manager.create(Page, { id, body: "b" }))],
      ["has been redacted", () => site.versions.redact(page, ["body"])],
      ["is followed by an unrecorded write", () => withoutVersioning(() => edit({ body: "b" }))],
      [
        "is followed by an erased one",
        () => edit({ body: "b" }, { comment: "x" }).then(() => site.versions.erase(page, 3)),
      ],
    ])("leaves a version alone that %s", async (_, prepare) => {
      await edit({ title: "B" });
      await prepare();
      const { state, previous } = (await site.versions.get(page, 2))!;
      await edit({ title: "C", body: "c" });
      expect(await titles()).toBe("ABC");
      const after = (await site.versions.get(page, 2))!;
      expect([after.state, after.previous]).toEqual([state, previous]);
    });

    it.each<[string, () => Promise<unknown>]>([
      ["is another actor's", () => as("bob", () => site.manager.update(Page, id, { title: "C" }))],
      ["has a label", () => edit({ title: "C" }, { label: "final" })],
      ["has another comment", () => edit({ title: "C" }, { comment: "Done" })],
      [
        "is a published draft",
        async () => {
          const draft = await site.versions.draft(site.manager.create(Page, { id, title: "C" }));
          await as("ann", () => site.versions.publish(draft));
        },
      ],
      [
        "shares its transaction with a later write",
        () =>
          as("ann", () =>
            site.dataSource.transaction(async (manager) => {
              await manager.update(Page, id, { title: "C" });
              await manager.insert(Topic, { id });
            }),
          ),
      ],
    ])("gives an edit its own version if it %s", async (_, write) => {
      await edit({ title: "B" });
      await write();
      expect(await titles()).toBe("ABC");
    });

    it("folds nothing without an actor, into a revert, or into no change at all", async () => {
      for (const title of ["B", "C"]) await site.manager.update(Page, id, { title });
      await as("ann", () => site.versions.revert(page, 1));
      for (const title of ["D", "A"]) await edit({ title });
      expect(await titles()).toBe("ABCADA");
    });

    it("folds a changeset only into one of the same records", async () => {
      const both = (title: string) => as("ann", () => site.manager.update(Page, [id, id + 1], { title }));
      await both("B");
      await both("C");
      await edit({ title: "D" });
      await both("E");
      expect(await titles()).toBe("ACDE");
      expect(await site.versions.history([Page, id + 1])).toHaveLength(3);
    });

    it("folds a new link, unless its target is newer than the version", async () => {
      const link = (...ids: number[]) =>
        as("ann", () => site.manager.save(Page, { id, topics: ids.map((id) => ({ id })) }));
      await site.manager.insert(Topic, { id });
      await sleep(5);
      await edit({ title: "B" });
      await link(id);
      expect(await titles()).toBe("AB");
      await site.manager.insert(Topic, { id: id + 1 });
      await link(id, id + 1);
      expect(await titles()).toBe("ABB");
    });

    it("does not move an edit back past a snapshot of its parent", async () => {
      await site.manager.insert(Topic, { id });
      await edit({ title: "B", section: { id } });
      await edit({ title: "C" });
      await site.versions.snapshot([Topic, id], { force: true });
      await edit({ title: "D" });
      expect(await titles()).toBe("ACD");
    });

    it("starts a new version once the window has passed", async () => {
      await edit({ title: "B" });
      await site.manager.query(
        `UPDATE entity_version SET created_at = '2020-01-01 00:00:00' WHERE entity_id = '${id}'`,
      );
      for (const title of ["C", "D"]) await edit({ title });
      expect(await titles()).toBe("ABD");
    });

    it("keeps the last state under edits at the same time, and none that was rolled back", async () => {
      await Promise.all([..."BCDE"].map((title) => edit({ title })));
      const failing = site.dataSource.transaction(async (manager) => {
        await as("ann", () => manager.update(Page, id, { title: "X" }));
        throw new Error("stop");
      });
      await expect(failing).rejects.toThrow("stop");
      const { title } = await site.manager.findOneByOrFail(Page, { id });
      expect(await titles()).toMatch(new RegExp(`^A[B-E]*${title}$`));
    });
  });
}

describeEachDatabase("autosaves", (db) => {
  it("cost no version that retention keeps, and fire no event", async () => {
    const { dataSource, versions } = await db.open([Topic, Page], { keep: { count: 2 } });
    const heard: unknown[] = [];
    versions.on("created", ({ version }) => void heard.push(version));
    const edit = (actor: string, title: string) => as(actor, () => dataSource.manager.save(Page, { id: 1, title }));
    const stored = async () => (await dataSource.manager.find(EntityVersion)).map(({ version }) => version).sort();
    for (const title of "ABCD") await edit("ann", title);
    expect(await stored()).toEqual([1, 2]);
    await edit("bob", "E");
    expect(await stored()).toEqual([2, 3]);
    expect(heard).toEqual([1, 2, 3]);
  });

  it("are refused with a malformed window, or with append-only history", async () => {
    for (const autosave of [true, 0, "soon", {}] as never[]) {
      await expectError(() => withVersioning(db.options(), { autosave }), "INVALID_OPTION", "autosave");
    }
    if (db.kind !== "postgres") return;
    const appendOnly = { maintenanceRole: "keeper" };
    await expectError(() => db.open([Topic, Page], { appendOnly }), "INVALID_OPTION", "autosave");
  });
});
