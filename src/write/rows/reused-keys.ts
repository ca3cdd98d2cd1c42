import type { EntityVersion } from "../../../entities/entity-version";
import type { State, StoredValue } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { type Sql, sql } from "../../base/sql/sql";
import type { Model } from "../../model/model";
import type { ForeignKey } from "../../model/table";
import { hasGeneratedKey, idSql, reusesAmong } from "../../store/reuses";
import type { Remedy } from "./obstacles";

/** Values that are about to be written from a version. */
export interface Restored {
  model: Model;
  version: EntityVersion;
  values: State;
}

interface Reference extends Restored {
  field: string;
  target: Model;
  entityId: string;
}

/** Refuses an old reference whose key another record has now. No foreign key would object to it. */
export async function checkSameTargets(
  db: Connection,
  restored: readonly Restored[],
  action: string,
  remedy: Remedy,
): Promise<void> {
  for (const [target, references] of grouped(restored.flatMap(referencesIn), (each) => each.target)) {
    const byKey = grouped(references, ({ entityId }) => entityId);
    for (const page of pagesOf(byKey.keys())) {
      const reused = new Set((await reusesAmong(db, target, page)).map((reuse) => reuse.entity_id));
      for (const reference of [...reused].flatMap((entityId) => byKey.get(entityId) ?? [])) {
        const { model, field, entityId } = reference;
        if ((await reusesAmong(db, target, [entityId], isLater(reference))).length === 0) continue;
        throw new VersioningError(
          "MISSING_RELATION",
          `Cannot ${action}: ${model.entityName}.${field} needs the earlier ${target.describe(entityId)}, which was ` +
            `deleted, and another record has its key now. Bring that back with fork(), or ${remedy(field)}.`,
        );
      }
    }
  }
}

/** The condition that a reuse came after the reference was recorded. A transaction may record a child first. */
function isLater({ model, target, version }: Reference): Sql {
  const { dialect, access } = target.store;
  const [id, time] = [idSql(version.id), dialect.instant(version.createdAt)];
  const inOneTable = access.position ? sql`(reuse.created_at, reuse.id) > (${time}, ${id})` : sql`reuse.id > ${id}`;
  const later = model.store === target.store && !version.inherited ? inOneTable : sql`reuse.created_at > ${time}`;
  return sql`${later} AND reuse.changeset_id <> ${version.changesetId}`;
}

function referencesIn(restored: Restored): Reference[] {
  const { model, values } = restored;
  const through = ({ parent, columns, referenced }: ForeignKey, field: string, row: State): Reference[] => {
    const target = parent.model;
    const key = Object.fromEntries(referenced.map(({ name }, at) => [name, row[columns[at].name] ?? null]));
    if (!target || !hasGeneratedKey(target) || target.key.some(({ name }) => (key[name] ?? null) === null)) return [];
    return [{ ...restored, field, target, entityId: target.idOf(key) }];
  };
  const linked = model.links.flatMap((link) =>
    ((values[link.name] ?? []) as StoredValue[]).flatMap((entry) =>
      through(link.target, link.relation.propertyPath, link.rowOf(values, entry)),
    ),
  );
  const own = model.table.foreignKeys.flatMap((key) =>
    through(key, key.relation?.propertyPath ?? key.columns[0].name, values),
  );
  return [...own, ...linked];
}
