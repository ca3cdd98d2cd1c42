import { pagesOf } from "../../base/sql/pages";
import { NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Dialect } from "../../model/dialect";
import type { Statement } from "../../model/statement";
import { columnList } from "./tuples";

/**
 * Conditions that together find the rows whose `target` columns equal what an insert brings for its `source` columns.
 * `complete` is false if some of those values are left to the database.
 */
export function matchIncoming(
  among: Dialect["among"],
  { incoming, prefix = NOTHING }: Statement,
  source: readonly Column[],
  target = source,
): { conditions: Sql[]; complete: boolean } {
  if (!incoming) return { conditions: [], complete: false };
  if ("query" in incoming) {
    const places = source.map(({ name }) => incoming.columns.indexOf(name));
    if (places.includes(-1)) return { conditions: [], complete: false };
    const names = (indexes: number[]): Sql => raw(indexes.map((index) => `c${index}`).join(", "));
    const query = sql`WITH incoming(${names([...incoming.columns.keys()])}) AS (${incoming.query})
      SELECT ${names(places)} FROM incoming`;
    return {
      conditions: [sql`(${columnList(target)}) IN (${prefix}SELECT * FROM (${query}) incoming)`],
      complete: true,
    };
  }
  const tuples: Sql[][] = [];
  for (let row = 0; row < incoming.count; row++) {
    const tuple = source.map((column) => incoming.value(row, column)?.sql);
    if (tuple.every((value) => value !== undefined)) tuples.push(tuple);
  }
  return {
    conditions: [...pagesOf(tuples)].map((page) => among(target, page)),
    complete: tuples.length === incoming.count,
  };
}
