import { type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import { otherTenant } from "../../model/tenant";
import { noSuchChangeset } from "../../read/history/when";
import { CHANGED_ROW } from "../../store/partial-changesets";
import { handoverAmong, versionOfTenant } from "../../store/tenant-scope";

/** A tenant sees only its part of a changeset, and half of a transaction must not be reversed. */
export async function checkOwnChangeset({ db, runtime, tenant }: WriteScope, id: string): Promise<void> {
  if (tenant === undefined) return;
  const holds = async (condition: Sql): Promise<boolean> => {
    for (const store of runtime.stores) {
      const query = sql`SELECT 1 AS one FROM ${store.sql} v WHERE v.changeset_id = ${id} AND ${condition} LIMIT 1`;
      if ((await db.rows(query)).length > 0) return true;
    }
    return false;
  };
  const isOwn = versionOfTenant(tenant);
  if (!(await holds(sql`${isOwn} AND NOT v.inherited`))) throw noSuchChangeset(id);
  const isForeign = sql`v.tenant_key IS NULL OR NOT ${isOwn} OR ${handoverAmong(runtime.catalog.models)}`;
  if (await holds(sql`${CHANGED_ROW} AND (${isForeign})`)) {
    throw otherTenant(tenant, `undo changeset ${id}, which also changed rows that were not its own`);
  }
}
