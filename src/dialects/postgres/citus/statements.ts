import type { State } from "../../../../entities/state";
import type { Connection } from "../../../base/sql/connection";
import { join, NOTHING, raw, type Sql, sql } from "../../../base/sql/sql";
import type { Head, Written } from "../../../model/dialect";
import type { Statement } from "../../../model/statement";
import type { ById } from "../../../model/version-access";
import { alsoReturning, withoutColumn } from "../../shared/returning";
import { AWAIT_COMMITS } from "./commits";

// The forms that Citus takes of statements which it refuses as they usually are. They are right on any table.

const KEY = "versioning_key";

/** Citus takes only immutable functions in RETURNING, so the keys become JSON in a query around the write. */
export async function writeSelectingKeys(db: Connection, statement: Statement): Promise<Written> {
  const { table, prefix = NOTHING } = statement;
  const aliases = table.primary.map((_, at) => `${KEY}_${at}`);
  const returned = table.primary.map((column, at) => sql`${column.sql} AS ${raw(aliases[at])}`);
  const renamed = table.primary.map((column, at) => sql`${raw(aliases[at])} AS ${column.sql}`);
  const opening = /\bWITH\b/.test(prefix.text) ? sql`${prefix}, ` : sql`${prefix}WITH `;
  const result = await db.query(sql`
    ${opening}versioning_written AS (${alsoReturning({ ...statement, prefix: NOTHING }, join(returned))})
    SELECT *, (SELECT ${raw(table.keySql)} FROM (SELECT ${join(renamed)}) versioning_row) AS ${raw(KEY)}
    FROM versioning_written`);
  const keys: State[] = [];
  for (const alias of statement.returning ? aliases : []) withoutColumn(result, alias, statement);
  withoutColumn(result, KEY, statement, (text) => keys.push(JSON.parse(text) as State));
  result.raw = statement.kind === "insert" ? result.records : [result.records, keys.length];
  result.affected = keys.length;
  return { keys, result };
}

/** Citus joins no list laterally to a sharded table. It sends this to the shards of the records alone. */
export async function shardedHeads(
  db: Connection,
  versionTable: Sql,
  columns: Sql,
  entityType: string,
  entityIds: readonly string[],
): Promise<Head[]> {
  await db.query(AWAIT_COMMITS);
  const numbered = sql`${versionTable} v WHERE v.entity_type = ${entityType} AND v.version IS NOT NULL`;
  return db.rows<Head>(
    entityIds.length === 1
      ? sql`SELECT ${columns} FROM ${numbered} AND v.entity_id = ${entityIds[0]} ORDER BY v.version DESC LIMIT 1`
      : sql`SELECT ${columns} FROM (
          SELECT DISTINCT ON (v.entity_id) v.* FROM ${numbered} AND v.entity_id = ANY(${entityIds}::varchar[])
          ORDER BY v.entity_id DESC, v.version DESC) v`,
  );
}

/** Citus has no FOR UPDATE across shards. An update that changes nothing locks as well, and returns current rows. */
export function lockingByUpdate(byId: ById): ById {
  const locked = sql`${byId.update(raw("pinned = v.pinned"))} RETURNING v.*`;
  return {
    ...byId,
    lock: (columns) =>
      sql`WITH versioning_locked AS (${locked}) SELECT ${columns} FROM versioning_locked v ORDER BY v.id`,
  };
}
