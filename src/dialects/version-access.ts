import type { Connection } from "../base/sql/connection";
import { join, NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import type { Dialect } from "../model/dialect";
import type { VersionStore } from "../model/version-store";

// Ways to reach rows of a version table. MySQL locks whatever it passes on its way, so there the way is prescribed.

/** Statements on the versions with given ids, under the alias `v`. */
export interface ById {
  /** Locks them, and reads them as they are now. */
  lock(columns: Sql): Sql;
  update(assignments: Sql): Sql;
  delete(): Sql;
}

export function byId({ dialect, sql: table }: VersionStore, ids: readonly string[]): ById {
  const numbers = ids.map((id) => raw(BigInt(id).toString()));
  const locking = raw(dialect.lock("keys"));
  if (dialect.name !== "mysql") {
    const among = sql`WHERE v.id IN (${join(numbers)})`;
    return {
      lock: (columns) => sql`SELECT ${columns} FROM ${table} AS v ${among} ORDER BY v.id${locking}`,
      update: (assignments) => sql`UPDATE ${table} AS v SET ${assignments} ${among}`,
      delete: () => sql`DELETE FROM ${table} AS v ${among}`,
    };
  }
  const list = numbers.map((id) => sql`SELECT ${id} AS wanted_id`);
  const joined = sql`(${join(list, " UNION ALL ")}) ids
    STRAIGHT_JOIN ${table} v${raw(dialect.byPrimaryKey)} ON v.id = ids.wanted_id`;
  return {
    lock: (columns) => sql`SELECT ${columns} FROM ${joined}${locking}`,
    update: (assignments) => sql`UPDATE ${joined} SET ${assignments}`,
    delete: () => sql`DELETE v FROM ${joined}`,
  };
}

/**
 * Follows the version table's alias in a read of a range of one record's versions. Left to choose, MariaDB takes the
 * same index but reads from one end of the record's entries, whatever range is asked for.
 */
export function byRecord(store: VersionStore): Sql {
  return store.dialect.name === "mysql" ? forcing(store, "_record") : NOTHING;
}

/**
 * How to read an actor's versions `v`, newest first, along the index on actors. Ordered by id alone, a planner may walk
 * the whole table for an actor who was busy long ago. PostgreSQL takes no hint, so there the order names the index.
 */
export function alongActors(store: VersionStore): { hint: Sql; order: string[] } {
  return store.dialect.name === "postgres"
    ? { hint: NOTHING, order: ["v.actorId", "v.id"] }
    : { hint: forcing(store, "_actor"), order: ["v.id"] };
}

/** Given `=`, PostgreSQL would drop the actor from the order above. */
export function actorIs({ name }: Dialect, id: string): Sql {
  return name === "postgres" ? sql`v.actor_id IN (${id}, ${id})` : sql`v.actor_id = ${id}`;
}

function forcing({ dialect, metadata }: VersionStore, suffix: string): Sql {
  const index = dialect.quote(metadata.indices.find(({ name }) => name.endsWith(suffix))!.name);
  return raw(dialect.name === "mysql" ? ` FORCE INDEX (${index})` : ` INDEXED BY ${index}`);
}

/**
 * Above READ COMMITTED, PostgreSQL shows a transaction no version that was added after its snapshot. Taking the number
 * after the head's turns that into the serialization failure which such transactions are prepared for.
 */
export async function confirmHead(db: Connection, store: VersionStore, headId: string): Promise<void> {
  if (store.dialect.name !== "postgres") return;
  const [probe] = await db.rows<{ id: string }>(sql`
    INSERT INTO ${store.sql}
    SELECT probe.* FROM ${store.sql} v,
      jsonb_populate_record(v, jsonb_build_object('id', -v.id, 'version', v.version + 1)) probe
    WHERE v.id = ${headId} AND current_setting('transaction_isolation') NOT LIKE 'read %'
    ON CONFLICT DO NOTHING RETURNING id::text`);
  if (probe) await db.query(byId(store, [probe.id]).delete());
}
