import { VersionRepository, withVersionContext } from "typeorm-versioned";
import { expectError } from "../support/refusals";
import { describeShop, Label, Maker, Product, Region, Review } from "../fixtures/shop";

describeShop("undo()", (shop) => {
  /** Undoes a transaction, then undoes the undo, and expects the tables as they were each time. */
  async function expectReversible(work: Parameters<typeof shop.change>[0]) {
    const before = await shop.dump();
    const id = await shop.change(work);
    const after = await shop.dump();
    expect(after).not.toEqual(before);
    const undone = await shop.versions.undo(id);
    expect(undone).toEqual({ ok: true, changesetId: await shop.latest(), conflicts: [] });
    expect(await shop.dump()).toEqual(before);
    expect(await shop.versions.undo(undone.changesetId!)).toMatchObject({ ok: true });
    expect(await shop.dump()).toEqual(after);
    expect(await shop.versions.verify()).toMatchObject({ ok: true });
  }

  async function expectConflicts(id: string, ...conflicts: [string, unknown, ...string[]][]) {
    const before = [await shop.dump(), await shop.countVersions()];
    const expected = conflicts.map(([entityType, key, ...fields]) => ({ entityType, entityId: String(key), fields }));
    expect(await shop.versions.undo(id)).toEqual({ ok: false, changesetId: null, conflicts: expected });
    expect([await shop.dump(), await shop.countVersions()]).toEqual(before);
  }

  const row = (id: number) => shop.manager.findOne(Product, { where: { id }, relations: { labels: true } });

  it("brings back a cascaded delete with its children, links and cleared references", async () => {
    const maker = await shop.maker("Acme");
    await shop.maker("Daughter", { owner: maker, partners: [maker] });
    const product = await shop.product("A", { maker, labels: [await shop.label(1), await shop.label(2)] });
    await shop.manager.save(Review, { product, stars: 4 });
    await expectReversible((manager) => manager.delete(Maker, maker.id));
    await shop.product("B", { labels: [await shop.label(3)] });
    await expectReversible((manager) => manager.delete(Label, { code: 3 }));
  });

  it("reverses creations, repeated edits and deletions of one transaction", async () => {
    const [kept, gone, hidden] = [await shop.product("A"), await shop.product("B"), await shop.product("C")];
    await expectReversible(async (manager) => {
      const maker = await shop.maker("Acme", {}, manager);
      await manager.save(Product, { id: kept.id, maker, price: 1, labels: [await shop.label(1, manager)] });
      await manager.update(Product, kept.id, { price: 2, note: "Note" });
      await manager.update(Product, gone.id, { price: 9 });
      await manager.delete(Product, gone.id);
      await manager.softDelete(Product, hidden.id);
      await manager.save(Review, { product: await shop.product("B", { maker }, manager), stars: 1 });
      await manager.remove(await shop.product("Fleeting", {}, manager));
    });
  });

  it("reverses rows that traded unique values, refer to each other, or got another key", async () => {
    const [a, b] = [await shop.product("A"), await shop.product("B")];
    await expectReversible(async (manager) => {
      for (const [{ id }, name] of [
        [a, "Spare"],
        [b, "A"],
        [a, "B"],
      ] as const)
        await manager.update(Product, id, { name });
    });
    await expectReversible(async (manager) => {
      const first = await shop.maker("First", {}, manager);
      const second = await shop.maker("Second", { owner: first, partners: [first] }, manager);
      await manager.update(Maker, first.id, { owner: { id: second.id } });
    });
    await expectReversible((manager) => manager.update(Product, a.id, { id: a.id + 1000 }));
  });

  it("restores a row that had no history, and one whose earlier versions are gone", async () => {
    await shop.dataSource.query("INSERT INTO maker (name) VALUES ('Old')");
    await expectReversible((manager) => manager.update(Maker, { name: "Old" }, { name: "New" }));
    const product = await shop.product("A");
    const id = await shop.change((manager) => manager.update(Product, product.id, { price: 5 }));
    await shop.versions.erase(product, 1);
    await shop.versions.undo(id);
    expect(await row(product.id)).toMatchObject({ price: 0 });
  });

  it("keeps later edits to other fields and other links", async () => {
    const labels = [await shop.label(1), await shop.label(2), await shop.label(3)];
    const { id } = await shop.product("A", { labels: [labels[0]] });
    const changeset = await shop.change((manager) => manager.save(Product, { id, price: 5, labels: [labels[1]] }));
    await shop.manager.save(Product, { id, note: "Later", views: 3, labels: labels.slice(1) });
    await withVersionContext({ actor: "admin" }, () => shop.versions.undo(changeset, { comment: "Wrong" }));
    const product = (await row(id))!;
    expect(product).toMatchObject({ price: 0, note: "Later", views: 3 });
    expect(product.labels.map(({ code }) => code).sort()).toEqual([1, 3]);
    const made = { event: "revert", actorId: "admin", comment: "Wrong", metadata: { undoes: changeset } };
    expect(await shop.versions.get([Product, id], "latest")).toMatchObject(made);
    expect(await shop.versions.undo(changeset)).toEqual({ ok: true, changesetId: null, conflicts: [] });
  });

  it("lists what has changed since and writes nothing, unless forced", async () => {
    const [edited, deleted] = [await shop.product("A"), await shop.product("B")];
    const before = await shop.dump();
    let created!: Product;
    const id = await shop.change(async (manager) => {
      for (const each of [edited, deleted]) await manager.update(Product, each.id, { price: 5, note: "Note" });
      created = await shop.product("C", {}, manager);
    });
    await shop.manager.update(Product, edited.id, { price: 6 });
    await shop.manager.delete(Product, deleted.id);
    await shop.manager.update(Product, created.id, { name: "D" });
    await expectConflicts(
      id,
      ["product", edited.id, "price"],
      ["product", deleted.id, "price", "note"],
      ["product", created.id, "name"],
    );
    expect(await shop.versions.undo(id, { force: true, dryRun: true })).toMatchObject({ ok: true, changesetId: null });
    expect(await row(edited.id)).toMatchObject({ price: 6 });
    expect((await shop.versions.undo(id, { force: true })).conflicts).toHaveLength(3);
    expect(await shop.dump()).toEqual(before);
  });

  it("does not take later children and links along with a record that it removes", async () => {
    let [maker, label] = [new Maker(), new Label()];
    const id = await shop.change(
      async (m) => ([maker, label] = [await shop.maker("Acme", {}, m), await shop.label(1, m)]),
    );
    const [child, linked] = [await shop.product("A", { maker }), await shop.product("B", { labels: [label] })];
    await expectConflicts(id, ["product", child.id, "maker"], ["product", linked.id, "labels"]);
    const { changesetId } = await shop.versions.undo(id, { force: true });
    expect([await row(child.id), (await row(linked.id))?.labels]).toEqual([null, []]);
    await shop.versions.undo(changesetId!);
    expect([(await row(child.id))?.name, (await row(linked.id))?.labels.length]).toEqual(["A", 1]);
  });

  it("writes nothing if a part cannot be restored", async () => {
    const maker = await shop.maker("Acme", { region: await shop.manager.save(Region, { id: 1, name: "North" }) });
    await shop.product("A", { maker });
    const id = await shop.change((manager) => manager.delete(Maker, maker.id));
    await shop.product("A");
    const before = await shop.dump();
    await expectError(() => shop.versions.undo(id), "UNIQUE_CONFLICT", "another Product has the same name");
    await shop.manager.delete(Region, 1);
    await expectError(() => shop.versions.undo(id), "MISSING_RELATION", "Maker.region needs Region 1");
    expect(await shop.dump()).toEqual(before);
  });

  it("is part of the caller's transaction", async () => {
    const { id } = await shop.product("A");
    const changeset = await shop.latest();
    const attempt = shop.dataSource.transaction(async (manager) => {
      await new VersionRepository(manager).undo(changeset);
      throw new Error(`${await manager.count(Product)} left`);
    });
    await expect(attempt).rejects.toThrow("0 left");
    expect(await row(id)).not.toBeNull();
  });

  it("takes a snapshot for no change, and refuses what is no changeset", async () => {
    await shop.dataSource.query("INSERT INTO maker (name) VALUES ('Old')");
    await shop.versions.snapshot(await shop.manager.findOneByOrFail(Maker, { name: "Old" }));
    expect(await shop.versions.undo(await shop.latest())).toEqual({ ok: true, changesetId: null, conflicts: [] });
    for (const id of ["00000000-0000-7000-8000-000000000000", "7"]) {
      await expectError(() => shop.versions.undo(id), "VERSION_NOT_FOUND", id);
    }
    await expectError(() => shop.versions.undo(7 as never), "INVALID_ARGUMENT");
    await expectError(() => shop.versions.undo("7", { force: "yes" as never }), "INVALID_OPTION", "force");
  });
});
