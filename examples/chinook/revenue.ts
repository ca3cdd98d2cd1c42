import assert from "node:assert/strict";
import type { SelectQueryBuilder } from "typeorm";
import { InvoiceLine } from "./sales";
import type { Store } from "./store";

interface Revenue {
  genre: string;
  sold: number;
  atListPrice: number;
}

/** The same query serves for the tables and for their past. */
function revenueByGenre(lines: SelectQueryBuilder<InvoiceLine>): Promise<Revenue[]> {
  return lines
    .innerJoin("line.track", "track")
    .innerJoin("track.genre", "genre")
    .select("genre.name", "genre")
    .addSelect("ROUND(SUM(line.unitPrice * line.quantity), 2)", "sold")
    .addSelect("ROUND(SUM(track.unitPrice * line.quantity), 2)", "atListPrice")
    .groupBy("genre.name")
    .orderBy("sold", "DESC")
    .addOrderBy("genre.name")
    .getRawMany<Revenue>();
}

export async function showPastRevenue({ dataSource, versions, original }: Store): Promise<void> {
  const { items } = await versions.changesets();
  const [firstEdit] = await versions.changeset(items.at(-1)!, { take: 1 });
  const beforeEdits = new Date(firstEdit.createdAt.getTime() - 1);

  const expected = await revenueByGenre(original.createQueryBuilder(InvoiceLine, "line"));
  const past = await revenueByGenre(versions.asOf(InvoiceLine, beforeEdits, "line"));
  const present = await revenueByGenre(dataSource.createQueryBuilder(InvoiceLine, "line"));
  assert.deepEqual(past, expected);
  assert.notDeepEqual(present, expected);
  for (const [when, [{ genre, sold, atListPrice }]] of [
    ["Before the edits", past],
    ["Now", present],
  ] as const) {
    console.log(`${when}: ${genre} leads with ${sold}, or ${atListPrice} at its list prices.`);
  }
  console.log(`As of before the edits, the revenue of all ${past.length} genres equals the original's.`);
}
