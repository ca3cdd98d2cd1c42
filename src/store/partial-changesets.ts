import { randomUUID } from "node:crypto";
import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import { readAll } from "../base/sql/union";
import type { Catalog } from "../model/catalog";
import type { VersionStore } from "../model/version-store";
import { deleteVersions, type LockedVersion } from "./version-rows";

// What is left of a changeset does not show that versions were removed from it. So a note says it, for as long as some
// are left: a row with no number, under a name that no entity has, with the changeset's id as its key. Marking one of
// the remaining versions instead would lock another record's history, and so could deadlock two unrelated writes.

export const NOTE_TYPE = "(changeset)";
/** The condition that the version `v` changed a row, as `changedRow` is for a loaded one. */
export const CHANGED_ROW = changedRowSql("v");
const OWN_COLUMNS = ["entity_type", "entity_id", "event", "state", "changeset_id", "created_at"];

/** Whether some of a changeset's versions have been pruned or erased. */
export async function isPartial(db: Connection, catalog: Catalog, changesetId: string): Promise<boolean> {
  const reads = storesOf(catalog).map((store) => sql`SELECT 1 AS one ${notesOf(store, changesetId)} LIMIT 1`);
  return (await readAll(db, reads)).length > 0;
}

/** A version that was locked with the columns of `changesetColumns()`. */
type Surveyed = LockedVersion & { row?: { shares_changeset?: unknown; changeset_note?: unknown } };

/** Columns about the changeset of the version `v`, which spare `noteRemoval()` its look-up. */
export function changesetColumns(catalog: Catalog, store: VersionStore): Sql[] {
  if (storesOf(catalog).length > 1 || store.access.isSharded) return [];
  const { access, dialect } = store;
  const other = sql`SELECT 1 FROM ${store.sql} other${access.byChangeset ?? NOTHING}
    WHERE other.changeset_id = v.changeset_id AND other.id <> v.id AND ${changedRowSql("other")} LIMIT 1`;
  const note = sql`SELECT ${raw(dialect.asText("note.id"))} FROM ${store.sql} note${access.byRecord}
    WHERE note.entity_type = ${NOTE_TYPE} AND note.entity_id = ${raw(dialect.asText("v.changeset_id"))} LIMIT 1`;
  return [sql`(${other}) AS shares_changeset`, sql`(${note}) AS changeset_note`];
}

/**
 * Call this before removing versions from `store`. It adds a note for each changeset that will have versions left,
 * and deletes the notes of the others. With `isPurge` it adds none: a purged record has no row that an undo could miss.
 */
export async function noteRemoval(
  db: Connection,
  catalog: Catalog,
  store: VersionStore,
  leaving: readonly Surveyed[],
  { isPurge = false } = {},
): Promise<void> {
  const stores = storesOf(catalog);
  const changesets = [...grouped(leaving.filter(changedRow), ({ changesetId }) => changesetId)];
  const isKnown = (versions: Surveyed[]): boolean =>
    versions.length === 1 && versions[0].row?.shares_changeset !== undefined;
  const reads = changesets.flatMap(([id, versions], place) =>
    (isKnown(versions) ? [] : stores).map((each, table) => {
      // Counting one more than are being removed is enough to know that one stays.
      const changes = sql`SELECT 1 AS one FROM ${each.sql} v${each.access.byChangeset ?? NOTHING}
        WHERE v.changeset_id = ${id} AND ${CHANGED_ROW} LIMIT ${raw(String(versions.length + 1))}`;
      return sql`SELECT ${raw(String(place))} AS place, ${raw(String(table))} AS in_table,
        (SELECT COUNT(*) FROM (${changes}) changes) AS total,
        (SELECT ${raw(each.dialect.asText("id"))} ${notesOf(each, id)} LIMIT 1) AS note`;
    }),
  );
  const rows = await readAll<{ place: number; in_table: number; total: number; note: string | null }>(db, reads);
  for (const [place, [, versions]] of changesets.entries()) {
    if (!isKnown(versions)) continue;
    const { shares_changeset: shares, changeset_note: note } = versions[0].row!;
    rows.push({ place, in_table: 0, total: shares === null ? 1 : 2, note: note as string | null });
  }

  const needingNote: LockedVersion[] = [];
  const needless: { id: string; table: number }[] = [];
  for (const [place, parts] of grouped(rows, (row) => Number(row.place))) {
    const [, versions] = changesets[place];
    const notes = parts.flatMap(({ note, in_table }) => (note === null ? [] : [{ id: note, table: Number(in_table) }]));
    if (parts.reduce((sum, { total }) => sum + Number(total), 0) <= versions.length) needless.push(...notes);
    else if (notes.length === 0 && !isPurge) needingNote.push(versions[0]);
  }
  for (const [table, notes] of grouped(needless, (note) => note.table)) await deleteVersions(db, stores[table], notes);
  for (const page of pagesOf(needingNote)) await insertNotes(db, store, page);
}

function changedRowSql(alias: string): Sql {
  return raw(`${alias}.version > 0 AND NOT ${alias}.inherited AND ${alias}.event NOT IN ('baseline', 'snapshot')`);
}

function changedRow({ version, inherited, event }: LockedVersion): boolean {
  return version > 0 && !inherited && event !== "baseline" && event !== "snapshot";
}

/** Each note takes from one of the leaving versions its time, and the user's own columns that cannot be empty. */
async function insertNotes(db: Connection, store: VersionStore, versions: readonly LockedVersion[]): Promise<void> {
  const { dialect, metadata, extraColumns } = store;
  const required = extraColumns
    .map(({ property }) => metadata.findColumnWithPropertyName(property)!)
    .filter(({ isNullable }) => !isNullable)
    .map(({ databaseName }) => raw(`, ${dialect.quote(databaseName)}`));
  const extra = required.length > 0 ? join(required, "") : NOTHING;
  await db.defer(sql`INSERT INTO ${store.sql} (${raw(OWN_COLUMNS.join(", "))}${extra})
    SELECT ${NOTE_TYPE}, ${raw(dialect.asText("v.changeset_id"))}, 'partial', '{}', ${randomUUID()}, v.created_at${extra}
    FROM ${store.sql} v WHERE v.id IN (${join(versions.map(({ id }) => raw(String(BigInt(id)))))})`);
}

function notesOf(store: VersionStore, changesetId: string): Sql {
  return sql`FROM ${store.sql} WHERE entity_type = ${NOTE_TYPE} AND entity_id = ${changesetId}`;
}

export function storesOf({ models }: Catalog): VersionStore[] {
  return [...new Set(models.map(({ store }) => store))];
}
