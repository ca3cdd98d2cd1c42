import type { EntityTarget, ObjectLiteral, SelectQueryBuilder } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { redirectedBuilder, type TableUse } from "../../base/typeorm/redirected-builder";
import { readingWhole } from "../../base/typeorm/whole-reads";
import type { CallScope } from "../../capture/entry/scope";
import type { VersionStore } from "../../model/version-store";
import { handoverAmong, rowSeenBy, versionOfTenant } from "../../store/tenant-scope";

// A tenant's builders read derived tables that hold only its part. No condition, join or subquery gets past that.

/** What a builder of this scope reads in place of a table; `undefined` if that is the table itself. */
export function tenantRows({ runtime, tenant }: CallScope, { path, alias }: TableUse): { rows: Sql } | undefined {
  const table = tenant === undefined ? undefined : runtime.catalog.tableAt(path);
  if (!table) return undefined;
  const store = runtime.stores.find(({ metadata }) => runtime.catalog.tableOf(metadata) === table);
  if (!store) return table.tenant && { rows: sql`SELECT * FROM ${table.sql} WHERE ${rowSeenBy(table, tenant)}` };

  const models = runtime.catalog.models.filter((model) => model.store === store);
  const previous = sql`CASE WHEN ${handoverAmong(models, alias)} THEN NULL ELSE ${raw(alias)}.previous END AS previous`;
  const columns = table.columns.map((column) => (column.name === "previous" ? previous : column.sql));
  // Under the outer alias, so that `withIndexHint()` puts its hint here.
  return { rows: sql`SELECT ${join(columns)} FROM ${store.sql} ${raw(alias)} WHERE ${versionOfTenant(tenant, alias)}` };
}

/** A builder over the tenant's part of a version table. It only reads. */
export function tenantQuery(scope: CallScope, store: VersionStore, alias: string): SelectQueryBuilder<EntityVersion> {
  return tenantBuilder<EntityVersion>(scope, store.target, alias);
}

/** A builder over any entity, to which the rows of other tenants do not exist. It only reads. */
export function tenantBuilder<T extends ObjectLiteral>(
  scope: CallScope,
  target: EntityTarget<T>,
  alias: string,
): SelectQueryBuilder<T> {
  const { manager } = scope;
  const builder = redirectedBuilder(dataSourceOf(manager), manager.queryRunner, {
    call: "a tenant's createQueryBuilder()",
    rowsOf: (use) => tenantRows(scope, use),
    lacks: () => false,
    isPast: () => false,
    correctionsOf: () => [],
    send: (_runner, query) => query(),
    explain: (error) => error,
  });
  return readingWhole(builder.select(alias).from<T>(target, alias));
}

/** Refuses versions that a caller has loaded elsewhere, unless they are the tenant's. */
export function checkOwnVersions({ tenant }: CallScope, versions: readonly EntityVersion[]): void {
  if (tenant === undefined || versions.every(({ tenantKey }) => tenantKey === tenant)) return;
  throw new VersioningError(
    "VERSION_NOT_FOUND",
    `Tenant ${tenant} has no such version. Pass one that its repository has loaded, with "tenantKey" selected.`,
  );
}
