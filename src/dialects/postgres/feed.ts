import type { Connection } from "../../base/sql/connection";
import { raw, type Sql, sql } from "../../base/sql/sql";
import {
  cannotFollow,
  type FeedSource,
  type IdRange,
  MAX_ID,
  type OpenFeed,
  type Writer,
  type Writers,
} from "../../model/feed-dialect";
import type { VersionStore } from "../../model/version-store";
import { occupied } from "../shared/id-ranges";

// nextval() locks its sequence before it takes a value, and until the outermost transaction has ended and become visible.
// So pg_locks, which every role may read, lists all who can still fill a gap. A snapshot would not: it lacks a writer
// that has taken its id but has no transaction id yet, and it has the transactions that write no versions.

interface SetUp {
  sequence: string | null;
  name: string;
  cached: boolean;
  unordered: boolean;
  last_taken: string | null;
  standby: boolean;
  subscribed: boolean;
  has_citus: boolean;
}

interface Holder {
  name: string;
  prepared: boolean;
  idle_since: string | null;
  last_taken: string | null;
}

export const openPostgresFeed: OpenFeed = async (db, store) => {
  const setUp = await setUpOf(db, store);
  const within: FeedSource["within"] = (columns, ranges, limit) => {
    const [firsts, lasts] = [0, 1].map((end) => `{${ranges.map((range) => range[end]).join()}}`);
    const first = raw(`ORDER BY v.id LIMIT ${limit}`);
    return sql`SELECT ${columns} FROM unnest(${firsts}::bigint[], ${lasts}::bigint[]) AS wanted(low, high),
      LATERAL (SELECT * FROM ${store.sql} v WHERE v.id BETWEEN wanted.low AND wanted.high ${first}) v ${first}`;
  };
  return {
    lastTaken: setUp.last_taken === null ? undefined : BigInt(setUp.last_taken),
    madeAt: raw("to_char(v.created_at AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISSMS')"),
    within,
    async unsettled(gaps, before) {
      const writers = await writersOf(db, store, setUp.sequence!, before);
      const isClaimed = (gap: IdRange): boolean => writers.known.some((writer) => mayFill(writer, gap));
      // Whoever is no longer among the writers may have committed since the gaps were found.
      const filled = new Set(
        await occupied(
          gaps.filter((gap) => !isClaimed(gap)),
          (ranges, limit) => db.rows(within(raw("v.id::text AS id"), ranges, limit)),
        ),
      );
      return { gaps: gaps.filter((gap) => filled.has(gap) || isClaimed(gap)), writers };
    },
  };
};

function mayFill({ above, idle }: Writer, [first, last]: IdRange): boolean {
  return last > above && first <= (idle?.upTo ?? MAX_ID);
}

async function writersOf(db: Connection, store: VersionStore, sequence: string, before: Writers): Promise<Writers> {
  // Read first: whoever is not among the holders after that can only take higher ids.
  const [{ top }] = await db.rows<{ top: string }>(
    sql`SELECT coalesce(max(id), 0)::text AS top FROM ${store.sql} WHERE id > 0`,
  );
  // A role that may not see what another is doing gets NULL, and takes it for busy.
  const holders = await db.rows<Holder>(sql`
    SELECT held.virtualtransaction AS name, held.pid IS NULL AS prepared, ${lastTaken(raw("held.relation"))} AS last_taken,
      CASE WHEN activity.state = 'idle in transaction' THEN extract(epoch FROM activity.state_change)::text END AS idle_since
    FROM pg_catalog.pg_locks held LEFT JOIN pg_catalog.pg_stat_activity activity ON activity.pid = held.pid
    WHERE held.relation = ${sequence}::oid AND held.mode = 'RowExclusiveLock'
      AND held.database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
      AND held.pid IS DISTINCT FROM pg_backend_pid()
    ORDER BY 1`);
  const lowest = before.known.reduce((least, { above }) => (above < least ? above : least), before.above);
  const known = holders.map(({ name, prepared, idle_since: since, last_taken: upTo }): Writer => {
    const seen = before.known.find((writer) => writer.name === name);
    // PREPARE TRANSACTION may rename a transaction, so that could be any of those that were known.
    const above = seen?.above ?? (prepared ? lowest : before.above);
    if (since === null || upTo === null) return { name, above };
    return { name, above, idle: seen?.idle?.since === since ? seen.idle : { since, upTo: BigInt(upTo) } };
  });
  return { above: BigInt(top), known };
}

function lastTaken(sequence: Sql): Sql {
  return sql`CASE WHEN NOT pg_is_in_recovery() AND has_sequence_privilege(${sequence}, 'SELECT, USAGE')
    THEN pg_sequence_last_value(${sequence})::text END`;
}

async function setUpOf(db: Connection, store: VersionStore): Promise<SetUp> {
  const table = sql`${store.sql.text}::text::regclass`;
  // A table that was made with LIKE draws from a sequence that it does not own.
  const [setUp] = await db.rows<SetUp>(sql`
    SELECT seqrelid::text AS sequence, seqrelid::regclass::text AS name, seqcache > 1 AS cached,
      seqincrement < 0 OR seqcycle AS unordered, ${lastTaken(raw("seqrelid"))} AS last_taken, pg_is_in_recovery() AS standby,
      EXISTS (SELECT FROM pg_catalog.pg_subscription_rel WHERE srrelid = id.attrelid
        OR srrelid IN (SELECT relid FROM pg_partition_tree(id.attrelid))) AS subscribed,
      to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL AS has_citus
    FROM pg_catalog.pg_attribute id LEFT JOIN pg_catalog.pg_sequence ON seqrelid = coalesce(
      (SELECT refobjid FROM pg_catalog.pg_attrdef given
        JOIN pg_catalog.pg_depend ON classid = 'pg_catalog.pg_attrdef'::regclass AND objid = given.oid
        JOIN pg_catalog.pg_sequence used ON refclassid = 'pg_catalog.pg_class'::regclass AND refobjid = used.seqrelid
        WHERE adrelid = id.attrelid AND adnum = id.attnum LIMIT 1),
      pg_get_serial_sequence(id.attrelid::regclass::text, 'id')::regclass::oid)
    WHERE id.attrelid = ${table} AND id.attname = 'id'`);
  const refuse = (reason: string): never => {
    throw cannotFollow(store, reason);
  };
  if (setUp.standby || setUp.subscribed) refuse("a replica does not know who is writing. Connect to the primary");
  if (setUp.sequence === null) refuse("its ids come from no sequence. Give its id one as the default");
  if (setUp.cached || setUp.unordered) {
    refuse(
      "its sequence does not hand out ids in order. " +
        `Run ALTER SEQUENCE ${setUp.name} ${setUp.cached ? "CACHE 1" : "INCREMENT 1 NO CYCLE"}`,
    );
  }
  if (setUp.has_citus) {
    const shards = await db.rows(sql`SELECT 1 FROM pg_catalog.pg_dist_partition WHERE logicalrelid = ${table}`);
    if (shards.length > 0) refuse("Citus distributes it, and no node knows of all who are writing. Use listeners");
  }
  return setUp;
}
