import type { EntityVersion } from "../../entities/entity-version";
import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { ALL_ROWS, join, raw, type Sql, sql } from "../base/sql/sql";
import type { Model } from "../model/model";
import type { VersionStore } from "../model/version-store";

// A database may generate a key again after its row was deleted. The version that creates the new row is a *reuse*:
// it and all later rows of that key in the version table are another record's. A row's *position* tells whose it is.
// Unlike numbers, positions are also given to drafts and notes; unlike ids, they always grow with a key's history.

/** The positions of one record's rows in the version table: from `from` on, and below `until`. An absent end is open. */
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

/** The condition that the numbered versions of a key under the aliases `low` and `high` are of different records. */
export function reusedBetween(model: Model, entityId: Sql, low: string, high: string): Sql {
  const { store, entityType } = model;
  const exists = (between: Sql): Sql => sql`EXISTS (SELECT 1 FROM ${store.sql} reuse${store.access.byRecord}
    WHERE reuse.entity_type = ${entityType} AND reuse.entity_id = ${entityId} AND ${between}
      AND ${isReuse(model, "reuse")} LIMIT 1 OFFSET 0)`;
  const [from, note, to] = [low, "reuse", high].map((alias) => positionOf(store, alias));
  return sql`(${exists(raw(`reuse.version > ${low}.version AND reuse.version <= ${high}.version`))}
    OR ${exists(sql`reuse.version IS NULL AND ${note} > ${from} AND ${note} < ${to}`)})`;
}

/** The position of the row under `alias`. `+ 0` keeps the planner from scanning the primary key. */
export function positionOf({ access }: VersionStore, alias: string): Sql {
  return access.position?.(alias) ?? raw(`${alias}.id + 0`);
}

/** The id of the row at a position. */
export function idAt(position: string): string {
  return String(BigInt.asUintN(64, BigInt(position)));
}

/** A span by the ids of its ends, for rows whose position cannot be known. */
export function byIds({ from, until }: Span = {}): Span {
  return { from: from && idAt(from), until: until && idAt(until) };
}

export function byPosition(first: { position: string }, second: { position: string }): number {
  return Number(BigInt(first.position) - BigInt(second.position));
}

/** Sorts the rows of one key, and splits them at its reuses. */
export function byRecord<T extends { position: string; is_reuse: number | string }>(rows: T[]): T[][] {
  const records: T[][] = [];
  for (const row of rows.sort(byPosition)) {
    if (records.length === 0 || Number(row.is_reuse) === 1) records.push([]);
    records.at(-1)!.push(row);
  }
  return records;
}

/** The numbers of each record that had a key, oldest first. */
export async function numbersByRecord(db: Connection, model: Model, entityId: string): Promise<number[][]> {
  const { store, entityType } = model;
  const rows = await db.rows<Pick<Row, "position" | "version" | "is_reuse">>(sql`
    SELECT ${positionColumn(store, "k")}, k.version, CASE WHEN ${isReuse(model, "k")} THEN 1 ELSE 0 END AS is_reuse
    FROM ${store.sql} k${store.access.byRecord} WHERE k.entity_type = ${entityType} AND k.entity_id = ${entityId}`);
  return byRecord(rows)
    .map((record) => record.map(({ version }) => Number(version)).filter((version) => version > 0))
    .filter((numbers) => numbers.length > 0);
}

/** The condition that a position lies within a span. */
export function inSpan({ from, until }: Span = {}, position: Sql): Sql {
  const bounds = [
    ...(from ? [sql`${position} >= ${idSql(from)}`] : []),
    ...(until ? [sql`${position} < ${idSql(until)}`] : []),
  ];
  return bounds.length > 0 ? join(bounds, " AND ") : ALL_ROWS;
}

/** `inSpan` where the span cannot be read first: for the record at the position `anchor` or, without one, the key's last. */
export function inSameRecord(model: Model, entityId: Sql, position: Sql, anchor?: Sql): Sql {
  const { store, entityType } = model;
  const reuse = positionOf(store, "reuse");
  const end = (which: "MIN" | "MAX", condition: Sql): Sql => sql`(
    SELECT ${raw(which)}(${reuse}) FROM ${store.sql} reuse${store.access.byRecord}
    WHERE reuse.entity_type = ${entityType} AND reuse.entity_id = ${entityId} AND ${isReuse(model, "reuse")}
      AND ${condition})`;
  if (!anchor) return sql`${position} >= COALESCE(${end("MAX", ALL_ROWS)}, 0)`;
  return sql`${position} >= COALESCE(${end("MAX", sql`${reuse} <= ${anchor}`)}, 0)
    AND COALESCE(${position} < ${end("MIN", sql`${reuse} > ${anchor}`)}, TRUE)`;
}

export function idSql(id: string): Sql {
  return raw(String(BigInt(id)));
}

/** What was read of a key's history, up to the version that was its latest then. */
interface Scan {
  latest: Row;
  reuses: Row[];
}

