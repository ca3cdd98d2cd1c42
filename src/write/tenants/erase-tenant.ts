import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import { checkChoice } from "../../base/options-check";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, reading, transact, type WriteScope } from "../../capture/entry/scope";
import { announceRemoved } from "../../capture/session/announce";
import type { Model } from "../../model/model";
import { tenantOf } from "../../model/tenant";
import type { VersionStore } from "../../model/version-store";
import { lockRecords } from "../../read/history/live-record";
import { deletePartsOfAll } from "../../store/draft-parts";
import { noteRemoval } from "../../store/partial-changesets";
import { referredTo, referrersOf } from "../../store/references";
import { removeVersions } from "../../store/remove";
import { idSql } from "../../store/reuses";
import { rewriteVersions } from "../../store/rewrite";
import { handoverAmong, versionOfTenant } from "../../store/tenant-scope";
import { deleteVersions, lockVersions } from "../../store/version-rows";
import { batchesOf, type BatchOptions, checkBatchOptions, type KeyPager, totalOf } from "../batches";
import type { EraseOptions } from "../retention/erase";
import { fillTenants } from "./fill-tenants";

/** The options of `eraseTenant()`. */
export interface EraseTenantOptions extends EraseOptions, BatchOptions {}

interface Found {
  id: string;
  entity_type: string;
  entity_id: string;
}

/** Deletes all that history holds of a tenant, a batch at a time. `scope` sees all tenants. */
export async function eraseTenant(
  scope: CallScope,
  tenant: string,
  options: EraseTenantOptions = {},
): Promise<{ erased: number }> {
  checkBatchOptions("eraseTenant()", options, ["force"]);
  checkChoice("eraseTenant()", "force", options.force, [true, false]);
  const { stores, catalog } = scope.runtime;
  // Versions that have not been given their tenant would stay behind unnoticed.
  await fillTenants(scope, catalog.models, { batchSize: options.batchSize, signal: options.signal });
  for (const store of stores) await checkErasable(scope, store, tenant, options);
  let erased = 0;
  for (const store of stores) {
    const versions = pagerOf(store, versionOfTenant(tenant));
    for await (const batch of batchesOf(scope, { entityType: store.metadata.tableName }, options, versions)) {
      erased += await transact(scope, (work) => eraseBatch(work, store, tenant, batch, options));
    }
  }
  for (const model of catalog.models) await clearHandovers(scope, model, tenant, options);
  return { erased };
}

async function checkErasable(
  scope: CallScope,
  store: VersionStore,
  tenant: string,
  { force }: EraseOptions,
): Promise<void> {
  const own = versionOfTenant(tenant);
  if (!force && (await holds(scope, store, sql`${own} AND v.pinned`))) throw isPinned(tenant);
  for (const key of referrersOf(scope.runtime.catalog, store)) {
    if (!(await holds(scope, store, sql`${own} AND ${referredTo(store, [key], "v")}`))) continue;
    throw new VersioningError(
      "STILL_REFERENCED",
      `Cannot erase tenant ${tenant}: a row of ${key.child.entityName} refers to one of its versions. Change that first.`,
    );
  }
}

function isPinned(tenant: string): VersioningError {
  const problem = `Cannot erase tenant ${tenant}: some of its versions are pinned. Unpin them, or pass force: true.`;
  return new VersioningError("PROTECTED_VERSION", problem);
}

async function eraseBatch(
  work: WriteScope,
  store: VersionStore,
  tenant: string,
  batch: readonly Found[],
  { force }: EraseOptions,
): Promise<number> {
  const { db, runtime, operation } = work;
  let erased = 0;
  for (const [entityType, own] of grouped(batch, (row) => row.entity_type)) {
    const known = runtime.catalog.modelOfType(entityType);
    const model = known?.store === store ? known : undefined;
    if (model) await lockRecords(work, model, [...new Set(own.map((row) => row.entity_id))]);
    const rows = await lockVersions(
      db,
      store,
      own.map(({ id }) => id),
    );
    if (!force && rows.some(({ pinned }) => pinned)) throw isPinned(tenant);
    const versions = rows.filter(({ version }) => version > 0);
    await deletePartsOfAll(db, runtime.catalog, store, rows);
    await noteRemoval(db, runtime.catalog, store, versions);
    await deleteVersions(db, store, model ? rows.filter(({ version }) => version === 0) : rows);
    // Both sides of its moves go, so they need no notes.
    const leaving = versions.map((each) => ({ ...each, isSideOfMove: false }));
    if (model) await removeVersions(db, runtime.catalog, model, leaving);
    announceRemoved(operation, "erased", entityType, versions);
    erased += versions.length;
  }
  return erased;
}

/** The version with which a row left the tenant is another's. Of what it replaced, only the tenant's key stays. */
async function clearHandovers(scope: CallScope, model: Model, tenant: string, { signal }: BatchOptions): Promise<void> {
  const { store, table } = model;
  if (!table.tenant) return;
  const kept = model.namesOf(table.tenant.name);
  const handovers = pagerOf(store, sql`${handoverAmong([model])} AND ${replacesTenant(model, tenant)}`);
  for await (const batch of batchesOf(scope, model, { signal }, handovers)) {
    for (const page of pagesOf(batch)) {
      await transact(scope, ({ db }) =>
        rewriteVersions(db, store, sql`v.id IN (${join(page.map(({ id }) => idSql(id)))})`, ({ state, previous }) => ({
          state,
          previous:
            tenantOf(model, model.upgrade(previous!)) === tenant
              ? Object.fromEntries(Object.entries(previous!).filter(([name]) => kept.includes(name)))
              : previous,
        })),
      );
    }
  }
}

/** The condition that the row of the version `v` was the tenant's before it. */
function replacesTenant(model: Model, tenant: string): Sql {
  const { table } = model;
  const texts = model.namesOf(table.tenant!.name).map((name) => table.dialect.states.memberText("v.previous", name));
  return sql`v.entity_type = ${model.entityType} AND (${join(
    texts.map((text) => sql`${raw(text)} = ${tenant}`),
    " OR ",
  )})`;
}

async function holds(scope: CallScope, store: VersionStore, condition: Sql): Promise<boolean> {
  const query = sql`SELECT 1 AS one FROM ${store.sql} v WHERE ${condition} LIMIT 1`;
  return (await reading(scope, (db) => db.rows(query), "master")).length > 0;
}

function pagerOf(store: VersionStore, condition: Sql): KeyPager<Found> {
  const matching = sql`FROM ${store.sql} v WHERE ${condition}`;
  return {
    count: (scope) => totalOf(scope, sql`SELECT COUNT(*) AS total ${matching}`),
    next(scope, last, size) {
      const query = sql`SELECT ${raw(store.dialect.asText("v.id"))} AS id, v.entity_type, v.entity_id ${matching}
        AND v.id > ${idSql(last?.id ?? "0")} ORDER BY v.id LIMIT ${raw(String(size))}`;
      return reading(scope, (db) => db.rows<Found>(query), "master");
    },
  };
}
