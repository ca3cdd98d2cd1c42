import assert from "node:assert/strict";
import { INVOICE_ID } from "./edit";
import { Invoice } from "./sales";
import type { Store } from "./store";

const relations = { lines: true };

export async function showTimeline({ versions }: Store): Promise<void> {
  const { items } = await versions.timeline([Invoice, INVOICE_ID], { relations });
  for (const { createdAt, actorId, comment, versions: changed } of items) {
    console.log(`${createdAt.toISOString()} ${actorId}: ${comment}`);
    for (const { event, entityType, entityId } of changed) console.log(`  ${event} ${entityType} ${entityId}`);
  }
  assert.deepEqual(
    items.map(({ comment }) => comment),
    ["Cancelled", "A second copy"],
  );

  const diff = await versions.diff([Invoice, INVOICE_ID], "first", { changeset: items[1] }, { relations });
  assert.equal(diff.related.length, 1);
  console.log(diff.toText({ color: process.stdout.isTTY }));
}
