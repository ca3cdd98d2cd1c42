import { ALL_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { lockRow } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import { MAX_VERSION } from "../../store/numbers";
import { storedStates } from "../../store/patches";
import { rewriteVersions } from "../../store/rewrite";

/** Of the rows `v` of one record, those that hold the redacted values. */
export interface Holders {
  entityId: string;
  record: Sql;
  among: Sql;
}

/** With diff storage, a branch's own versions may take values from an inherited copy that is about to lose them. */
export async function keepInOtherPatches(
  { db }: WriteScope,
  model: Model,
  holders: Holders,
  keys: string[],
): Promise<void> {
  const { store, entityType } = model;
  const { entityId, record, among } = holders;
  const others = sql`${record} AND NOT (${among})`;
  const bases = await db.rows<{ version: number }>(sql`
    SELECT v.version FROM ${store.sql} v WHERE ${record} AND ${among}
      AND v.version IN (SELECT v.base_version FROM ${store.sql} v WHERE ${others})`);
  for (const { version } of bases) {
    const [base] = await storedStates(db, store, [{ entityType, entityId, version }], true);
    const taken = Object.fromEntries(Object.entries(base).filter(([key]) => keys.includes(key)));
    await rewriteVersions(db, store, sql`${others} AND v.base_version = ${version}`, ({ state, previous }) => ({
      state: { ...taken, ...state },
      previous,
    }));
  }
}

/** The record's own rows, and the copies of them in its branches and in theirs. */
export async function* holdersOf(work: WriteScope, { model, entityId }: ResolvedRecord): AsyncGenerator<Holders> {
  const { db } = work;
  const { store, entityType } = model;
  const current = raw(store.dialect.currentRead);
  const rowsOf = (id: string): Sql => sql`v.entity_type = ${entityType} AND v.entity_id = ${id}`;
  // A copy keeps its number, so in any branch the record's versions are those up to a number.
  const lastCopied = new Map([[entityId, MAX_VERSION]]);
  for (const [id, last] of lastCopied) {
    const among = id === entityId ? ALL_ROWS : sql`v.inherited AND v.version <= ${last}`;
    yield { entityId: id, record: rowsOf(id), among };
    const branches = await db.rows<{ branch: string }>(sql`
      SELECT copied.entity_id AS branch FROM ${store.sql} v JOIN ${store.sql} copied ON copied.source_id = v.id
      WHERE ${rowsOf(id)} AND copied.entity_type = ${entityType} AND (copied.inherited OR copied.event = 'branch')${current}`);
    for (const branch of new Set(branches.map((row) => row.branch))) {
      if (lastCopied.has(branch)) continue;
      // Waits for a branch that is being taken from this one.
      await lockRow(work, model.table, model.rowOfId(branch), model.key);
      const [own] = await db.rows<{ version: number }>(sql`
        SELECT v.version FROM ${store.sql} v WHERE ${rowsOf(branch)} AND v.version > 0 AND NOT v.inherited
        ORDER BY v.version LIMIT 1${current}`);
      lastCopied.set(branch, Math.min(last, own ? own.version - 1 : last));
    }
  }
}
