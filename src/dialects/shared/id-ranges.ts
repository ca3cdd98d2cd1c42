import { PAGE_SIZE } from "../../base/sql/pages";
import { join, raw, type Sql } from "../../base/sql/sql";
import type { IdRange } from "../../model/feed-dialect";

/** The condition that the id of the version `v` is in one of the ranges. */
export function inRanges(ranges: readonly IdRange[]): Sql {
  return join(
    ranges.map(([first, last]) => raw(`v.id BETWEEN ${first} AND ${last}`)),
    " OR ",
  );
}

/** Those of the ordered `ranges` that hold a row. `find` lists the first ids in some of them. */
export async function occupied(
  ranges: readonly IdRange[],
  find: (ranges: readonly IdRange[], limit: number) => Promise<{ id: string }[]>,
): Promise<IdRange[]> {
  const found: IdRange[] = [];
  for (let next = 0; next < ranges.length;) {
    const rows = await find(ranges.slice(next), PAGE_SIZE);
    for (const id of rows.map((row) => BigInt(row.id))) {
      while (next < ranges.length && ranges[next][1] < id) next++;
      if (next < ranges.length && ranges[next][0] <= id) found.push(ranges[next++]);
    }
    if (rows.length < PAGE_SIZE) break;
  }
  return found;
}
