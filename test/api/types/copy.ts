import { Cloneable, localFiles, type VersionRepository } from "typeorm-versioned";

class Line {
  id!: number;
  product!: string;
}
class Order {
  id!: number;
  total!: number;
  receipt!: string;
  lines!: Line[];
}
class Archived {
  id!: number;
  reason!: string;
}
declare const order: Order;
declare const versions: VersionRepository;

(await versions.clone(order, { relations: { lines: true }, except: ["total"] })) satisfies Order;
(await versions.clone([Order, 1], { files: { receipt: localFiles("receipts") } })) satisfies Order;
// @ts-expect-error: a misspelt relation
await versions.clone(order, { relations: { liens: true } });
// @ts-expect-error: a misspelt field
await versions.clone([Order, 1], { except: ["totla"] });
// @ts-expect-error: a misspelt relation
await versions.revert(order, 1, { relations: { liens: true } });

(await versions.move(order, Archived, { values: ({ total }) => ({ reason: total.toFixed() }) })) satisfies Archived;
(await versions.move([Order, 1], Archived, { drop: ["total"] })) satisfies Archived;
(await versions.move(Order, Archived, { where: { total: 0 } })) satisfies { moved: number };
await versions.move(order, Archived, { children: { lines: { to: Archived, drop: ["product"] } } });
// @ts-expect-error: a field of the source, not of the target
await versions.move(order, Archived, { values: { total: 1 } });
// @ts-expect-error: a misspelt condition
await versions.move(Order, Archived, { where: { totla: 0 } });
// @ts-expect-error: a misspelt field of a child
await versions.move(order, Archived, { children: { lines: { to: Archived, drop: ["prodcut"] } } });

Cloneable({ relations: { lines: true }, except: ["total"] })(Order);
// @ts-expect-error: a misspelt field
Cloneable<Order>({ except: ["totla"] })(Order);
