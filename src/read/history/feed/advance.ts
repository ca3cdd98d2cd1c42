import { VersioningError } from "../../../base/errors";
import type { Connection } from "../../../base/sql/connection";
import { raw, type Sql, sql } from "../../../base/sql/sql";
import { type FeedSource, type IdRange, MAX_ID } from "../../../model/feed-dialect";
import type { VersionStore } from "../../../model/version-store";
import { isNoInternalNote } from "../../../store/notes";
import { idSql } from "../../../store/reuses";
import { versionOfTenant } from "../../../store/tenant-scope";
import { type Position, START } from "./cursor";

// A record's next version takes its id after the one before it is committed, or in the same transaction. So the rows
// that one statement sees, in the order of their ids, have each record's versions in order. The ids that it passes
// without a row are kept as gaps, and read again until the database shows that nothing can fill them.

/** The feed passes no more open gaps than this, which bounds the cursor. It goes on when some have closed. */
const MOST_GAPS = 2000;
const MOST_LISTED = 4000;
const WITNESS_LENGTH = 8;

interface Listed {
  id: string;
  changeset: string;
  made: string;
  wanted: unknown;
}

/** Reads on from a position, until it has the ids of `take` versions or no more can be given. */
export async function advance(
  db: Connection,
  store: VersionStore,
  from: Position,
  take: number,
): Promise<{ ids: string[]; position: Position }> {
  const source = await store.dialect.openFeed(db, store);
  // Notes and other tenants' versions are listed too, or each of them would be a gap.
  const text = (column: string): Sql => raw(store.dialect.asText(column));
  const columns = sql`${text("v.id")} AS id, ${text("v.changeset_id")} AS changeset, ${source.madeAt} AS made,
    CASE WHEN ${isNoInternalNote("v")} AND ${versionOfTenant(db.tenant)} THEN 1 ELSE 0 END AS wanted`;
  const [nearest] = await db.rows<Listed>(sql`
    SELECT ${columns} FROM ${store.sql} v WHERE v.id BETWEEN 1 AND ${idSql(String(from.last))} ORDER BY v.id DESC LIMIT 1`);
  if (!isAsLeft(from, source, nearest)) throw tableReplaced(store);

  const ids: string[] = [];
  let position = from;
  for (let limit = Math.min(take, MOST_LISTED); ; limit = Math.min(limit * 4, MOST_LISTED)) {
    const rows = await db.rows<Listed>(source.within(columns, unread(position), limit));
    const { passed, after } = pass(position, rows, take - ids.length);
    for (const { id, wanted } of passed) if (Number(wanted)) ids.push(String(id));
    position = await settle(source, after);
    const isAtEnd = passed.length === rows.length && rows.length < limit;
    const isHeldUp = passed.length === 0 && position.gaps.length === after.gaps.length;
    if (ids.length === take || isAtEnd || isHeldUp) return { ids, position };
  }
}

function unread({ gaps, last }: Position): IdRange[] {
  return [...gaps, [last + 1n, MAX_ID]];
}

/** Moves a position past the first of the rows, at most `take` wanted ones. */
function pass(from: Position, rows: readonly Listed[], take: number): { passed: Listed[]; after: Position } {
  const ahead = unread(from).reverse();
  const behind: IdRange[] = [];
  const passed: Listed[] = [];
  let { last, witness, newest } = from;
  for (const row of rows) {
    const id = BigInt(row.id);
    while (ahead.at(-1)![1] < id) behind.push(ahead.pop()!);
    const [first, end] = ahead.at(-1)!;
    if (take === 0 || (first < id && behind.length >= MOST_GAPS)) break;
    ahead.pop();
    if (first < id) behind.push([first, id - 1n]);
    if (id < end) ahead.push([id + 1n, end]);
    if (id > last) [last, witness] = [id, witnessOf(row)];
    if (row.made > newest) newest = row.made;
    if (Number(row.wanted)) take--;
    passed.push(row);
  }
  // What is farthest ahead is no gap, but all ids above the last.
  return { passed, after: { ...from, last, witness, newest, gaps: [...behind, ...ahead.slice(1).reverse()] } };
}

async function settle(source: FeedSource, position: Position): Promise<Position> {
  if (position.gaps.length === 0) return position;
  const { gaps, writers } = await source.unsettled(position.gaps, position.writers);
  const isOutdated = gaps.length === 0 && writers.above <= position.last;
  return { ...position, gaps, writers: isOutdated ? START.writers : writers };
}

/**
 * False if the table's ids have been handed out anew, so that the cursor would pass over the versions that got them.
 * `nearest` is the row with the cursor's last id, or else the one below.
 */
function isAsLeft(
  { last, witness, newest, gaps }: Position,
  { lastTaken = last }: FeedSource,
  nearest?: Listed,
): boolean {
  if (!nearest) return last <= lastTaken;
  const id = BigInt(nearest.id);
  if (id === last) return witnessOf(nearest) === witness;
  return last <= lastTaken && (nearest.made <= newest || gaps.some(([first, end]) => first <= id && id <= end));
}

function tableReplaced({ metadata }: VersionStore): VersioningError {
  return new VersioningError(
    "CONFLICT",
    `feed(): "${metadata.tablePath}" is not as this cursor left it. The cursor is of another database, or the ` +
      "table was restored or made anew. Start again without a cursor.",
  );
}

function witnessOf({ changeset }: Listed): string {
  return changeset.slice(-WITNESS_LENGTH);
}
