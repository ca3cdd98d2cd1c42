import type { EntityVersion } from "../../entities/entity-version";
import type { State } from "../../entities/state";
import { VersioningError } from "../base/errors";
import type { Connection } from "../base/sql/connection";
import { PAGE_SIZE, pagesToLoad } from "../base/sql/pages";
import { join, raw, sql } from "../base/sql/sql";
import type { Model } from "../model/model";
import { storedStates } from "./patches";
import { idSql } from "./reuses";
import { loadedSize } from "./sizes";

/**
 * Locks versions that are about to be written back, and refuses if one was redacted or removed since it was loaded.
 * A deleted record has no row to lock, and a plain read can be older than a lock, so a call that races with `redact()`
 * or `purge()` may have loaded the values that those remove.
 */
export async function checkNotRedactedSince(
  db: Connection,
  model: Model,
  versions: readonly EntityVersion[],
): Promise<void> {
  const { store, entityType } = model;
  const { dialect } = store;
  const columns = raw(
    `${dialect.asText("v.id")} AS id, ${dialect.asText("v.state")} AS state, v.entity_id, v.base_version`,
  );
  const sizes = versions.map(({ state }) => loadedSize(state));
  for (const page of pagesToLoad(versions, sizes, PAGE_SIZE)) {
    const ids = page.map(({ id }) => id);
    type Row = { id: string; state: string; entity_id: string; base_version: number | null };
    let rows = await db.rows<Row>(store.access.byId(ids).lock(columns));
    // Row security may let a role read a version that it may not lock.
    if (rows.length < ids.length && !dialect.locksGaps) {
      rows = await db.rows<Row>(sql`SELECT ${columns} FROM ${store.sql} v WHERE v.id IN (${join(ids.map(idSql))})`);
    }
    const patches = rows.filter((row) => row.base_version !== null);
    const named = patches.map((row) => ({ entityType, entityId: row.entity_id, version: row.base_version! }));
    const bases = new Map((await storedStates(db, store, named, true)).map((base, at) => [patches[at].id, base]));
    const states = new Map(
      rows.map(({ id, state }) => [id, model.upgrade({ ...bases.get(id), ...(JSON.parse(state) as State) })]),
    );
    for (const { id, entityId, state } of page) {
      const current = states.get(id);
      if (current && Object.keys(state).every((key) => key in current)) continue;
      throw new VersioningError(
        "CONFLICT",
        `The history of ${model.describe(entityId)} was ${current ? "redacted" : "erased or pruned"} after this ` +
          `transaction began to read. Try again.`,
      );
    }
  }
}
