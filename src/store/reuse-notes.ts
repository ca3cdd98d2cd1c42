import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import { readAll } from "../base/sql/union";
import type { VersionStore } from "../model/version-store";
import { NOTED_NUMBER } from "../model/version-access";
import type { Model } from "../model/model";
import { hasMoveMark, onlyMoveMark } from "./move-marks";
import { byRecord, hasGeneratedKey, idAt, idSql, isReuse, positionColumn, reusesAmong } from "./reuses";
import { deleteVersions, type LockedVersion, updateVersions } from "./version-rows";

/**
 * Empties those of these locked versions that tell which history is whose, and returns the others. Deleting a reuse
 * would join two records, and deleting a side of a move would split one. So each stays as a note, with the event `reuse`
 * or `moved`, which has no number and holds nothing but its key, its place and the other side of its move.
 */
export async function keepAsNotes(
  db: Connection,
  model: Model,
  leaving: readonly LockedVersion[],
): Promise<readonly LockedVersion[]> {
  const { store } = model;
  const events = new Map(leaving.filter(({ isSideOfMove }) => isSideOfMove).map(({ id }) => [id, "moved"]));
  const creations = leaving.filter(({ event, version }) => version > 1 && isCreation(event));
  for (const page of hasGeneratedKey(model) ? pagesOf(creations) : []) {
    const ids = sql`reuse.id IN (${join(page.map(({ id }) => idSql(id)))})`;
    const keys = [...new Set(page.map(({ entityId }) => entityId))];
    for (const { id } of await reusesAmong(db, model, keys, ids)) events.set(id, "reuse");
  }
  if (events.size === 0) return leaving;
  const notes = leaving.filter(({ id }) => events.has(id));
  for (const [event, group] of grouped(notes, ({ id }) => events.get(id)!)) {
    await updateVersions(db, store, group, asNote(store, event, onlyMoveMark(store)));
  }
  return leaving.filter(({ id }) => !events.has(id));
}

/**
 * Of the locked rows of a record that is being purged, keeps the reuse at the position `from` as a note if the key has been
 * an actor, and returns the others. Without it, what this record did would count as the earlier record's doing.
 */
export async function keepStartOfActor(
  db: Connection,
  model: Model,
  leaving: readonly LockedVersion[],
  from: string,
  stores: readonly VersionStore[],
): Promise<readonly LockedVersion[]> {
  const { store, entityType } = model;
  const start = leaving.find(({ id }) => id === idAt(from));
  if (!start || !hasGeneratedKey(model)) return leaving;
  if ((await actorsAmong(db, stores, entityType, [start.entityId])).length === 0) return leaving;
  const isNote = start.event === "reuse";
  await updateVersions(db, store, [start], isNote ? raw("metadata = NULL") : asNote(store, "reuse", raw("NULL")));
  return leaving.filter((each) => each !== start);
}

/** The assignments that empty a version. The state comes first, as in MySQL an assignment sees those before it. */
function asNote(store: VersionStore, event: string, metadata: Sql): Sql {
  return join([
    sql`event = ${event}`,
    raw(`state = ${store.dialect.states.wrap(NOTED_NUMBER, "version")}`),
    sql`metadata = ${metadata}, pinned = FALSE`,
    ...store.metadata.columns
      .filter(({ isNullable, databaseName }) => isNullable && databaseName !== "metadata")
      .map(({ databaseName }) => raw(`${store.dialect.quote(databaseName)} = NULL`)),
  ]);
}

/**
 * The creation of a record that was moved back is told from a reuse by the deletion before it. Where that is among
 * these locked versions, the creation gets it as its source, or the record would be split in two.
 */
