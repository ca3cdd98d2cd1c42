import type { Connection } from "../base/sql/connection";
import { ALL_ROWS, join, NO_ROWS, raw, type Sql, sql } from "../base/sql/sql";
import type { Column } from "../model/column";
import { suitsColumns } from "../model/given-key";
import type { Model } from "../model/model";
import { keyText, rowOfKeyText, type Table } from "../model/table";

// The conditions that confine a call to one tenant. Each holds for all rows where `tenant` is `undefined`.

/** The condition that the version under `alias` is the tenant's. */
export function versionOfTenant(tenant: string | undefined, alias = "v"): Sql {
  return tenant === undefined ? ALL_ROWS : sql`${raw(alias)}.tenant_key = ${tenant}`;
}

/** The condition that a row of an entity's table is the tenant's. */
export function rowOfTenant(table: Table, tenant: string | undefined, alias?: string): Sql {
  if (tenant === undefined) return ALL_ROWS;
  const column = table.tenant;
  if (!column) return NO_ROWS;
  // Databases are lenient: "042" and "42abc" would both find the rows of tenant 42.
  const row = rowOfKeyText([column], tenant);
  const value = suitsColumns([column], row) ? (column.fit(row[column.name]) ?? null) : null;
  if (value === null || keyText([value]) !== tenant || column.brokenLimit(value)) return NO_ROWS;
  if (column.isInteger && String(BigInt(tenant)) !== tenant) return NO_ROWS;
  return sql`${qualified(column, alias)} = ${column.bind(value)}`;
}

/** The condition that a row is no other tenant's. Those that belong to none, such as shared tags, meet it. */
export function rowSeenBy(table: Table, tenant: string | undefined, alias?: string): Sql {
  if (tenant === undefined || !table.tenant) return ALL_ROWS;
  return sql`(${rowOfTenant(table, tenant, alias)} OR ${qualified(table.tenant, alias)} IS NULL)`;
}

/** `isHandover()` for the version under `alias`, of any of these models. A draft is none. */
export function handoverAmong(models: readonly Model[], alias = "v"): Sql {
  const cases = models.flatMap((model) => {
    const { table, entityType } = model;
    const names = table.tenant ? model.namesOf(table.tenant.name) : [];
    return names.map(
      (name) =>
        sql`${raw(alias)}.entity_type = ${entityType} AND ${raw(table.dialect.states.has(`${alias}.previous`, name))}`,
    );
  });
  return cases.length > 0 ? sql`(${raw(alias)}.version > 0 AND (${join(cases, " OR ")}))` : NO_ROWS;
}

/** The same connection, on which `readRows()` finds no rows, and `lockVersions()` no versions, of other tenants. */
export function seenBy(db: Connection, tenant: string | undefined): Connection {
  if (tenant === undefined || db.tenant === tenant) return db;
  return {
    tenant,
    whole: db.whole ?? db,
    query: (statement) => db.query(statement),
    rows: (statement) => db.rows(statement),
    defer: (statement) => db.defer(statement),
    together: (first, second) => db.together(first, second),
    sendDeferred: db.sendDeferred?.bind(db),
  };
}

function qualified(column: Column, alias: string | undefined): Sql {
  return alias ? sql`${raw(alias)}.${column.sql}` : column.sql;
}
