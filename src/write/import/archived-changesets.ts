import { grouped } from "../../base/grouped";
import { raw, sql } from "../../base/sql/sql";
import { readAll } from "../../base/sql/union";
import type { WriteScope } from "../../capture/entry/scope";
import type { VersionStore } from "../../model/version-store";
import { NOTE_TYPE } from "../../store/partial-changesets";
import { deleteVersions } from "../../store/version-rows";
import { changesetSizes } from "../retention/archive";
import { insertRows, noteFor } from "./insert-rows";
import type { NewRow } from "./values";

/**
 * After lines of an archive have come back: a changeset that is whole again loses the note that it is partial, and one
 * that is not has such a note, which holds the size to wait for.
 */
export async function noteArchivedChangesets({ db, runtime }: WriteScope, rows: readonly NewRow[]): Promise<void> {
  const archived = grouped(
    rows.filter(({ line }) => line?.changesetSize !== undefined),
    ({ changesetId }) => changesetId,
  );
  const ids = [...archived.keys()];
  const sizes = await changesetSizes(db, runtime.stores, ids);
  const notes: { store: VersionStore; id: string; entity_id: string; metadata: string | null }[] = [];
  for (const store of runtime.stores) {
    const columns = raw(
      `${store.dialect.asText("id")} AS id, entity_id, ${store.dialect.asText("metadata")} AS metadata`,
    );
    const reads = ids.map(
      (id) => sql`SELECT ${columns} FROM ${store.sql} WHERE entity_type = ${NOTE_TYPE} AND entity_id = ${id}`,
    );
    notes.push(...(await readAll<(typeof notes)[number]>(db, reads)).map((note) => ({ ...note, store })));
  }

  const notesOf = grouped(notes, (note) => note.entity_id);
  const added: NewRow[] = [];
  for (const [id, own] of archived) {
    const noted = (notesOf.get(id) ?? []).map(
      ({ metadata }) => (JSON.parse(metadata ?? "{}") as { size?: number }).size,
    );
    const size = [...own.map(({ line }) => line!.changesetSize), ...noted].find(Boolean);
    if (!size || sizes.get(id)! < size) added.push(noteFor(own[0], id, size ? { size } : null));
  }
  for (const [store, old] of grouped(notes, (note) => note.store)) await deleteVersions(db, store, old);
  for (const [store, own] of grouped(added, (note) => note.store)) await insertRows(db, store, own, false);
}
