import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, sql } from "../base/sql/sql";
import type { Catalog } from "../model/catalog";
import type { Model } from "../model/model";
import type { ForeignKey } from "../model/table";
import { storesOf } from "./partial-changesets";
import { rebase } from "./rebase";
import { referredTo, referrersOf } from "./references";
import { dropUnneededNotes, keepAsNotes, markMovesBack } from "./reuse-notes";
import { deleteVersions, type LockedVersion } from "./version-rows";

/**
 * Deletes locked versions of locked records, given in the order of their numbers, and keeps the others readable.
 * `heads` has the records' latest numbers where the operation has just written them, and `unpatched` promises that no
 * version is a patch on these.
 */
export async function removeVersions(
  db: Connection,
  catalog: Catalog,
  model: Model,
  versions: readonly LockedVersion[],
  { heads, unpatched }: { heads?: ReadonlyMap<string, number>; unpatched?: boolean } = {},
): Promise<void> {
  if (!unpatched) await rebase(db, model, versions, heads ?? (await latestNumbers(db, model, versions)));
  await markMovesBack(db, model, versions);
  await deleteVersions(db, model.store, await keepAsNotes(db, model, versions));
  await dropUnneededNotes(db, model, versions, storesOf(catalog));
}

/** By a version's id, a relation through which some row refers to it. */
export async function referencesTo(
  db: Connection,
  catalog: Catalog,
  { store }: Pick<Model, "store">,
  versions: readonly { id: string }[],
): Promise<Map<string, ForeignKey>> {
  const references = new Map<string, ForeignKey>();
  for (const key of referrersOf(catalog, store)) {
    for (const page of pagesOf(versions)) {
      const rows = await db.rows<{ id: string }>(sql`
        SELECT ${raw(store.dialect.asText("v.id"))} AS id FROM ${store.sql} v
        WHERE v.id IN (${join(page.map(({ id }) => sql`${id}`))}) AND ${referredTo(store, [key], "v")}`);
      for (const { id } of rows) references.set(id, key);
    }
  }
  return references;
}

async function latestNumbers(
  db: Connection,
  { store, entityType, options }: Model,
  versions: readonly LockedVersion[],
): Promise<Map<string, number>> {
  const numbers = new Map<string, number>();
  for (const page of pagesOf(new Set(versions.map(({ entityId }) => entityId)))) {
    for (const [entityId, head] of await store.heads(db, entityType, page)) {
      if (options.storage === "diff") await store.access.confirmHead?.(db, head.id);
      numbers.set(entityId, head.version);
    }
  }
  return numbers;
}
