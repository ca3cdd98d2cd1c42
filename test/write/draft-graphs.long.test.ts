import type { EntityManager } from "typeorm";
import { VersionRepository } from "typeorm-versioned";
import { Campaign, entities, loadOrder, type Order, Parcel, saveOrder } from "../fixtures/orders";
import { describeEachCapture } from "../support/capture-modes";

const SEEDS = 12;

/** Edits a loaded order at random, in the same way for the same seed. */
function edit(order: Order, seed: number, spare: { parcel: Parcel; campaign: Campaign }): void {
  let state = seed * 7919 + 1;
  const chance = (percent: number): boolean => (state = (state * 48271) % 2147483647) % 100 < percent;
  let count = 0;
  const fresh = (more: object = {}): any => ({ name: `new ${++count}`, ...more });
  const rename = (record: { name: string } | null): void => {
    if (record && chance(35)) record.name += " renamed";
  };
  const vary = <T extends { name: string }>(list: T[], add: () => T = fresh): T[] => {
    const kept = list.filter(() => chance(70));
    kept.forEach(rename);
    while (chance(40)) kept.push(add());
    return kept;
  };

  rename(order);
  rename(order.buyer);
  const newcomer = fresh();
  if (chance(40)) order.buyer = chance(70) ? newcomer : null;
  order.stickers = vary(order.stickers);
  order.campaigns = [...vary(order.campaigns), ...(chance(40) ? [spare.campaign] : [])];
  order.parcels = [...vary(order.parcels), ...(chance(40) ? [spare.parcel] : [])];
  order.steps = vary(order.steps, () => fresh({ orderId: order.id, position: count + 2 }));
  order.items = vary(order.items, () => fresh({ wishes: [] }));
  for (const item of order.items) {
    if (chance(40)) item.quantity = ++count;
    if (chance(30)) item.recipient = chance(50) ? newcomer : fresh();
    item.wishes = vary(item.wishes);
  }
  rename(order.payment);
  if (chance(30)) order.payment = null;
}

/** Every row of every table, with names in place of generated keys. */
async function tablesOf(manager: EntityManager): Promise<string[]> {
  const tables = manager.connection.entityMetadatas.filter(({ tableName }) => tableName !== "entity_version");
  const rows = new Map<unknown, any[]>();
  for (const table of tables) rows.set(table, await manager.query(`SELECT * FROM ${table.tableName}`));
  const lines = tables.flatMap((table) =>
    rows.get(table)!.map((row) => {
      const values = table.columns.map(({ databaseName, isGenerated, isDeleteDate, referencedColumn }) => {
        const value = row[databaseName];
        if (referencedColumn) return rows.get(referencedColumn.entityMetadata)!.find(({ id }) => id === value)?.name;
        return isGenerated || isDeleteDate ? value !== null : value;
      });
      return `${table.tableName} ${JSON.stringify(values)}`;
    }),
  );
  return lines.sort();
}

describeEachCapture("drafts of random graphs", (db) => {
  it("leave the tables as save() does, once they are published", async () => {
    const { dataSource } = await db.open(entities, { storage: db.mode === "triggers" ? "snapshot" : "diff" });
    const id = await saveOrder(dataSource.manager);
    await dataSource.manager.save([Object.assign(new Parcel(), { name: "spare" })]);
    await dataSource.manager.save([Object.assign(new Campaign(), { name: "spare" })]);
    const before = await tablesOf(dataSource.manager);

    async function outcome(seed: number, write: (manager: EntityManager, order: Order) => Promise<unknown>) {
      const runner = dataSource.createQueryRunner();
      await runner.startTransaction();
      try {
        const { manager } = runner;
        const order = await loadOrder(manager, id);
        const parcel = await manager.findOneByOrFail(Parcel, { name: "spare" });
        edit(order, seed, { parcel, campaign: await manager.findOneByOrFail(Campaign, { name: "spare" }) });
        await write(manager, order);
        return { seed, tables: await tablesOf(manager) };
      } finally {
        await runner.rollbackTransaction();
        await runner.release();
      }
    }

    for (let seed = 1; seed <= SEEDS; seed++) {
      const saved = await outcome(seed, (manager, order) => manager.save(order));
      const published = await outcome(seed, async (manager, order) => {
        const versions = new VersionRepository(manager);
        const given = JSON.stringify(order);
        const draft = await versions.draft(order);
        expect(JSON.stringify(order)).toBe(given);
        expect(await tablesOf(manager)).toEqual(before);
        expect(await versions.publish(draft)).toMatchObject({ ok: true, conflicts: [] });
        expect(await manager.query("SELECT id FROM entity_version WHERE version IS NULL")).toEqual([]);
        expect(await versions.verify()).toMatchObject({ ok: true });
      });
      expect(saved.tables).not.toEqual(before);
      expect(published).toEqual(saved);
    }
  }, 120_000);
});
