import { VersioningError } from "../../base/errors";
import { type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import { columnList } from "../../dialects/shared/tuples";
import type { VersionStore } from "../../model/version-store";
import { NOTE_TYPE } from "../../store/partial-changesets";
import { referredTo, referrersOf } from "../../store/references";
import { type StoredType, storedTypes } from "../../store/stored-types";

/** Moves the versions of one name to another version table. They keep their ids, by which changesets are ordered. */
export async function moveHistory(
  work: WriteScope,
  { store: from, entityType }: StoredType,
  to: VersionStore,
): Promise<number> {
  const { db, runtime } = work;
  const { catalog, dialect } = runtime;
  const own = sql`FROM ${from.sql} v WHERE v.entity_type = ${entityType}`;
  const holds = async (condition: Sql): Promise<boolean> =>
    (await db.rows(sql`SELECT 1 AS found ${own} AND ${condition} LIMIT 1`)).length > 0;
  const cannot = `migrateHistory(): cannot move the history of "${entityType}" to "${to.metadata.tablePath}"`;

  if (await holds(referredTo(from, referrersOf(catalog, from), "v"))) {
    throw new VersioningError(
      "STILL_REFERENCED",
      `${cannot}: rows of other entities refer to its versions. Remove those references, or leave it where it is.`,
    );
  }
  // An id must be free, and in the order of time with those that the table holds.
  const there = (test: Sql): Sql => sql`EXISTS (SELECT 1 FROM ${to.sql} other WHERE ${test})`;
  const last = sql`other.id = (SELECT MAX(id) FROM ${to.sql}) AND other.version > 0 AND v.version > 0 AND NOT other.inherited AND NOT v.inherited`;
  const outOfOrder = sql`${last} AND (other.id < v.id AND other.created_at > v.created_at)`;
  const sameRecord = sql`other.entity_type = v.entity_type AND other.entity_id = v.entity_id`;
  if (await holds(sql`(${there(sql`other.id = v.id`)} OR ${there(outOfOrder)} OR ${there(sameRecord)})`)) {
    throw new VersioningError(
      "CONFLICT",
      `${cannot}, which has numbered versions of its own since. Move it to a new table, or leave it where it is.`,
    );
  }

  const table = catalog.tableOf(to.metadata)!;
  const columns = columnList(table.columns.filter(({ isComputed }) => !isComputed));
  await db.query(sql`INSERT INTO ${to.sql} (${columns})${dialect.supplyingGenerated} SELECT ${columns} ${own}`);
  await dialect.advanceGenerator(db, table, table.column("id")!);
  // Not a version that another transaction has committed since the copy was made.
  const copied = sql`SELECT id FROM ${to.sql} WHERE entity_type = ${entityType}`;
  const removed = await db.query(sql`DELETE FROM ${from.sql} WHERE entity_type = ${entityType} AND id IN (${copied})`);
  // Notes on changesets are looked for only in the tables that are in use.
  if (entityType !== NOTE_TYPE && (await storedTypes(db, [from])).length === 0) {
    await moveHistory(work, { store: from, entityType: NOTE_TYPE }, to);
  }
  return removed.affected ?? 0;
}
