import type { EntityVersion } from "../../../entities/entity-version";
import { raw, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { andWhere, subjectQuery } from "../../read/history/version-query";
import { inSpan, positionOf, spanOf } from "../../store/reuses";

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
  for (const [record, id] of ofFirst) {
    const other = ofSecond.get(record) ?? 0n;
    const shared = id < other ? id : other;
    if (shared > newest) newest = shared;
  }
  return andWhere(subjectQuery(work, { model }), sql`v.id = ${String(newest)}`).getOne();
}

/** For each record whose changes have reached this one, the id of the last of its versions that did. */
async function ancestry({ db }: WriteScope, model: Model, key: string): Promise<Map<string, bigint>> {
  const { store, entityType } = model;
  const reached = new Map<string, bigint>();
  const queue = [{ entityId: key, id: String(WHOLE_HISTORY) }];
  for (const { entityId, id } of queue) {
    // An earlier record with the same key has its own ancestors.
    const span = await spanOf(db, model, entityId, id);
    const record = JSON.stringify([entityId, span.from]);
    if (BigInt(id) <= (reached.get(record) ?? 0n)) continue;
    reached.set(record, BigInt(id));
    // An inherited copy stands for the version that it copies.
    const sources = await db.rows<{ entity_id: string; id: string }>(sql`
      SELECT source.entity_id, ${raw(store.dialect.asText("source.id"))} AS id
      FROM ${store.sql} v JOIN ${store.sql} source ON source.id = v.source_id AND source.entity_type = v.entity_type
      WHERE v.entity_type = ${entityType} AND v.entity_id = ${entityId} AND v.id <= ${id} AND ${inSpan(span, positionOf(store, "v"))}
        AND (v.inherited AND v.id = ${id} OR NOT v.inherited AND v.event IN ('branch', 'fork', 'merge'))
      ORDER BY source.id DESC`);
    for (const source of sources) queue.push({ entityId: source.entity_id, id: source.id });
  }
  return reached;
}
