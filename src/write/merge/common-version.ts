import type { EntityVersion } from "../../../entities/entity-version";
import { raw, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { andWhere, subjectQuery } from "../../read/history/version-query";

const WHOLE_HISTORY = 2n ** 63n - 1n;

/**
 * The newest version that both records descend from through branches, forks and merges. A record's ids grow with its
 * history, so the newest such version is no ancestor of another.
 */
export async function commonVersion(
  work: WriteScope,
  model: Model,
  first: string,
  second: string,
): Promise<EntityVersion | null> {
  const [ofFirst, ofSecond] = [await ancestry(work, model, first), await ancestry(work, model, second)];
  let newest = 0n;
  for (const [entityId, id] of ofFirst) {
    const other = ofSecond.get(entityId) ?? 0n;
    const shared = id < other ? id : other;
    if (shared > newest) newest = shared;
  }
  return andWhere(subjectQuery(work, { model }), sql`v.id = ${String(newest)}`).getOne();
}

/** For each record whose changes have reached this one, the id of the last of its versions that did. */
async function ancestry(
  { db }: WriteScope,
  { store, entityType }: Model,
  entityId: string,
): Promise<Map<string, bigint>> {
  const reached = new Map([[entityId, WHOLE_HISTORY]]);
  const queue = [entityId];
  for (const record of queue) {
    const last = String(reached.get(record));
    // An inherited copy stands for the version that it copies.
    const sources = await db.rows<{ record: string; id: string }>(sql`
      SELECT source.entity_id AS record, ${raw(store.dialect.asText("MAX(source.id)"))} AS id
      FROM ${store.sql} v JOIN ${store.sql} source ON source.id = v.source_id AND source.entity_type = v.entity_type
      WHERE v.entity_type = ${entityType} AND v.entity_id = ${record} AND v.id <= ${last}
        AND (v.inherited AND v.id = ${last} OR NOT v.inherited AND v.event IN ('branch', 'fork', 'merge'))
      GROUP BY source.entity_id`);
    for (const source of sources) {
      if (BigInt(source.id) <= (reached.get(source.record) ?? 0n)) continue;
      reached.set(source.record, BigInt(source.id));
      queue.push(source.record);
    }
  }
  return reached;
}
