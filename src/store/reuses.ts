import type { EntityVersion } from "../../entities/entity-version";
import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { ALL_ROWS, join, raw, type Sql, sql } from "../base/sql/sql";
import type { Model } from "../model/model";

// A database may generate a key again after its row was deleted. The version that creates the new row is a *reuse*:
// it and all later rows of that key in the version table are another record's. Ids tell which record a row belongs to,
// since they grow with a key's history and, unlike numbers, are also given to drafts and notes.

/** The ids of one record's rows in the version table: from `from` on, and below `until`. An absent end is open. */
export interface Span {
  from?: string;
  until?: string;
}

/** Whether a creation under a key that has a history starts another record. */
export function hasGeneratedKey({ key }: Model): boolean {
  return key.some(({ metadata }) => metadata.isGenerated);
}

/** The condition that the row under `alias`, of a model with a generated key, is a reuse. */
export function isReuse({ store }: Pick<Model, "store">, alias: string): Sql {
  const { states } = store.dialect;
  const row = raw(alias);
  const [from, to] = [
    states.memberText(`${alias}.metadata`, "movedFrom"),
    states.memberText("moved.metadata", "movedTo"),
  ];
  // Once the deletion before it has been removed, `source_id` tells.
  const isMovedBack = sql`(${row}.event = 'create' AND ${row}.source_id IS NOT NULL OR EXISTS (SELECT 1 FROM ${store.sql} moved
    WHERE moved.entity_type = ${row}.entity_type AND moved.entity_id = ${row}.entity_id
      AND moved.version = ${row}.version - 1 AND ${raw(to)} = ${raw(from)} LIMIT 1 OFFSET 0))`;
  return sql`(${row}.event = 'reuse'
    OR ${row}.event IN ('create', 'fork') AND ${row}.version > 1 AND NOT ${row}.inherited AND NOT ${isMovedBack})`;
}

/** The condition that a key was given out again: at all, or by a version with a number up to `last`. */
export function wasReused(model: Model, entityId: Sql, last?: Sql): Sql {
  const { store, entityType } = model;
  const exists = (numbers: Sql): Sql => sql`EXISTS (SELECT 1 FROM ${store.sql} reuse${store.access.byRecord}
    WHERE reuse.entity_type = ${entityType} AND reuse.entity_id = ${entityId} AND ${numbers}
      AND ${isReuse(model, "reuse")} LIMIT 1 OFFSET 0)`;
  return last
    ? sql`(${exists(sql`reuse.version IS NULL`)} OR ${exists(sql`reuse.version <= ${last}`)})`
    : exists(ALL_ROWS);
}

/** The condition that `id` lies within a span. `+ 0` keeps the planner from scanning the primary key. */
export function inSpan({ from, until }: Span = {}, id: Sql): Sql {
  const bounds = [
    ...(from ? [sql`${id} + 0 >= ${idSql(from)}`] : []),
    ...(until ? [sql`${id} + 0 < ${idSql(until)}`] : []),
  ];
  return bounds.length > 0 ? join(bounds, " AND ") : ALL_ROWS;
}

/** `inSpan` where the span cannot be read first: for the record of the row `anchor` or, without one, the key's last. */
export function inSameRecord(model: Model, entityId: Sql, id: Sql, anchor?: Sql): Sql {
  const { store, entityType } = model;
  const end = (which: "MIN" | "MAX", condition: Sql): Sql => sql`(
    SELECT ${raw(which)}(reuse.id + 0) FROM ${store.sql} reuse${store.access.byRecord}
    WHERE reuse.entity_type = ${entityType} AND reuse.entity_id = ${entityId} AND ${isReuse(model, "reuse")}
      AND ${condition})`;
  if (!anchor) return sql`${id} + 0 >= COALESCE(${end("MAX", ALL_ROWS)}, 0)`;
  return sql`${id} + 0 >= COALESCE(${end("MAX", sql`reuse.id + 0 <= ${anchor}`)}, 0)
    AND COALESCE(${id} < ${end("MIN", sql`reuse.id + 0 > ${anchor}`)}, TRUE)`;
}

export function idSql(id: string): Sql {
  return raw(String(BigInt(id)));
}

/** What was read of a key's history, up to the version that was its latest then. */
interface Scan {
  latest: Row;
  reuses: string[];
}

type Row = { id: string; version: number | null; changeset_id: string; is_reuse: number | string };

