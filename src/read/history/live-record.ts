import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { join, raw, sql } from "../../base/sql/sql";
import { embed } from "../../base/typeorm/named-parameters";
import { uncachedBuilder } from "../../base/typeorm/uncached";
import type { CallScope, WriteScope } from "../../capture/entry/scope";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import type { Table } from "../../model/table";
import { idAt, spanOf } from "../../store/reuses";
import { addLinks, readByKeys } from "../../store/table-rows";
import { rowSeenBy } from "../../store/tenant-scope";
import { loadsTenantsEagerly, unloadCutRelations } from "./eager-relations";
import type { ResolvedRecord } from "./record";
import { tenantBuilder } from "./tenant-tables";

/**
 * The entity as `findOne()` gives it, soft-deleted or not. It is found by its key in stored form, which may be more
 * exact than the entity's: a Date has no microseconds.
 */
export async function loadEntity(
  scope: CallScope,
  table: Table,
  key: State,
  by = table.primary,
): Promise<ObjectLiteral | null> {
  const { target, name } = table.metadata;
  const { manager, runtime, tenant } = scope;
  const find = (builder: SelectQueryBuilder<ObjectLiteral>): Promise<ObjectLiteral | null> => {
    const query = builder.setFindOptions({ withDeleted: true });
    const tests = by.map((column) => sql`${raw(query.escape(name))}.${column.sql} = ${column.bind(key[column.name])}`);
    if (tenant !== undefined) tests.push(rowSeenBy(table, tenant, query.escape(name)));
    return query.andWhere(embed(query, join(tests, " AND "))).getOne();
  };
  const whole = uncachedBuilder<ObjectLiteral>(manager, target, name);
  if (tenant === undefined || !loadsTenantsEagerly(runtime.catalog, table.metadata)) return find(whole);
  const own = await find(tenantBuilder<ObjectLiteral>(scope, target, name));
  const all = own && (await find(whole.callListeners(false)));
  if (own && all) unloadCutRelations(table.metadata, own, all);
  return own;
}

export function loadRecord(scope: CallScope, { model, entityId }: ResolvedRecord): Promise<ObjectLiteral | null> {
  return loadEntity(scope, model.table, model.rowOfId(entityId), model.key);
}

/**
 * Locks a record's row, if it has one. Its key may have gone to another record since it was resolved, so the record is
 * returned as it is under that lock.
 */
export async function lockRecord(
  work: WriteScope,
  record: ResolvedRecord,
): Promise<{ record: ResolvedRecord; live: State | undefined }> {
  const { model, entityId } = record;
  if (record.superseded) return { record, live: undefined };
  const live = await lockRow(work, model.table, model.rowOfId(entityId), model.key);
  const span = record.span && (await spanOf(work.db, model, entityId, idAt(record.span.from ?? "0")));
  return span?.until ? { record: { ...record, span, superseded: true }, live: undefined } : { record, live };
}

/** Locks a row, and reads all of its columns and links. */
export async function lockRow(
  work: WriteScope,
  table: Table,
  key: State,
  by: Column[] = table.primary,
): Promise<State | undefined> {
  const { db } = work;
  const { dialect, columns } = table;
  // On MySQL, locking a row that is not there would block the insert of its neighbours.
  if (dialect.locksGaps && (await readByKeys(db, table, [key], { by, columns: by })).length === 0) return undefined;
  const rows = await readByKeys(db, table, [key], { by, columns, locking: dialect.lock("values") });
  await addLinks(db, work.runtime.catalog.linksOf(table), rows);
  return rows[0];
}

/** Locks the rows of those of these records that have one, which keeps others from adding to their histories. */
export async function lockRecords({ db }: WriteScope, model: Model, entityIds: readonly string[]): Promise<void> {
  const { table, key: by } = model;
  const keys = entityIds.map((entityId) => model.rowOfId(entityId));
  const present = table.dialect.locksGaps ? await readByKeys(db, table, keys, { by, columns: by }) : keys;
  await readByKeys(db, table, present, { by, columns: by, locking: table.dialect.lock("values") });
}

/** The error of a call that needs a row. `action` completes "Cannot … Post 7". */
export function noRow({ model, entityId }: ResolvedRecord, action: string): VersioningError {
  return new VersioningError(
    "RECORD_NOT_FOUND",
    `Cannot ${action} ${model.describe(entityId)}: it has no row. Save it first, or bring it back with revert().`,
  );
}
