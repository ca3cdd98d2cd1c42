import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { cannotFollow, type FeedSource, type IdRange, type OpenFeed } from "../../model/feed-dialect";
import type { VersionStore } from "../../model/version-store";
import { inRanges, occupied } from "../shared/id-ranges";
import { asText, quote } from "./syntax";

// A statement takes its ids and inserts their rows while it has the table open. So once nobody has it open, each lower
// id has a row or never will, and a dirty read tells which. Neither that nor SHOW OPEN TABLES needs a privilege.

const ID = raw(`${asText("v.id")} AS id`);
const SHARED_NOWAIT = raw("/*M! LOCK IN SHARE MODE */ /*!80000 FOR SHARE */ NOWAIT");
/** ER_LOCK_WAIT_TIMEOUT on MariaDB, and ER_LOCK_NOWAIT on MySQL. */
const LOCKED = [1205, 3572];
/** How often a call looks for a moment without a statement, at most. If it finds none, it keeps its gaps. */
const MOST_LOOKS = 100;

export const openMysqlFeed: OpenFeed = async (db, store) => {
  await checkSetUp(db, store);
  const within: FeedSource["within"] = (columns, ranges, limit) => sql`
    SELECT /*M! SQL_NO_CACHE */ ${columns} FROM ${store.sql} v FORCE INDEX (PRIMARY)
    WHERE ${inRanges(ranges)} ORDER BY v.id LIMIT ${raw(String(limit))}`;
  return {
    madeAt: raw(asText("v.created_at")),
    within,
    async unsettled(gaps, before) {
      const isNew = ([, last]: IdRange): boolean => last > before.above;
      const quietAt = gaps.some(isNew) ? await topWhenUnused(db, store, gaps.filter(isNew).length) : undefined;
      const above = quietAt ?? before.above;
      const decidable = gaps.filter(([, last]) => last <= above);
      const kept = new Set(await withRows(db, decidable, (ranges, limit) => within(ID, ranges, limit)));
      return { gaps: gaps.filter((gap) => gap[1] > above || kept.has(gap)), writers: { above, known: [] } };
    },
  };
};

/** The highest committed id before a moment at which no statement used the table, if there was such a moment. */
async function topWhenUnused(db: Connection, store: VersionStore, gaps: number): Promise<bigint | undefined> {
  const [{ top, own }] = await db.rows<{ top: string | null; own: string }>(sql`
    SELECT ${raw(asText("MAX(id)"))} AS top, ${raw(asText("DATABASE()"))} AS own FROM ${store.sql} WHERE id > 0 LIMIT 1`);
  const { tablePath, tableName } = store.metadata;
  const database = raw(quote(tablePath === tableName ? own : tablePath.split(".")[0]));
  for (let looks = Math.min(gaps + 1, MOST_LOOKS); looks > 0; looks--) {
    const tables = await db.rows<{ In_use: unknown }>(
      sql`SHOW OPEN TABLES FROM ${database} WHERE LOWER(\`Table\`) = LOWER(${tableName})`,
    );
    if (tables.length > 0 && tables.every(({ In_use }) => Number(In_use) === 0)) return BigInt(top ?? 0);
  }
  return undefined;
}

/** Those of the gaps that hold a row, committed or not. */
async function withRows(
  db: Connection,
  gaps: readonly IdRange[],
  idsIn: (ranges: readonly IdRange[], limit: number) => Sql,
): Promise<IdRange[]> {
  // A dirty read passes over a row whose deletion may yet be rolled back, but a locking read meets its lock. At this
  // isolation level it locks no gaps, and it waits for nobody.
  const locked = async (ranges: readonly IdRange[]): Promise<IdRange[]> => {
    try {
      return await occupied(ranges, (some, limit) => db.rows(sql`${idsIn(some, limit)} ${SHARED_NOWAIT}`));
    } catch (error) {
      if (!LOCKED.includes(Number((driverError(error) as { errno?: number } | undefined)?.errno))) throw error;
      if (ranges.length === 1) return [...ranges];
      const half = ranges.length >> 1;
      return [...(await locked(ranges.slice(0, half))), ...(await locked(ranges.slice(half)))];
    }
  };

  if (gaps.length === 0) return [];
  await db.query(sql`SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED`);
  try {
    await db.query(sql`START TRANSACTION`);
    const seen = new Set(await occupied(gaps, (ranges, limit) => db.rows(idsIn(ranges, limit))));
    return [...seen, ...(await locked(gaps.filter((gap) => !seen.has(gap))))];
  } finally {
    await db.query(sql`ROLLBACK AND NO CHAIN`);
  }
}

async function checkSetUp(db: Connection, store: VersionStore): Promise<void> {
  // SHOW, since each of these is unknown to some server.
  const shown = async (what: string, names: string): Promise<Map<string, string>> => {
    const rows = await db.rows<{ Variable_name: string; Value: string }>(
      raw(`SHOW ${what} WHERE Variable_name IN (${names})`),
    );
    return new Map(rows.map((row) => [String(row.Variable_name), String(row.Value)]));
  };
  const settings = await shown(
    "VARIABLES",
    "'read_only', 'tx_isolation', 'transaction_isolation', 'wsrep_on', 'group_replication_single_primary_mode'",
  );
  if ((settings.get("read_only") ?? "OFF") !== "OFF") {
    throw cannotFollow(store, "a read-only replica does not know who is writing. Connect to the primary");
  }
  if ([...settings.values()].includes("READ-UNCOMMITTED")) {
    throw cannotFollow(store, "this session reads uncommitted rows. Give it another isolation level");
  }
  const isGalera = settings.get("wsrep_on") === "ON";
  const nodes = isGalera && (await shown("GLOBAL STATUS", "'wsrep_cluster_size'")).get("wsrep_cluster_size");
  if ((isGalera && nodes !== "1") || settings.get("group_replication_single_primary_mode") === "OFF") {
    const cluster = isGalera ? "a Galera cluster" : "a group with several primaries";
    throw cannotFollow(store, `no node of ${cluster} knows who is writing on the others. Use listeners`);
  }
}
