import type { State, StoredValue } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, sql } from "../../base/sql/sql";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import { tenantOf } from "../../model/tenant";
import { lockRecords } from "../../read/history/live-record";
import { isInternalNote, isNoInternalNote } from "../../store/notes";
import { storedStates } from "../../store/patches";
import { hasGeneratedKey } from "../../store/reuses";
import { readByKeys } from "../../store/table-rows";
import { updateVersions } from "../../store/version-rows";
import { batchesOf, type BatchOptions, checkBatchOptions, recordIds } from "../batches";

/** What `fillTenants()` did. */
export interface FillTenantsResult {
  /** Versions, drafts and notes that got a tenant. */
  filled: number;
  /** Those whose tenant neither their record's history nor its row tells. They belong to none. */
  unknown: number;
}

/** A row of the version table, with only the tenant's column in its states. */
interface Stored {
  id: string;
  entityId: string;
  version: number | null;
  baseVersion: number | null;
  event: string;
  tenantKey: string | null;
  state: State;
  previous: State;
}

/** Gives a tenant to the versions that were made without the option `tenant`. */
export async function fillTenants(
  scope: CallScope,
  models: readonly Model[],
  options: BatchOptions = {},
): Promise<FillTenantsResult> {
  checkBatchOptions("fillTenants()", options);
  const result = { filled: 0, unknown: 0 };
  for (const model of models.filter(({ table }) => table.tenant)) {
    const unfilled = sql`tenant_key IS NULL AND ${isNoInternalNote("v")}`;
    for await (const entityIds of batchesOf(scope, model, options, {
      ...recordIds(model, undefined, unfilled),
      sizes: undefined,
    })) {
      const counts = await transact(scope, async (work) => {
        const pages = [];
        for (const page of pagesOf(entityIds)) pages.push(await fillRecords(work, model, page));
        return pages;
      });
      for (const { filled, unknown } of counts) {
        result.filled += filled;
        result.unknown += unknown;
      }
    }
  }
  return result;
}

async function fillRecords(work: WriteScope, model: Model, entityIds: string[]): Promise<FillTenantsResult> {
  const { db } = work;
  const { table, store, key, entityType } = model;
  const column = table.tenant!;
  await lockRecords(work, model, entityIds);
  const keys = entityIds.map((id) => model.rowOfId(id));
  const rows = await readByKeys(db, table, keys, { by: key, columns: [...new Set([...key, column])] });
  const live = new Map(rows.map((row) => [model.idOf(row), row]));

  const found: { row: Stored; state: State | undefined }[] = [];
  for (const [entityId, own] of grouped(await readStored(work, model, column, entityIds), (row) => row.entityId)) {
    found.push(...withTenants(model, column, own, live.get(entityId)).filter(({ row }) => row.tenantKey === null));
  }
  const result = { filled: 0, unknown: found.filter(({ state }) => !state).length };
  for (const [tenant, group] of grouped(found, ({ state }) => (state ? tenantOf(model, state) : null))) {
    if (tenant === null) continue;
    await updateVersions(
      db,
      store,
      group.map(({ row }) => row),
      sql`tenant_key = ${tenant}`,
    );
    result.filled += group.length;
  }
  // A patch that holds the tenant rests on a version of another one.
  for (const { row } of found.filter(({ row }) => row.baseVersion !== null && column.name in row.state)) {
    const keys = [row.baseVersion!, row.version!].map((version) => ({ entityType, entityId: row.entityId, version }));
    const [base, patch] = await storedStates(db, store, keys, true);
    await updateVersions(db, store, [row], sql`state = ${JSON.stringify({ ...base, ...patch })}, base_version = NULL`);
  }
  return result;
}

/**
 * The rows of one key, each with a state that names its tenant. One from before that column existed, or was versioned,
 * takes the first tenant that its record is known to have had after it.
 */
function withTenants(
  model: Model,
  { name }: Column,
  rows: readonly Stored[],
  live: State | undefined,
): { row: Stored; state: State | undefined }[] {
  const byNumber = new Map(rows.map((row) => [row.version, row]));
  const newestFirst = rows.toSorted((first, second) =>
    first.version && second.version ? second.version - first.version : Number(BigInt(second.id) - BigInt(first.id)),
  );
  const naming = (...states: (State | undefined)[]): State | undefined => states.find((each) => each && name in each);
  let later = live;
  return newestFirst
    .map((row) => {
      const { version, baseVersion, event, previous } = row;
      // Whatever has had the key since may be another tenant's.
      if (event === "delete" || event === "reuse") later = undefined;
      const base = baseVersion === null ? undefined : byNumber.get(baseVersion)?.state;
      const state = naming(version === null ? previous : undefined, row.state, base, later);
      if (version !== null) {
        const isFirst = hasGeneratedKey(model) && (event === "create" || event === "fork");
        later = isFirst ? undefined : naming(previous, state);
      }
      return { row, state };
    })
    .filter(({ row }) => !isInternalNote(row));
}

async function readStored({ db }: WriteScope, model: Model, column: Column, entityIds: string[]): Promise<Stored[]> {
  const { store, entityType } = model;
  const { dialect } = store;
  const names = model.namesOf(column.name);
  const members = ["state", "previous"].flatMap((side) =>
    names.map((name, at) => raw(`${dialect.asText(dialect.states.member(`v.${side}`, name))} AS ${side}_${at}`)),
  );
  const rows = await db.rows<Record<string, string | null>>(sql`
    SELECT ${raw(dialect.asText("v.id"))} AS id, v.entity_id, v.version, v.base_version, v.event, v.tenant_key, ${join(members)}
    FROM ${store.sql} v${store.access.byRecord}
    WHERE v.entity_type = ${entityType} AND v.entity_id IN (${join(entityIds.map((id) => sql`${id}`))})`);
  return rows.map((row) => {
    const [state, previous] = ["state", "previous"].map((side) => {
      const entries = names.flatMap((name, at) => {
        const json = row[`${side}_${at}`];
        return json ? [[name, JSON.parse(json) as StoredValue] as const] : [];
      });
      return model.upgrade(Object.fromEntries(entries));
    });
    const [version, baseVersion] = [row.version, row.base_version].map((each) => (each === null ? null : Number(each)));
    return {
      id: row.id!,
      entityId: row.entity_id!,
      event: row.event!,
      tenantKey: row.tenant_key,
      version,
      baseVersion,
      state,
      previous,
    };
  });
}
