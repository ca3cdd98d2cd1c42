import { pagesOf, pagesToLoad } from "../../base/sql/pages";
import { join, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { type BatchOptions, recordIds, rowKeys, Walk } from "../batches";
import { disagreements, type ProblemKind } from "./disagreements";
import { withoutRow } from "./verify";

/** The ids of rows that have no version, and of records whose row is gone although their history does not say so. */
export interface Unmatched {
  untracked: string[];
  missing: string[];
}

/**
 * The quick part of `verify()`: it matches keys, compares no values and takes no lock. The search for each kind stops
 * once it has found `enough`.
 */
export async function findUnmatched(
  scope: CallScope,
  model: Model,
  enough: number,
  options: BatchOptions,
): Promise<Unmatched> {
  const [rows, records] = [rowKeys(model), recordIds(model)];
  const [rowPager, recordPager] = [
    { ...rows, sizes: undefined },
    { ...records, sizes: undefined },
  ];
  const walk = new Walk(scope, model.entityType, options, [rowPager, recordPager]);
  const having = async (kind: ProblemKind, entityIds: string[]): Promise<string[]> => {
    const found = entityIds.length > 0 ? await disagreements(scope, model, entityIds) : [];
    return found.filter((each) => each.kind === kind).map(({ entityId }) => entityId);
  };
  const found: Unmatched = { untracked: [], missing: [] };
  const confirm = async (kind: keyof Unmatched, suspects: string[]): Promise<boolean> => {
    if (suspects.length === 0) return false;
    for (const page of pagesToLoad(suspects, await records.sizes!(scope, suspects))) {
      // Without a lock, a write between two reads looks like a problem, but only once.
      found[kind].push(...(await having(kind, await having(kind, page))));
    }
    return found[kind].length >= enough;
  };

  for await (const keys of walk.over(rowPager)) {
    const entityIds = keys.map((key) => model.idOf(key));
    if (await confirm("untracked", await withoutVersions(scope, model, entityIds))) break;
  }
  for await (const entityIds of walk.over(recordPager)) {
    if (await confirm("missing", await withoutRow(scope, model, entityIds))) break;
  }
  return found;
}

async function withoutVersions(scope: CallScope, { store, entityType }: Model, entityIds: string[]): Promise<string[]> {
  const known = new Set<string>();
  for (const page of pagesOf(entityIds)) {
    const query = sql`SELECT DISTINCT entity_id FROM ${store.sql}
      WHERE entity_type = ${entityType} AND entity_id IN (${join(page.map((id) => sql`${id}`))}) AND version > 0`;
    for (const row of await reading(scope, (db) => db.rows<{ entity_id: string }>(query), "master"))
      known.add(row.entity_id);
  }
  return entityIds.filter((id) => !known.has(id));
}
