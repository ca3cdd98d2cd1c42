import { Buyer, entities, Item, loadOrder, Order, saveOrder, Wish } from "../fixtures/orders";
import { describeEachCapture } from "../support/capture-modes";
import { reseed } from "../support/seeding";
import { SharedConnection } from "../support/shared-connection";
import { rawRows } from "../support/table-dump";

describeEachCapture("a draft of a record with its relations", (db) => {
  const shop = new SharedConnection();
  let order: Order;
  let ink: Item;
  let pen: Item;
  beforeAll(async () => void Object.assign(shop, await db.open(entities)));
  beforeEach(async () => {
    await reseed(shop.dataSource, db.kind);
    order = await loadOrder(shop.manager, await saveOrder(shop.manager));
    [ink, pen] = order.items;
  });

  const unnumbered = async (): Promise<string> =>
    JSON.stringify(await shop.manager.query("SELECT state, previous FROM entity_version WHERE version IS NULL"));
  const items = async (): Promise<string[]> =>
    (await loadOrder(shop.manager, order.id)).items.map(({ name, quantity }) => `${quantity} ${name}`);

  /** Changes the pen, removes the ink, and adds a pad. */
  function draftItems() {
    pen.quantity = 9;
    order.items = [pen, shop.manager.create(Item, { name: "pad", recipient: { name: "bob" } })];
    return shop.versions.draft(order, { comment: "Restock" });
  }

  it("lists what it does to each record, and publishes that as one changeset", async () => {
    const draft = await draftItems();
    expect(draft.related.map(({ relation, action, entityId }) => [relation, action, entityId])).toEqual([
      ["items", "update", String(pen.id)],
      ["items", "create", null],
      ["items.recipient", "create", null],
      ["items", "delete", String(ink.id)],
    ]);
    expect(draft.related[0].changes).toEqual({ quantity: { old: 1, new: 9 } });
    expect(await shop.versions.drafts(order)).toEqual([draft]);
    expect(await shop.versions.drafts(pen)).toEqual([]);
    expect(await items()).toEqual(["1 ink", "1 pen"]);

    const { ok, losses } = await shop.versions.publish(draft);
    expect([ok, losses!.map(({ entityType }) => entityType)]).toEqual([true, ["wish"]]);
    expect(await items()).toEqual(["1 pad", "9 pen"]);
    const [changeset] = (await shop.versions.changesets({ take: 1 })).items;
    expect(changeset).toMatchObject({ comment: "Restock", count: 4 });
    expect(await unnumbered()).toBe("[]");
  });

  it("shows its related records in a preview and in a diff", async () => {
    order.buyer = shop.manager.create(Buyer, { name: "cy" });
    const draft = await draftItems();
    const relations = { buyer: true, items: { recipient: true } };
    const shown = await shop.versions.preview(order, draft, { relations: { items: true } });
    expect(shown.items.map(({ id, name, quantity }) => [id, name, quantity])).toEqual([
      [pen.id, "pen", 9],
      [undefined, "pad", undefined],
    ]);
    const diff = await shop.versions.diff(order, "live", draft, { relations });
    expect(diff.related.map(({ relation, status }) => `${relation} ${status}`).sort()).toEqual([
      "buyer added",
      "buyer removed",
      "items added",
      "items changed",
      "items removed",
    ]);
    expect(diff.toText()).toContain("bob");
  });

  it("reports a conflict for each record, and writes nothing without force", async () => {
    order.name = "mine";
    const draft = await draftItems();
    await shop.manager.update(Order, order.id, { name: "theirs" });
    await shop.manager.update(Item, pen.id, { quantity: 2, name: "quill" });
    await shop.manager.update(Item, ink.id, { quantity: 3 });
    await shop.manager.insert(Item, { name: "cap", order: { id: order.id } });
    const before = await rawRows(shop.dataSource);

    const record = (item: Item) => ({ relation: "items", entityType: "item", entityId: String(item.id) });
    const { ok, conflicts } = await shop.versions.publish(draft);
    expect(ok).toBe(false);
    expect(conflicts).toEqual([
      { field: "name", base: "order", live: "theirs", draft: "mine" },
      { field: "quantity", base: 1, live: 2, draft: 9, record: record(pen) },
      { field: "quantity", base: 1, live: 3, draft: undefined, record: record(ink) },
    ]);
    expect(await rawRows(shop.dataSource)).toEqual(before);
    await shop.versions.publish(draft, { force: true });
    expect(await items()).toEqual(["1 cap", "1 pad", "9 quill"]);
  });

  it("is in conflict with a child that has been deleted, or has gone to another parent", async () => {
    pen.quantity = ink.quantity = 5;
    const draft = await shop.versions.draft(order);
    const other = await shop.manager.save(Order, { name: "other" });
    await shop.manager.update(Item, pen.id, { order: other });
    await shop.manager.delete(Item, ink.id);
    expect((await shop.versions.publish(draft)).conflicts).toMatchObject([
      { field: "quantity", live: undefined },
      { field: "order", base: order.id, live: other.id },
    ]);
    await shop.versions.publish(draft, { force: true });
    expect(await shop.manager.find(Item, { relations: { order: true } })).toMatchObject([
      { quantity: 5, order: other },
    ]);
  });

  it("writes nothing if one of its records cannot be written", async () => {
    const buyer = await shop.manager.save(Buyer, { name: "gone" });
    pen.recipient = buyer;
    const draft = await draftItems();
    await shop.manager.delete(Buyer, buyer.id);
    await shop.expectRefusal(() => shop.versions.publish(draft), "MISSING_RELATION", "recipient");
    await shop.expectRefusal(() => shop.versions.revert(order, draft), "NOT_SUPPORTED", "publish()");
  });

  it("reports or refuses what it cannot keep", async () => {
    order.views = 7;
    expect((await shop.versions.draft(order)).omitted).toEqual(["views"]);
    pen.cost = 3;
    await shop.expectRefusal(() => shop.versions.draft(order), "NOT_SUPPORTED", `cost of Item ${pen.id}`);
    order.items = [shop.manager.create(Item, { name: "pad", cost: 3 })];
    await shop.expectRefusal(() => shop.versions.draft(order), "NOT_SUPPORTED", "cost of a new Item");
    order.items = [new Item()];
    await shop.expectRefusal(() => shop.versions.draft(order), "MISSING_VALUE", "name");
    order.items = [pen.id as never];
    await shop.expectRefusal(() => shop.versions.draft(order), "INVALID_ARGUMENT", "items");
  });

  it("loses a child's redacted field, and needs force once a child is purged", async () => {
    Object.assign(pen, { name: "secret", quantity: 4 });
    ink.name = "private";
    const draft = await shop.versions.draft(order);
    await shop.versions.redact(pen, ["name"]);
    await shop.versions.purge(ink);
    expect(await unnumbered()).not.toMatch(/secret|private|pen|ink/);
    await shop.expectRefusal(() => shop.versions.publish(draft), "RECORD_NOT_FOUND", "purged");
    await shop.versions.publish(draft, { force: true });
    expect(await items()).toEqual(["4 pen"]);
  });

  it("goes whole when it is discarded, or its record is purged", async () => {
    const lone = await shop.manager.save(shop.manager.create(Order, { name: "lone" }));
    lone.items = [shop.manager.create(Item, { name: "pad", wishes: [{ name: "lined" }] })];
    await shop.versions.discard(await shop.versions.draft(lone));
    expect(await unnumbered()).toBe("[]");
    await shop.versions.draft(lone);
    expect(await shop.versions.verify()).toMatchObject({ ok: true });
    await shop.versions.purge(lone);
    expect(await unnumbered()).toBe("[]");
  });

  it("outlasts prune(), which takes only the parts that an earlier release has left behind", async () => {
    pen.wishes.push(shop.manager.create(Wish, { name: "abandoned" }));
    const abandoned = await shop.versions.draft(order);
    await shop.manager.query(`DELETE FROM entity_version WHERE id = ${abandoned.id}`);
    pen.wishes.pop();
    const draft = await draftItems();
    await shop.versions.prune();
    expect(await unnumbered()).not.toContain("abandoned");
    expect(await shop.versions.drafts(order)).toEqual([draft]);
  });
});
