import { randomInt } from "node:crypto";
import type { QueryResult } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import { NULL } from "../../model/column";
import type { Head } from "../../model/dialect";
import type { VersionTable } from "../../model/version-access";
import { headColumns } from "../shared/head-columns";
import { asText, quote } from "./syntax";
import { hasTableLocks, isSerializable } from "./transactions";

const ABOVE_ALL_VERSIONS = 2 ** 30;
const RECORDS_PER_READ = 100;
const FEW = 20;
/**
 * Looking for rows that refer to a fence would lock the end of their index, where references to new versions go.
 * MariaDB reads the first comment and MySQL the second.
 */
const UNCHECKED_DELETE = raw(
  "/*M! SET STATEMENT foreign_key_checks = 0, sql_safe_updates = 0 FOR */ DELETE /*+ SET_VAR(foreign_key_checks = OFF) */",
);

const HEAD_COLUMNS = headColumns(asText, quote);

interface FencedRow extends Head {
  seen: number | null;
  fenced: number | null;
}

/**
 * Whoever writes a record's versions holds the lock on its row, so a snapshot that was taken after that lock has them
 * all. At SERIALIZABLE even a plain read locks gaps, and needs fences.
 */
export async function headsInSnapshot(
  db: Connection,
  table: VersionTable,
  entityType: string,
  entityIds: readonly string[],
): Promise<Head[]> {
  if (await hasTableLocks(db, table.sql)) return headsOfLockedTable(db, table, entityType, entityIds);
  if (await isSerializable(db)) return fencedHeads(db, table, entityType, entityIds);
  const wanted = new Map(entityIds.map((id) => [unpadded(id), id]));
  if (wanted.size < entityIds.length) throw paddedKeys(entityType);
  const indexed = sql`${table.sql} v FORCE INDEX (${table.index("record")})`;
  // Not by a dependent subquery, in which MariaDB may pass all of a record's versions.
  const last = (id: string): Sql => sql`(SELECT ${HEAD_COLUMNS} FROM ${indexed}
    WHERE entity_type = ${entityType} AND entity_id = ${id} ORDER BY version DESC LIMIT 1)`;
  // Planning a read for each of many records takes longer than passing the index entries of short histories.
  const grouped = (): Sql => sql`SELECT ${HEAD_COLUMNS} FROM (
      SELECT entity_type, entity_id, MAX(version) AS version FROM ${indexed}
      WHERE entity_type = ${entityType} AND entity_id IN (${join(entityIds.map((id) => sql`${id}`))})
      GROUP BY entity_type, entity_id) latest
    STRAIGHT_JOIN ${indexed}
      ON v.entity_type = latest.entity_type AND v.entity_id = latest.entity_id AND v.version = latest.version`;
  const rows = await db.rows<Head>(entityIds.length > FEW ? grouped() : join(entityIds.map(last), " UNION ALL "));
  return rows
    .filter(({ version }) => version > 0)
    .map((head) => headOf(entityType, wanted.get(unpadded(head.entityId))!, head));
}

/**
 * Under REPEATABLE READ a plain read of a record's last number may be stale. A locking read is current, but it also
 * locks the index gaps on both sides of the record's versions, where other records append theirs: unrelated writers
 * would deadlock. So the read is fenced in by rows that exist only for its duration, two below the record's versions
 * (a scan locks the gap before the row that it stops at) and one above. Their numbers are random because inserting a
 * key that was deleted but not yet purged locks gaps too.
 */
