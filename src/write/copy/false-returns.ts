import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { partOfMove } from "../../store/move-marks";
import { hasGeneratedKey } from "../../store/reuses";
import type { HistoryKey } from "../retention/lifetimes";
import { hasLeft } from "../retention/moved-history";

interface Move {
  from: HistoryKey;
  to: HistoryKey;
  /** The model of `to`, if it is versioned. */
  target: Model | undefined;
}

/** The deletion with which a key's history ends, if a move made it. */
interface Departure {
  entity_id: string;
  other_type: string | null;
  other_id: string | null;
  changeset_id: string;
  made: string;
}

/** The moves that reverse an earlier move key for key, but carry another record than that one did. */
export async function falseReturns<M extends Move>(work: WriteScope, moves: readonly M[]): Promise<Set<M>> {
  const found = new Set<M>();
  for (const [target, group] of grouped(moves, (move) => move.target)) {
    if (!target || !hasGeneratedKey(target)) continue;
    for (const page of pagesOf(group)) {
      const byKey = new Map(page.map((move) => [move.to.entityId, move]));
      for (const departure of await departures(work, target, [...byKey.keys()])) {
        const move = byKey.get(departure.entity_id)!;
        const { from, to } = move;
        if (departure.other_type !== from.entityType || departure.other_id !== from.entityId) continue;
        if (await hasLeft(work, to, from, { changesetId: departure.changeset_id, made: departure.made }))
          found.add(move);
      }
    }
  }
  return found;
}

function departures({ db }: WriteScope, { store, entityType }: Model, entityIds: string[]): Promise<Departure[]> {
  const other = (part: "entityType" | "entityId"): Sql => partOfMove(store, "v", "movedTo", part);
  return db.rows<Departure>(sql`
    SELECT v.entity_id, ${other("entityType")} AS other_type, ${other("entityId")} AS other_id, v.changeset_id,
      ${raw(store.dialect.asText("v.created_at"))} AS made
    FROM ${store.sql} v${store.access.byRecord}
    WHERE v.entity_type = ${entityType} AND v.entity_id IN (${join(entityIds.map((id) => sql`${id}`))})
      AND v.event = 'delete' AND NOT EXISTS (SELECT 1 FROM ${store.sql} later
        WHERE later.entity_type = v.entity_type AND later.entity_id = v.entity_id AND later.version > v.version
        LIMIT 1 OFFSET 0)`);
}
