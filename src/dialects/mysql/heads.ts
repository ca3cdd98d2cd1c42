import { randomInt } from "node:crypto";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Head } from "../../model/dialect";
import type { VersionTable } from "../../model/version-access";
import { headColumns } from "../shared/head-columns";
import { asText, quote } from "./syntax";
import { hasTableLocks } from "./transactions";

const ABOVE_ALL_VERSIONS = 2 ** 30;
const RECORDS_PER_READ = 100;
/**
 * Looking for rows that refer to a fence would lock the end of their index, where references to new versions go.
 * MariaDB reads the first comment and MySQL the second.
 */
const UNCHECKED_DELETE = raw(
  "/*M! SET STATEMENT foreign_key_checks = 0, sql_safe_updates = 0 FOR */ DELETE /*+ SET_VAR(foreign_key_checks = OFF) */",
);

interface HeadRow extends Head {
  seen: number | null;
  step: number | string;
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
    const firstId = await insertFences(db, table, fences);
    const reads = page.map((id) => readHead(table, entityType, id, -spread));
    const wanted = new Map(page.map((id) => [unpadded(id), id]));
    const rows = await db.rows<HeadRow>(join(reads, " UNION ALL "));
    for (const { seen, step: _, ...head } of rows) {
      if (head.version <= 0) continue;
      heads.push({ ...headOf(entityType, wanted.get(unpadded(head.entityId))!, head), unseen: seen === null });
    }

    // The rows of one INSERT … VALUES get consecutive ids under every auto-increment lock mode.
    const ids = fences.map((_, index) => sql`SELECT ${firstId + BigInt(index) * BigInt(rows[0].step)} AS id`);
    // A join, because for an IN list the server scans a small table, and locks all of it, whatever index is forced.
    await db.query(sql`${UNCHECKED_DELETE} fence FROM (${join(ids, " UNION ALL ")}) ids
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
    const rows = await db.rows<Head>(sql`SELECT ${headColumns(asText, quote)} FROM (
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

/** Returns the first one's id. IGNORE fills in the required columns that an application added to the table. */
async function insertFences(db: Connection, table: VersionTable, fences: Sql[]): Promise<bigint> {
  const result = await db.query(sql`INSERT IGNORE INTO ${table.sql}
    (entity_type, entity_id, version, event, state, changeset_id, created_at) VALUES ${join(fences)}`);
  const { insertId, affectedRows } = result.raw as { insertId: number | string; affectedRows: number };
  if (affectedRows === fences.length) return BigInt(insertId);
  throw new VersioningError(
    "SCHEMA_MISMATCH",
    `Cannot number versions in ${table.sql.text}: a column that was added to it is required and has a unique or ` +
      "foreign key. Make that column nullable.",
  );
}

/**
 * Equalities are written as ranges: given `=`, the server may walk down from the end of the record's entries, which
 * is beyond the upper fence. The subquery is a plain read, so it tells whether the snapshot has this version.
 */
function readHead(table: VersionTable, entityType: string, id: string, lowerFence: number): Sql {
  return sql`(
    SELECT ${headColumns(asText, quote)}, @@auto_increment_increment AS step,
      (SELECT seen.version FROM ${table.sql} seen WHERE seen.id = v.id) AS seen
    FROM ${table.sql} v FORCE INDEX (${table.index("record")})
    WHERE v.entity_type >= ${entityType} AND v.entity_type <= ${entityType}
      AND v.entity_id >= ${id} AND v.entity_id <= ${id} AND v.version BETWEEN ${lowerFence} AND ${ABOVE_ALL_VERSIONS}
    ORDER BY v.entity_type DESC, v.entity_id DESC, v.version DESC LIMIT 1 FOR UPDATE)`;
}