export async function fencedHeads(
  db: Connection,
  table: VersionTable,
  entityType: string,
  entityIds: readonly string[],
): Promise<Head[]> {
  if (await hasTableLocks(db, table.sql)) return headsOfLockedTable(db, table, entityType, entityIds);
  const heads: Head[] = [];
  for (const page of pagesOf(entityIds, RECORDS_PER_READ)) {
    if (new Set(page.map(unpadded)).size < page.length) throw paddedKeys(entityType);
    const spread = randomInt(1, ABOVE_ALL_VERSIONS - 1);
    const fences = page.flatMap((id) =>
      [-spread - 1, -spread, ABOVE_ALL_VERSIONS + spread].map(
        (version) => sql`(${entityType}, ${id}, ${version}, 'fence', '{}', 'fence', '1970-01-01')`,
      ),
    );
    // IGNORE fills in the required columns that an application added to the table.
    const insert = await db.defer(sql`INSERT IGNORE INTO ${table.sql}
      (entity_type, entity_id, version, event, state, changeset_id, created_at) VALUES ${join(fences)}`);
    const fenceId = idsOf(insert);
    const lastIsThere = sql`(SELECT last.version FROM ${table.sql} last
      WHERE last.id = ${fenceId(fences.length - 1)} AND last.version = ${ABOVE_ALL_VERSIONS + spread})`;
    const reads = page.map((id, index) => readHead(table, entityType, id, -spread, index === 0 ? lastIsThere : NULL));
    const rows = await db.rows<FencedRow>(join(reads, " UNION ALL "));
    if (rows.length < page.length || rows.every(({ fenced }) => fenced === null)) throw fencesRefused(table);
    const wanted = new Map(page.map((id) => [unpadded(id), id]));
    for (const { seen, fenced: _, ...head } of rows) {
      if (head.version <= 0) continue;
      heads.push({ ...headOf(entityType, wanted.get(unpadded(head.entityId))!, head), unseen: seen === null });
    }

    const ids = fences.map((_, index) => sql`SELECT ${fenceId(index)} AS id`);
    // A join, because for an IN list the server scans a small table, and locks all of it, whatever index is forced.
    await db.defer(sql`${UNCHECKED_DELETE} fence FROM (${join(ids, " UNION ALL ")}) ids
      STRAIGHT_JOIN ${table.sql} fence FORCE INDEX (PRIMARY) ON fence.id = ids.id`);
  }
  return heads;
}

/** Under `LOCK TABLES` nobody else writes, and a query may name a table only once, and by no alias. */
async function headsOfLockedTable(
  db: Connection,
  table: VersionTable,
  entityType: string,
  entityIds: readonly string[],
): Promise<Head[]> {
  if (new Set(entityIds.map(unpadded)).size < entityIds.length) throw paddedKeys(entityType);
  const heads: Head[] = [];
  for (const id of entityIds) {
    const rows = await db.rows<Head>(sql`SELECT ${HEAD_COLUMNS} FROM (
      SELECT * FROM ${table.sql} WHERE entity_type = ${entityType} AND entity_id = ${id} AND version IS NOT NULL
      ORDER BY version DESC LIMIT 1) v`);
    heads.push(...rows.map((head) => headOf(entityType, id, head)));
  }
  return heads;
}

function headOf(entityType: string, entityId: string, head: Head): Head {
  if (entityId !== head.entityId && head.event !== "delete") throw paddedKeys(entityType);
  return { ...head, entityId };
}

/**
 * The one exact collation that MySQL and MariaDB share ignores trailing spaces, so keys that differ only in those have
 * one history. Most tables take them for one key too.
 */
function unpadded(entityId: string): string {
  return entityId.replace(/ +$/, "");
}

function paddedKeys(entityType: string): VersioningError {
  return new VersioningError(
    "UNRECORDABLE_WRITE",
    `Cannot record two rows of ${entityType} whose keys differ only in trailing spaces. Give one of them another key.`,
  );
}

/**
 * The rows of one INSERT … VALUES get consecutive ids under every auto-increment lock mode. After one that was sent at
 * once, a query subscriber may have changed LAST_INSERT_ID().
 */
function idsOf(insert: QueryResult | undefined): (index: number) => Sql {
  const first = insert ? BigInt((insert.raw as { insertId: number | string }).insertId) : "LAST_INSERT_ID()";
  return (index) => raw(`${first} + ${index} * @@auto_increment_increment`);
}

function fencesRefused(table: VersionTable): VersioningError {
  return new VersioningError(
    "SCHEMA_MISMATCH",
    `Cannot number versions in ${table.sql.text}: a column that was added to it is required and has a unique or ` +
      "foreign key. Make that column nullable.",
  );
}

/**
 * Equalities are written as ranges: given `=`, the server may walk down from the end of the record's entries, which
 * is beyond the upper fence. The subquery is a plain read, so it tells whether the snapshot has this version.
 */
function readHead(table: VersionTable, entityType: string, id: string, lowerFence: number, fenced: Sql): Sql {
  return sql`(
    SELECT ${HEAD_COLUMNS}, ${fenced} AS fenced,
      (SELECT seen.version FROM ${table.sql} seen WHERE seen.id = v.id) AS seen
    FROM ${table.sql} v FORCE INDEX (${table.index("record")})
    WHERE v.entity_type >= ${entityType} AND v.entity_type <= ${entityType}
      AND v.entity_id >= ${id} AND v.entity_id <= ${id} AND v.version BETWEEN ${lowerFence} AND ${ABOVE_ALL_VERSIONS}
    ORDER BY v.entity_type DESC, v.entity_id DESC, v.version DESC LIMIT 1 FOR UPDATE)`;
}
