import { equal } from "node:assert/strict";
import { EntitySchema } from "typeorm";
import { VersionRepository } from "../src";
import type { DatabaseKind } from "../test/support/database-kinds";
import { inBenchDatabase, multiplyRow } from "./databases";
import { median, timed, watchHeap } from "./measures";

const ROUNDS = 7;

type Row = Record<string, unknown>;
const id = { type: Number, primary: true, generated: true as const };
const columns = { id, title: { type: String }, stock: { type: Number } };
const Shelf = new EntitySchema<{ id: number; items: Row[] }>({
  name: "shelf",
  columns: { id },
  relations: { items: { type: "one-to-many", target: "item", inverseSide: "shelf" } },
});
const Item = new EntitySchema<Row>({
  name: "item",
  columns,
  relations: { shelf: { type: "many-to-one", target: "shelf", inverseSide: "items" } },
  indices: [{ columns: ["shelf"] }],
});
const Sale = new EntitySchema<Row>({ name: "sale", columns });
const OldSale = new EntitySchema<Row>({ name: "old_sale", columns });

/** clone() of a parent, against insert() of its children. */
export function measureClone(kind: DatabaseKind, children = 10_000): Promise<void> {
  return inBenchDatabase(kind, [Shelf, Item], async ({ manager }) => {
    const versions = new VersionRepository(manager);
    const [inserts, clones]: number[][] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      const shelf = await manager.getRepository(Shelf).save({});
      const items = Array.from({ length: children }, (_, stock) => ({ title: `Item ${stock}`, stock, shelf }));
      // In parts, since one statement could not hold all the parameters.
      const insert = () =>
        manager.transaction(async (inside) => {
          for (let at = 0; at < children; at += 500) await inside.insert(Item, items.slice(at, at + 500));
        });
      inserts.push(await timed(insert));
      clones.push(await timed(() => versions.clone([Shelf, shelf.id], { relations: { items: true } })));
    }
    equal(await versions.createQueryBuilder("v", Item).getCount(), 2 * ROUNDS * children);
    const [insert, clone] = [inserts, clones].map(median);
    const times = `insert() ${insert.toFixed(0)} ms, clone() ${clone.toFixed(0)} ms`;
    console.log(`${kind}, ${children} children: ${times}, ${(clone / insert).toFixed(2)}×`);
  });
}

/** The memory of a large move(), in one transaction and in many. */
export function measureMove(kind: DatabaseKind, rows = 1_000_000): Promise<void> {
  return inBenchDatabase(kind, [Sale, OldSale], async (dataSource) => {
    await dataSource.query("INSERT INTO sale (id, title, stock) VALUES (1, 'A sale with a title', 1)");
    await multiplyRow(dataSource, "sale", ["title", "stock"], rows);
    for (const [from, to, atomic] of [
      [Sale, OldSale, true],
      [OldSale, Sale, false],
    ] as const) {
      await watchHeap(`${kind}, move() of ${rows} rows, atomic: ${atomic}`, (options) =>
        new VersionRepository(dataSource).move(from, to, { where: {}, atomic, ...options }),
      );
      equal(await dataSource.manager.count(from), 0);
      equal(await dataSource.manager.count(to), rows);
    }
  });
}