/** No index finds reuses, so a history of this length or more is read only once, and after that only its new end. */
const LONG_HISTORY = 200;
const MOST_SCANS = 10_000;
const scans = new WeakMap<Model, Map<string, Scan>>();

/** The span of the record that the row `anchor` belongs to or, without one, of the last record that had the key. */
export async function spanOf(db: Connection, model: Model, entityId: string, anchor?: string): Promise<Span> {
  const reuses = hasGeneratedKey(model) ? await readReuses(db, model, entityId) : [];
  const isLater = (id: string): boolean => anchor !== undefined && BigInt(id) > BigInt(anchor);
  return { from: reuses.findLast((id) => !isLater(id)), until: reuses.find(isLater) };
}

async function readReuses(db: Connection, model: Model, entityId: string): Promise<string[]> {
  const { store, entityType } = model;
  const known = scans.get(model) ?? new Map<string, Scan>();
  scans.set(model, known);
  const scan = known.get(entityId);
  const after = raw(String(Number(scan?.latest.version ?? 0)));
  const rowsOfKey = sql`FROM ${store.sql} k${store.access.byRecord}
    WHERE k.entity_type = ${entityType} AND k.entity_id = ${entityId}`;
  const select = (isReuse: 0 | 1, where: Sql): Sql => sql`SELECT ${raw(store.dialect.asText("k.id"))} AS id,
    k.version, k.changeset_id, ${raw(String(isReuse))} AS is_reuse ${rowsOfKey} AND ${where}`;
  const rows = await db.rows<Row>(sql`${select(1, sql`k.version > ${after} AND ${isReuse(model, "k")}`)}
    UNION ALL ${select(1, sql`k.version IS NULL AND k.event = 'reuse'`)}
    UNION ALL ${select(0, sql`k.version = ${after}`)}
    UNION ALL SELECT * FROM (${select(0, sql`k.version >= ${raw(String(LONG_HISTORY))} ORDER BY k.version DESC LIMIT 1`)}) latest`);

  known.delete(entityId);
  // The version that was read last may have been rolled back, or removed with the rest.
  const isLast = ({ id, changeset_id }: Row): boolean =>
    id === scan?.latest.id && changeset_id === scan.latest.changeset_id;
  if (scan && !rows.some(isLast)) return readReuses(db, model, entityId);

  const found = rows.filter((row) => Number(row.is_reuse) === 1).map(({ id }) => id);
  const reuses = [...new Set([...(scan?.reuses ?? []), ...found])].sort((a, b) => Number(BigInt(a) - BigInt(b)));
  const [latest] = rows.filter((row) => Number(row.is_reuse) === 0).sort((a, b) => b.version! - a.version!);
  if (latest) known.set(entityId, { latest, reuses });
  if (known.size > MOST_SCANS) known.delete(known.keys().next().value!);
  return reuses;
}

/** Those of a model's versions whose key has gone to another record since. */
export async function supersededAmong<V extends Pick<EntityVersion, "id" | "entityId" | "version">>(
  db: Connection,
  model: Model,
  versions: readonly V[],
): Promise<Set<V>> {
  const superseded = new Set<V>();
  if (!hasGeneratedKey(model)) return superseded;
  const isInLongHistory = ({ version }: V): boolean => (version ?? 0) >= LONG_HISTORY;
  for (const version of versions.filter(isInLongHistory)) {
    if ((await spanOf(db, model, version.entityId, version.id)).until) superseded.add(version);
  }
  const byKey = grouped(
    versions.filter((each) => !isInLongHistory(each)),
    ({ entityId }) => entityId,
  );
  for (const page of pagesOf(byKey.keys())) {
    for (const { id, entity_id } of await reusesAmong(db, model, page)) {
      for (const version of byKey.get(entity_id) ?? []) if (BigInt(version.id) < BigInt(id)) superseded.add(version);
    }
  }
  return superseded;
}

/** The reuses of at most a page of keys that meet a condition. */
export function reusesAmong(
  db: Connection,
  model: Model,
  entityIds: readonly string[],
  condition = ALL_ROWS,
): Promise<{ id: string; entity_id: string }[]> {
  const { store, entityType } = model;
  return db.rows(sql`SELECT ${raw(store.dialect.asText("reuse.id"))} AS id, reuse.entity_id
    FROM ${store.sql} reuse${store.access.byRecord}
    WHERE reuse.entity_type = ${entityType} AND reuse.entity_id IN (${join(entityIds.map((id) => sql`${id}`))})
      AND ${isReuse(model, "reuse")} AND ${condition}`);
}
