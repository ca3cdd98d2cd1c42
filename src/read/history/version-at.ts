import { raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import { atNumber } from "../../dialects/version-access";
import { versionsOf } from "../../store/numbers";
import type { ResolvedRecord } from "./record";

// `createdAt` never decreases along a record's versions, so their numbers can be searched by time with no index on it.

/** The condition that a record's version `v` was made by `date`. */
export async function until(scope: CallScope, record: ResolvedRecord, date: Date): Promise<Sql> {
  const bound = await numberAfter(scope, record, date);
  return sql`v.version < ${bound} AND v.created_at <= ${scope.runtime.dialect.instant(date)}`;
}

/**
 * A number from which on all of a record's versions are later than `date`. It is the lowest such, or above it where
 * gaps in the numbers misled the search.
 */
async function numberAfter(scope: CallScope, { model, entityId }: ResolvedRecord, date: Date): Promise<number> {
  const { store } = model;
  const own = versionsOf(model, sql`${entityId}`);
  const middle = raw("(halving.low + (halving.size >> 1))");
  const probe = versionsOf(model, sql`${entityId}`, atNumber(store, middle));
  const isLater = sql`(SELECT k.created_at ${probe}) > ${store.dialect.instant(date)}`;
  // Each row stands for the `size` numbers from `low` on; all that are above them are later.
  const [row] = await reading(scope, (db) =>
    db.rows<{ low: number | string }>(sql`
      WITH RECURSIVE halving (low, size) AS (
        SELECT 0, COALESCE((SELECT k.version ${own} ORDER BY k.version DESC LIMIT 1), 0) + 1
        UNION ALL
        SELECT CASE WHEN ${isLater} THEN halving.low ELSE ${middle} END, halving.size - (halving.size >> 1)
        FROM halving WHERE halving.size > 1
      )
      SELECT MAX(low) AS low FROM halving`),
  );
  return Number(row.low) + 1;
}

/** The number of the last version that is earlier than `date`; 0 if there is none. */
export async function numberBefore(scope: CallScope, record: ResolvedRecord, date: Date): Promise<number> {
  const { model, entityId } = record;
  const bound = await numberAfter(scope, record, new Date(date.getTime() - 1));
  const [row] = await reading(scope, (db) =>
    db.rows<{ version: number }>(sql`
      SELECT k.version ${versionsOf(model, sql`${entityId}`)}
        AND k.version < ${bound} AND k.created_at < ${model.store.dialect.instant(date)}
      ORDER BY k.version DESC LIMIT 1`),
  );
  return row?.version ?? 0;
}
