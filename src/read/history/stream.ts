import type { EntityVersion } from "../../../entities/entity-version";
import { PAGE_SIZE, pagesToLoad } from "../../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import { withIndexHint } from "../../base/typeorm/index-hint";
import { type CallScope, explained, reading } from "../../capture/entry/scope";
import type { VersionStore } from "../../model/version-store";
import { idSql } from "../../store/reuses";
import { versionSizes } from "../../store/sizes";
import { isBelow, placeOf } from "../../store/time-order";
import { andWhere, fetchVersions, tableQuery, type VersionQuery } from "./version-query";

export interface StreamOptions {
  /** Default: `"id"`. The numbers order the versions of one record. Times order them only newest first. */
  by?: "id" | "version" | "createdAt";
  descending?: boolean;
  skip?: number;
  take?: number;
  /** For a caller that is likely to stop early: how many to look for at first. */
  expected?: number;
  /** An index hint, which a copy of a builder does not keep. */
  hint?: Sql;
}

/** The versions that a builder finds, in pages that are limited in number and in size. */
export async function* versionPages(
  scope: CallScope,
  store: VersionStore,
  query: VersionQuery,
  {
    by = "id",
    descending = false,
    skip = 0,
    take = Infinity,
    expected = PAGE_SIZE,
    hint = NOTHING,
  }: StreamOptions = {},
): AsyncGenerator<EntityVersion[]> {
  let last: Pick<EntityVersion, "id" | "version" | "createdAt"> | undefined;
  for (let [left, batch] = [take, Math.min(expected, PAGE_SIZE)]; left > 0; batch = Math.min(batch * 4, PAGE_SIZE)) {
    const limit = Math.min(left, batch);
    const next = withIndexHint(query.clone(), hint).orderBy(`v.${by}`, descending ? "DESC" : "ASC");
    if (by === "createdAt") next.addOrderBy("v.id", "DESC");
    if (last && by === "createdAt") andWhere(next, isBelow(store, placeOf(last, true)));
    else if (last) andWhere(next, sql`v.${raw(by)} ${raw(descending ? "<" : ">")} ${idSql(String(last[by]))}`);
    else next.offset(skip || undefined);
    const ids = await idsOf(scope, store, next.limit(limit));
    const sizes = ids.length > 1 ? await reading(scope, (db) => versionSizes(db, store, ids)) : [];

    let isComplete = true;
    for (const wanted of pagesToLoad(ids, sizes)) {
      const page = await loadByIds(scope, store, wanted);
      // One was removed meanwhile, or this replica does not have it yet. Listing them again tells which.
      const missing = wanted.findIndex((id, index) => page[index]?.id !== id);
      isComplete = missing === -1;
      if (!isComplete) page.length = missing;
      if (page.length > 0) {
        const { id, version, createdAt } = page.at(-1)!;
        [last, left] = [{ id, version, createdAt }, left - page.length];
        yield page;
      }
      if (!isComplete) break;
    }
    if (isComplete && ids.length < limit) return;
  }
}

/** The ids of the versions that a builder finds. It is left selecting only those. */
export async function idsOf(scope: CallScope, { dialect }: VersionStore, query: VersionQuery): Promise<string[]> {
  const rows = await explained(scope, query.select(dialect.asText("v.id"), "found").getRawMany<{ found: string }>());
  return rows.map(({ found }) => String(found));
}

/** Those of these versions that still exist, in the order of `ids`. */
export async function loadByIds(
  scope: CallScope,
  store: VersionStore,
  ids: readonly string[],
): Promise<EntityVersion[]> {
  const query = andWhere(tableQuery(scope, store), sql`v.id IN (${join(ids.map(idSql))})`);
  const byId = new Map((await fetchVersions(scope, query)).map((version) => [version.id, version]));
  return ids.flatMap((id) => byId.get(id) ?? []);
}
