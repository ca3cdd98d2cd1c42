import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import type { Model } from "../model/model";
import { byPosition, hasGeneratedKey, idSql, inSpan, isReuse, positionOf, reusesAmong, type Span } from "./reuses";
import { deleteVersions, type LockedVersion, updateVersions } from "./version-rows";

/**
 * Empties those of these locked versions that are reuses, and returns the others. Deleting one would join two records,
 * so it stays as a note with the event `reuse`, which has no number and holds nothing but its key and its time.
 */
export async function keepReusesAsNotes(
  db: Connection,
  model: Model,
  leaving: readonly LockedVersion[],
): Promise<readonly LockedVersion[]> {
  const { store } = model;
  const creations = leaving.filter(({ event, version }) => version > 1 && isCreation(event));
  if (!hasGeneratedKey(model) || creations.length === 0) return leaving;
  const reuses = new Set<string>();
  for (const page of pagesOf(creations)) {
    const ids = sql`reuse.id IN (${join(page.map(({ id }) => idSql(id)))})`;
    const keys = page.map(({ entityId }) => entityId);
    for (const { id } of await reusesAmong(db, model, keys, ids)) reuses.add(id);
  }
  const emptied = store.metadata.columns
    .filter(({ isNullable }) => isNullable)
    .map(({ databaseName }) => raw(`${store.dialect.quote(databaseName)} = NULL`));
  const notes = creations.filter(({ id }) => reuses.has(id));
  await updateVersions(db, store, notes, sql`event = 'reuse', state = '{}', pinned = FALSE, ${join(emptied)}`);
  return leaving.filter(({ id }) => !reuses.has(id));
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

/** Once these versions are gone, deletes each note of their keys that no longer keeps two records apart. */
export async function dropUnneededNotes(
  db: Connection,
  model: Model,
  removed: readonly LockedVersion[],
): Promise<void> {
  if (!hasGeneratedKey(model)) return;
  const { store, entityType } = model;
  // Pruning takes a record's deletion last.
  const ended = removed.filter(({ event, version }) => event === "delete" || (version > 1 && isCreation(event)));
  const hasRows = async (entityId: string, span: Span): Promise<boolean> => {
    const rows = await db.rows(sql`SELECT 1 AS found FROM ${store.sql} k${store.access.byRecord}
      WHERE k.entity_type = ${entityType} AND k.entity_id = ${entityId} AND k.event <> 'reuse'
        AND ${inSpan(span, positionOf(store, "k"))} LIMIT 1`);
    return rows.length > 0;
  };
  for (const page of pagesOf(new Set(ended.map(({ entityId }) => entityId)))) {
    for (const [entityId, reuses] of grouped(await reusesAmong(db, model, page), (reuse) => reuse.entity_id)) {
      for (const [at, { id, position, version }] of reuses.sort(byPosition).entries()) {
        if (version !== null) continue;
        // The last note stays while the key has any version: it separates future versions from the earlier records.
        const span = at + 1 < reuses.length ? { from: position, until: reuses[at + 1].position } : {};
        if (!(await hasRows(entityId, span))) await deleteVersions(db, store, [{ id }]);
      }
    }
  }
}

function isCreation(event: string): boolean {
  return event === "create" || event === "fork";
}