export async function markMovesBack(db: Connection, model: Model, leaving: readonly LockedVersion[]): Promise<void> {
  if (!hasGeneratedKey(model)) return;
  const { store } = model;
  const text = (column: string): Sql => raw(store.dialect.asText(column));
  for (const page of pagesOf(leaving.filter(({ event, inherited }) => event === "delete" && !inherited))) {
    const rows = await db.rows<{ id: string; source_id: string }>(sql`
      SELECT ${text("back.id")} AS id, ${text("gone.id")} AS source_id FROM ${store.sql} gone JOIN ${store.sql} back
        ON back.entity_type = gone.entity_type AND back.entity_id = gone.entity_id AND back.version = gone.version + 1
      WHERE gone.id IN (${join(page.map(({ id }) => idSql(id)))})
        AND back.event = 'create' AND NOT ${isReuse(model, "back")}`);
    for (const { id, source_id } of rows)
      await updateVersions(db, store, [{ id }], sql`source_id = ${idSql(source_id)}`);
  }
}

interface Outline {
  id: string;
  entity_id: string;
  position: string;
  event: string;
  is_reuse: number;
  /** Whether a move brought the record to this key. */
  has_origin: number;
}

/** Once these versions are gone, deletes each note of their keys that no longer tells anything. */
export async function dropUnneededNotes(
  db: Connection,
  model: Model,
  removed: readonly LockedVersion[],
  stores: readonly VersionStore[],
): Promise<void> {
  const { store, entityType } = model;
  const isGenerated = hasGeneratedKey(model);
  // Pruning takes a record's deletion last.
  const ended = removed.filter(({ event, version, isSideOfMove }) =>
    isGenerated ? event === "delete" || (version > 1 && isCreation(event)) : isSideOfMove && event === "delete",
  );
  const ofKeys = (ids: Iterable<string>): Sql => sql`FROM ${store.sql} k${store.access.byRecord}
    WHERE k.entity_type = ${entityType} AND k.entity_id IN (${join([...ids].map((id) => sql`${id}`))})`;
  const flag = (condition: Sql): Sql => sql`CASE WHEN ${condition} THEN 1 ELSE 0 END`;
  for (const page of pagesOf(new Set(ended.map(({ entityId }) => entityId)))) {
    const noted = await db.rows<{ entity_id: string }>(
      sql`SELECT DISTINCT k.entity_id ${ofKeys(page)} AND k.version IS NULL AND k.event IN ('reuse', 'moved')`,
    );
    const keys = new Set(noted.map(({ entity_id }) => entity_id));
    // What an actor did outlasts its own history, and the notes tell which record that was.
    for (const key of await actorsAmong(db, stores, entityType, [...keys])) keys.delete(key);
    if (keys.size === 0) continue;
    const rows = await db.rows<Outline>(sql`
      SELECT ${raw(store.dialect.asText("k.id"))} AS id, k.entity_id, ${positionColumn(store, "k")}, k.event,
        ${isGenerated ? flag(isReuse(model, "k")) : raw("0")} AS is_reuse,
        ${flag(sql`k.version IS NULL AND ${hasMoveMark(store, "k", ["movedFrom"])}`)} AS has_origin ${ofKeys(keys)}`);
    await deleteVersions(db, store, [...grouped(rows, (row) => row.entity_id).values()].flatMap(unneededAmong));
  }
}

/** The notes of those records of a key that have nothing else left, and that no move links to an earlier history. */
function unneededAmong(rows: Outline[]): Outline[] {
  const isBare = (record: Outline[]): boolean =>
    record.every(({ event, has_origin }) => ["reuse", "moved"].includes(event) && Number(has_origin) === 0);
  if (isBare(rows)) return rows;
  // The last record's stay while the key has any version: they separate future versions from the earlier records.
  return byRecord(rows).slice(0, -1).filter(isBare).flat();
}

async function actorsAmong(
  db: Connection,
  stores: readonly VersionStore[],
  entityType: string,
  keys: string[],
): Promise<string[]> {
  const reads = keys.flatMap((key, place) =>
    stores.map(
      (store) => sql`SELECT ${raw(String(place))} AS place FROM ${store.sql} v
        WHERE ${store.dialect.actorIs(key)} AND v.actor_type = ${entityType} LIMIT 1`,
    ),
  );
  return (await readAll<{ place: number }>(db, reads)).map(({ place }) => keys[Number(place)]);
}

function isCreation(event: string): boolean {
  return event === "create" || event === "fork";
}
