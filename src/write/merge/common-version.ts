import type { EntityVersion } from "../../../entities/entity-version";
import { ALL_ROWS, join, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { andWhere, subjectQuery } from "../../read/history/version-query";
import { derivedVersions } from "../../store/references";
import { idAt, idSql, inSpan, positionColumn, positionOf, spanOf } from "../../store/reuses";

/** Beyond the position of any version. */
const WHOLE_HISTORY = 2n ** 192n;

/**
 * The newest version that both records descend from through branches, forks and merges. A version is newer than its
 * ancestors, so the newest such version is no ancestor of another.
 */
export async function commonVersion(
  work: WriteScope,
  model: Model,
  first: string,
  second: string,
): Promise<EntityVersion | null> {
  const [ofFirst, ofSecond] = [await ancestry(work, model, first), await ancestry(work, model, second)];
  const shared = [...ofFirst].flatMap(([record, position]) => {
    const other = ofSecond.get(record);
    return other === undefined ? [] : [idSql(idAt(String(position < other ? position : other)))];
  });
  if (shared.length === 0) return null;
  const query = andWhere(subjectQuery(work, { model }), sql`v.id IN (${join(shared)})`);
  if (model.store.access.idsOutOfOrder) query.orderBy("v.createdAt", "DESC");
  return query.addOrderBy("v.id", "DESC").limit(1).getOne();
}

/** For each record whose changes have reached this one, the position of the last of its versions that did. */
async function ancestry({ db }: WriteScope, model: Model, key: string): Promise<Map<string, bigint>> {
  const { store, entityType } = model;
  const reached = new Map<string, bigint>();
  const queue: { entity_id: string; position?: string }[] = [{ entity_id: key }];
  for (const { entity_id: entityId, position } of queue) {
    // An earlier record with the same key has its own ancestors.
    const span = await spanOf(db, model, entityId, position && idAt(position));
    const record = JSON.stringify([entityId, span.from]);
    const upTo = BigInt(position ?? WHOLE_HISTORY);
    if (reached.has(record) && upTo <= reached.get(record)!) continue;
    reached.set(record, upTo);
    const own = positionOf(store, "v");
    // An inherited copy stands for the version that it copies.
    const sources = await db.rows<{ entity_id: string; position: string }>(sql`
      SELECT source.entity_id, ${positionColumn(store, "source")}
      FROM ${derivedVersions(store, entityType)} v JOIN ${store.sql} source ON source.id = v.source_id AND source.entity_type = v.entity_type
      WHERE v.entity_type = ${entityType} AND v.entity_id = ${entityId} AND ${inSpan(span, own)}
        AND ${position ? sql`${own} <= ${idSql(position)}` : ALL_ROWS}
        AND (v.inherited AND v.id = ${idSql(idAt(position ?? "0"))}
          OR NOT v.inherited AND v.event IN ('branch', 'fork', 'merge'))
      ORDER BY source.id DESC`);
    for (const source of sources) queue.push(source);
  }
  return reached;
}
