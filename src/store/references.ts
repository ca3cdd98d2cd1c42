import { ALL_ROWS, join, NO_ROWS, NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import { columnList } from "../dialects/shared/tuples";
import type { Catalog } from "../model/catalog";
import type { ForeignKey } from "../model/table";
import type { VersionStore } from "../model/version-store";
import { apart, gathered } from "./shards";

// `OFFSET 0` keeps PostgreSQL from reading the whole other table into a hash.
const ONE_LOOKUP = raw(" LIMIT 1 OFFSET 0");

/** The relations by which entities point at the versions of a table. */
export function referrersOf(catalog: Catalog, store: VersionStore): ForeignKey[] {
  return catalog.tableOf(store.metadata)?.referrers ?? [];
}

/** The condition that a row refers, by one of `keys`, to the version under `alias`. */
export function referredTo(store: VersionStore, keys: readonly ForeignKey[], alias: string): Sql {
  const tests = keys.map(({ child, columns, referenced }) => {
    if (store.access.isSharded) {
      const own = join(referenced.map((column) => sql`${raw(alias)}.${column.sql}`));
      const areSet = join(
        columns.map((column) => sql`${column.sql} IS NOT NULL`),
        " AND ",
      );
      return sql`(${own}) IN (SELECT ${columnList(columns)} FROM ${child.sql} WHERE ${areSet}${apart(store)})`;
    }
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
  const joined = isSource(store, alias, joinsRecords("derived"));
  return sql`(${referredTo(store, referrersOf(catalog, store), alias)} OR ${joined})`;
}

/** The condition that the version under `alias` is the source of a version `derived` that meets `condition`. */
export function isSource(store: VersionStore, alias: string, condition = ALL_ROWS): Sql {
  const { isSharded, bySource = NOTHING } = store.access;
  const from = sql`FROM ${store.sql} derived${bySource} WHERE ${condition} AND derived.source_id`;
  return isSharded
    ? sql`(${raw(alias)}.id IN (SELECT derived.source_id ${from} IS NOT NULL${apart(store)}))`
    : sql`EXISTS (SELECT 1 ${from} = ${raw(alias)}.id${ONE_LOOKUP})`;
}

/** The version table, for a join of an entity's versions to their sources. Those may be on other shards. */
export function derivedVersions(store: VersionStore, entityType: string): Sql {
  return gathered(store, sql`v.entity_type = ${entityType} AND v.source_id IS NOT NULL`);
}
