import { NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import type { VersionStore } from "../model/version-store";

/** Ends a subquery that does not depend on the row, so that it runs first and its result is sent to each shard. */
export function apart({ access }: VersionStore): Sql {
  return access.isSharded ? raw(" OFFSET 0") : NOTHING;
}

/** The version table, for a query that joins it by anything but the record, and needs only the versions `v` that meet `needed`. */
export function gathered(store: VersionStore, needed: Sql): Sql {
  return store.access.isSharded ? sql`(SELECT * FROM ${store.sql} v WHERE ${needed}${apart(store)})` : store.sql;
}
