import { raw, type Sql } from "../../../base/sql/sql";
import type { VersionStore } from "../../../model/version-store";
import { quote } from "../syntax";

// Citus does not count a write to an ordinary table. If a transaction's versions go to one worker, it commits there
// without preparing, and a failure just then leaves versions without their rows. A write to a table that Citus manages
// on the coordinator makes it commit in two phases. That is all that the commit table is for: it has no rows.

/** The upper 16 bits of the keys of the advisory locks. The others hold a transaction's id. */
const TAG = 0x7476;

export function commitTableOf({ metadata: { schema, tableName } }: VersionStore): string {
  return [...(schema ? [schema] : []), `${tableName}_commit`].map(quote).join(".");
}

/** Makes the transaction commit in two phases, and hold a lock until the second has ended. */
export function joinCommit(store: VersionStore): Sql {
  return raw(`DELETE FROM ${commitTableOf(store)};
    SELECT pg_advisory_xact_lock((${TAG}::bigint << 48) + pg_current_xact_id()::text::bigint) AS versioning_joined`);
}

/**
 * A row can be locked as soon as the coordinator has committed it, which is before the workers show its version. This
 * waits for the transactions that are between the two. They wait for no lock, so it cannot deadlock.
 */
export const AWAIT_COMMITS = raw(`
  SELECT pg_advisory_xact_lock_shared((${TAG}::bigint << 48) + id) AS versioning_awaited FROM (
    SELECT ((classid::bigint & 65535) << 32) + objid::bigint AS id FROM pg_catalog.pg_locks
    WHERE locktype = 'advisory' AND objsubid = 1 AND classid::bigint >> 16 = ${TAG} AND mode = 'ExclusiveLock'
      AND pid <> pg_backend_pid() OFFSET 0) joined
  WHERE pg_visible_in_snapshot(id::text::xid8, pg_current_snapshot())`);
