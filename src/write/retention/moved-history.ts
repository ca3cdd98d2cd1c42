import { ALL_ROWS, join, raw, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import { type Direction, partOfMove } from "../../store/move-marks";
import { hasGeneratedKey, type Span } from "../../store/reuses";
import { type HistoryKey, type KnownLifetime, lifetimesOf } from "./lifetimes";

/** One side of a move. */
interface Side extends HistoryKey {
  changesetId: string;
  /** The member of this side's metadata that names the other side. */
  direction: Direction;
  otherId: string;
  /** The time of the move, as text that sorts. */
  made: string;
}

export interface FollowOptions {
  /** Locks each row before its history is read. */
  locking?: boolean;
  /** Leaves out the lifetimes that still have a row, and those that only they lead to. */
  endedOnly?: boolean;
}

/** The events that tell how a lifetime began. */
const BEGINNINGS = ["create", "branch", "fork", "reuse"];

/**
 * A record's lifetimes: those under its own key, one in each version table that has any, and the `others` from before
 * and after its moves. Without a `span`, all lifetimes of a generated key count as its own, but of any other key
 * only the last.
 */
export async function followMoves(
  work: WriteScope,
  record: HistoryKey & { span?: Span },
  { locking = false, endedOnly = false }: FollowOptions = {},
): Promise<{ own: KnownLifetime[]; others: KnownLifetime[] }> {
  const own = (await lifetimesOf(work, record, locking)).filter((each) => isOwn(each, record.span));
  const sides = own.length > 0 ? [] : await findSides(work, "movedTo", record, { sameKey: true });
  for (const lifetime of own) sides.push(...(await movesOf(work, lifetime)));

  const others: KnownLifetime[] = [];
  const passed = new Set<string>();
  for (const side of sides) {
    const all = await lifetimesOf(work, await underTodaysName(work, side), locking);
    const name = JSON.stringify([side.entityType, side.entityId, side.direction, side.changesetId]);
    if (all.length === 0 && !passed.has(name)) {
      passed.add(name);
      sides.push(...(await beyond(work, side)));
    }
    for (const lifetime of lifetimesWithMove(all, side)) {
      const isKnown = [...own, ...others].some((each) => isSame(each, lifetime));
      if (isKnown || (endedOnly && lifetime.isLive)) continue;
      others.push(lifetime);
      sides.push(...(await movesOf(work, lifetime)));
    }
  }
  return { own, others };
}

/**
 * The move at the other end of a stay in a table that is not versioned, which names that table too. It is another
 * record's if some other move at this end is nearer to it.
 */
async function beyond(work: WriteScope, side: Side): Promise<Side[]> {
  const opposite = side.direction === "movedTo" ? "movedFrom" : "movedTo";
  const found: Side[] = [];
  for (const far of await findSides(work, side.direction, side, { near: side.changesetId })) {
    const [back] = await findSides(work, opposite, side, { near: far.changesetId });
    if (!back || back.changesetId === side.changesetId) found.push(far);
  }
  return found;
}

/** Whether the record that a move took from the key `from` to the versioned key `to` has left it, or lost it to another. */
export async function hasLeft(
  work: WriteScope,
  from: HistoryKey,
  to: HistoryKey,
  move: Pick<Side, "changesetId" | "made">,
): Promise<boolean> {
  const arrival: Side = { ...to, ...move, direction: "movedFrom", otherId: from.entityId };
  const all = await lifetimesOf(work, to, false);
  return all.length > 0 && !lifetimesWithMove(all, arrival).some(({ isLive }) => isLive);
}

function isOwn({ model, store, until, milestones }: KnownLifetime, span: Span | undefined): boolean {
  if (!span) return until === undefined || (model !== undefined && hasGeneratedKey(model));
  // A span's positions mean nothing in another version table.
  if (store !== model?.store) return until === undefined && span.from === undefined;
  const last = BigInt(milestones.at(-1)!.position);
  return last >= BigInt(span.from ?? 0) && (span.until === undefined || last < BigInt(span.until));
}

/** The other sides of the moves that began and ended a lifetime. */
async function movesOf(work: WriteScope, lifetime: KnownLifetime): Promise<Side[]> {
  const { milestones, entityId: otherId } = lifetime;
  const sides: Side[] = [];
  for (const { movedFrom, movedTo, changesetId, made } of milestones) {
    if (movedFrom) sides.push({ ...movedFrom, changesetId, made, direction: "movedTo", otherId });
    if (movedTo) sides.push({ ...movedTo, changesetId, made, direction: "movedFrom", otherId });
  }
  const [{ event, version, changesetId, movedFrom }] = milestones;
  if (movedFrom || BEGINNINGS.includes(event)) return sides;
  // Its creation left no note or was never recorded, so only a source's deletion can tell of a move. Searching for one under
  // another key takes a scan. That is skipped if version 1 is there: the row is then just older than its history.
  return sides.concat(await findSides(work, "movedTo", lifetime, { sameKey: version === 1, near: changesetId }));
}

/**
 * The lifetimes that hold a side of a move. Where it is gone without a note, as the first release leaves it: those that
 * do not begin with a creation, and were there at that time.
 */
function lifetimesWithMove(lifetimes: KnownLifetime[], side: Side): KnownLifetime[] {
  const exact = lifetimes.filter(({ milestones }) => milestones.some((each) => each.changesetId === side.changesetId));
  if (exact.length > 0) return exact;
  return lifetimes.filter(({ milestones }) => {
    const [first, last] = [milestones[0], milestones.at(-1)!];
    if (first.movedFrom || BEGINNINGS.includes(first.event)) return false;
    return side.direction === "movedTo" ? first.made <= side.made : last.made >= side.made;
  });
}

/** A move's metadata keeps the name that the other entity had then, but `migrateHistory()` may have renamed it. */
async function underTodaysName({ db, runtime }: WriteScope, side: Side): Promise<HistoryKey> {
  const { catalog, stores } = runtime;
  if (catalog.modelOfType(side.entityType) ?? catalog.tableAt(side.entityType)) return side;
  for (const store of stores) {
    const [row] = await db.rows<{ entity_type: string }>(sql`
      SELECT v.entity_type FROM ${store.sql} v WHERE v.changeset_id = ${side.changesetId} AND NOT v.inherited
        AND v.entity_id = ${side.entityId} AND ${partOfMove(store, "v", side.direction, "entityId")} = ${side.otherId}`);
    if (row) return { entityType: row.entity_type, entityId: side.entityId };
  }
  return side;
}

/**
 * The last move to a key before the changeset `near`, or the first move from it after that, as the other side's
 * history has it. No index leads there, unless the move kept the key.
 */
async function findSides(
  { db, runtime }: WriteScope,
  direction: Direction,
  { entityType, entityId }: HistoryKey,
  { sameKey = false, near }: { sameKey?: boolean; near?: string },
): Promise<Side[]> {
  const { catalog, stores } = runtime;
  const [event, comparison, order] = direction === "movedTo" ? ["delete", "<=", "DESC"] : ["create", ">=", "ASC"];
  const sides: Side[] = [];
  for (const store of stores) {
    const types = catalog.models.filter((model) => model.store === store && model.entityType !== entityType);
    if (types.length === 0) continue;
    const times = stores.map(
      (each) => sql`(SELECT MAX(n.created_at) FROM ${each.sql} n WHERE n.changeset_id = ${near})`,
    );
    const [row] = await db.rows<{ entity_type: string; entity_id: string; changeset_id: string; made: string }>(sql`
      SELECT v.entity_type, v.entity_id, v.changeset_id, ${raw(store.dialect.asText("v.created_at"))} AS made FROM ${store.sql} v
      WHERE v.entity_type IN (${join(types.map((model) => sql`${model.entityType}`))})
        AND ${sameKey ? sql`v.entity_id = ${entityId}` : ALL_ROWS} AND NOT v.inherited
        AND v.event IN (${event}, 'moved', 'reuse')
        AND ${partOfMove(store, "v", direction, "entityType")} = ${entityType}
        AND ${partOfMove(store, "v", direction, "entityId")} = ${entityId}
        AND ${near ? sql`v.created_at ${raw(comparison)} COALESCE(${join(times)}, v.created_at)` : ALL_ROWS}
      ORDER BY v.created_at ${raw(order)}, v.id ${raw(order)} LIMIT 1`);
    if (!row) continue;
    const key = { entityType: row.entity_type, entityId: row.entity_id };
    sides.push({ ...key, changesetId: row.changeset_id, direction, otherId: entityId, made: row.made });
  }
  // Each version table has offered its nearest.
  sides.sort((a, b) => (a.made < b.made ? -1 : 1));
  return direction === "movedTo" ? sides.slice(-1) : sides.slice(0, 1);
}

function isSame(first: KnownLifetime, second: KnownLifetime): boolean {
  return first.store === second.store && first.milestones[0].id === second.milestones[0].id;
}
