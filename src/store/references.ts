import { join, NO_ROWS, NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import type { Catalog } from "../model/catalog";
import type { ForeignKey } from "../model/table";
import type { VersionStore } from "../model/version-store";

// `OFFSET 0` keeps PostgreSQL from reading the whole other table into a hash.
const ONE_LOOKUP = raw(" LIMIT 1 OFFSET 0");

/** The relations by which entities point at the versions of a table. */
export function referrersOf(catalog: Catalog, store: VersionStore): ForeignKey[] {
  return catalog.tableOf(store.metadata)?.referrers ?? [];
}

/** The condition that a row refers, by one of `keys`, to the version under `alias`. */
export function referredTo(keys: readonly ForeignKey[], alias: string): Sql {
  const tests = keys.map(({ child, columns, referenced }) => {
    const pairs = columns.map((column, index) => sql`referrer.${column.sql} = ${raw(alias)}.${referenced[index].sql}`);
    return sql`EXISTS (SELECT 1 FROM ${child.sql} referrer WHERE ${join(pairs, " AND ")}${ONE_LOOKUP})`;
  });
  return tests.length > 0 ? sql`(${join(tests, " OR ")})` : NO_ROWS;
}

/** The condition that the version under `alias` is a branch, fork or merge, and so says where its record came from. */
export function joinsRecords(alias: string): Sql {
  return raw(`(${alias}.event IN ('branch', 'fork', 'merge') AND NOT ${alias}.inherited)`);
}

/** The condition that a row refers to the version under `alias`, or that a branch, fork or merge came from it. */
export function reliedOn(catalog: Catalog, store: VersionStore, alias: string): Sql {
  return sql`(${referredTo(referrersOf(catalog, store), alias)} OR EXISTS (SELECT 1 FROM ${store.sql} derived${store.access.bySource ?? NOTHING}
    WHERE derived.source_id = ${raw(alias)}.id AND ${joinsRecords("derived")}${ONE_LOOKUP}))`;
}