type Row = { id: string; position: string; version: number | null; changeset_id: string; is_reuse: number | string };

/** No index finds reuses, so a history of this length or more is read only once, and after that only its new end. */
const LONG_HISTORY = 200;
const MOST_SCANS = 10_000;
const scans = new WeakMap<Model, Map<string, Scan>>();

/** The span of the record that has the row with the id `anchor` or, without one, of the last record that had the key. */
export async function spanOf(db: Connection, model: Model, entityId: string, anchor?: string): Promise<Span> {
  const reuses = hasGeneratedKey(model) ? await readReuses(db, model, entityId) : [];
  if (anchor === undefined || reuses.length === 0) return { from: reuses.at(-1)?.position, until: undefined };
  const { store } = model;
  const [row] = store.access.position
    ? await db.rows<{ position: string }>(
        sql`SELECT ${positionColumn(store, "k")} FROM ${store.sql} k WHERE k.id = ${idSql(anchor)}`,
      )
    : [];
  // Of a row that has been removed, only the id is known.
  const isLater = (reuse: Row): boolean => (row ? byPosition(reuse, row) > 0 : BigInt(reuse.id) > BigInt(anchor));
  return { from: reuses.findLast((reuse) => !isLater(reuse))?.position, until: reuses.find(isLater)?.position };
}

/** Selects the position of the row under `alias`, as text. */
export function positionColumn(store: VersionStore, alias: string): Sql {
  const { dialect } = store;
  return raw(`${dialect.asText(positionOf(store, alias).text)} AS ${dialect.quote("position")}`);
}

async function readReuses(db: Connection, model: Model, entityId: string): Promise<Row[]> {
  const { store, entityType } = model;
  const known = scans.get(model) ?? new Map<string, Scan>();
  scans.set(model, known);
  const scan = known.get(entityId);
  const after = raw(String(Number(scan?.latest.version ?? 0)));
  const rowsOfKey = sql`FROM ${store.sql} k${store.access.byRecord}
    WHERE k.entity_type = ${entityType} AND k.entity_id = ${entityId}`;
  const select = (isReuse: 0 | 1, where: Sql): Sql => sql`SELECT ${raw(store.dialect.asText("k.id"))} AS id,
    ${positionColumn(store, "k")}, k.version, k.changeset_id, ${raw(String(isReuse))} AS is_reuse ${rowsOfKey} AND ${where}`;
  const rows = await db.rows<Row>(sql`${select(1, sql`k.version > ${after} AND ${isReuse(model, "k")}`)}
    UNION ALL ${select(1, sql`k.version IS NULL AND k.event = 'reuse'`)}
    UNION ALL ${select(0, sql`k.version = ${after}`)}
    UNION ALL SELECT * FROM (${select(0, sql`k.version >= ${raw(String(LONG_HISTORY))} ORDER BY k.version DESC LIMIT 1`)}) latest`);

  known.delete(entityId);
  // The version that was read last may have been rolled back, or removed with the rest.
  const isLast = ({ id, changeset_id }: Row): boolean =>
    id === scan?.latest.id && changeset_id === scan.latest.changeset_id;
  if (scan && !rows.some(isLast)) return readReuses(db, model, entityId);

  const found = rows.filter((row) => Number(row.is_reuse) === 1);
  const reuses = [...new Map([...(scan?.reuses ?? []), ...found].map((row) => [row.id, row])).values()].sort(
    byPosition,
  );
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
  const undecided = new Set(versions.filter(isInLongHistory));
  const byKey = grouped(
    versions.filter((each) => !isInLongHistory(each)),
    ({ entityId }) => entityId,
  );
  for (const page of pagesOf(byKey.keys())) {
    for (const reuse of await reusesAmong(db, model, page)) {
      for (const each of byKey.get(reuse.entity_id) ?? []) {
        if (!each.version || !reuse.version) undecided.add(each);
        else if (each.version < reuse.version) superseded.add(each);
      }
    }
  }
  for (const each of undecided) if ((await spanOf(db, model, each.entityId, each.id)).until) superseded.add(each);
  return superseded;
}

/** The reuses of at most a page of keys that meet a condition. */
export function reusesAmong(
  db: Connection,
  model: Model,
  entityIds: readonly string[],
  condition = ALL_ROWS,
): Promise<{ id: string; position: string; entity_id: string; version: number | null }[]> {
  const { store, entityType } = model;
  return db.rows(sql`SELECT ${raw(store.dialect.asText("reuse.id"))} AS id, ${positionColumn(store, "reuse")},
      reuse.entity_id, reuse.version
    FROM ${store.sql} reuse${store.access.byRecord}
    WHERE reuse.entity_type = ${entityType} AND reuse.entity_id IN (${join(entityIds.map((id) => sql`${id}`))})
      AND ${isReuse(model, "reuse")} AND ${condition}`);
}
