import { isDeepStrictEqual } from "node:util";
import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { type Direction, partOfMove } from "../../store/move-marks";
import { hasGeneratedKey } from "../../store/reuses";
import type { HistoryKey } from "../retention/lifetimes";
import { hasLeft } from "../retention/moved-history";
import type { Copy } from "./copies";

export interface Move {
  copy: Copy;
  from: HistoryKey;
  to: HistoryKey;
}

/** The deletion with which a key's history ends, and where it was moved to. */
interface Departure {
  entity_id: string;
  other_type: string | null;
  other_id: string | null;
  changeset_id: string;
  made: string;
  state: string;
}

/** A move that reverses an earlier one, key for key. */
interface Return {
  move: Move;
  departure: Departure;
}

/** The moves that reverse an earlier move key for key, but carry another record than that one did. */
export async function falseReturns(work: WriteScope, moves: readonly Move[]): Promise<Set<Move>> {
  const found = new Set<Move>();
  for (const [target, group] of grouped(moves, ({ copy }) => copy.table.model)) {
    if (!target || !hasGeneratedKey(target)) continue;
    for (const page of pagesOf(group)) {
      const doubtful: Return[] = [];
      for (const each of await returnsAmong(work, target, page)) {
        const { move, departure } = each;
        const earlier = { changesetId: departure.changeset_id, made: departure.made };
        if (move.copy.source.table.model) {
          if (await hasLeft(work, move.to, move.from, earlier)) found.add(move);
        } else if (!isUnchanged(each)) doubtful.push(each);
      }
      for (const { move } of await namedByLaterMoves(work, doubtful)) found.add(move);
    }
  }
  return found;
}

async function returnsAmong({ db }: WriteScope, { store, entityType }: Model, moves: Move[]): Promise<Return[]> {
  const byKey = new Map(moves.map((move) => [move.to.entityId, move]));
  const text = (column: string): Sql => raw(store.dialect.asText(column));
  const departures = await db.rows<Departure>(sql`
    SELECT v.entity_id, v.changeset_id, ${text("v.created_at")} AS made, ${text("v.state")} AS state,
      ${partOfMove(store, "v", "movedTo", "entityType")} AS other_type,
      ${partOfMove(store, "v", "movedTo", "entityId")} AS other_id
    FROM ${store.sql} v${store.access.byRecord}
    WHERE v.entity_type = ${entityType} AND v.entity_id IN (${join([...byKey.keys()].map((id) => sql`${id}`))})
      AND v.event = 'delete' AND NOT EXISTS (SELECT 1 FROM ${store.sql} later
        WHERE later.entity_type = v.entity_type AND later.entity_id = v.entity_id AND later.version > v.version
        LIMIT 1 OFFSET 0)`);
  return departures
    .map((departure) => ({ departure, move: byKey.get(departure.entity_id)! }))
    .filter(({ departure, move }) => departure.other_type === move.from.entityType)
    .filter(({ departure, move }) => departure.other_id === move.from.entityId);
}

/** A row that comes back with the values that it left with is the same record, which spares the scan below. */
function isUnchanged({ move, departure }: Return): boolean {
  const { row } = move.copy.source;
  const state = JSON.parse(departure.state) as State;
  const common = move.copy.table.model!.keys.filter((key) => key in row);
  return common.length > 0 && common.every((key) => isDeepStrictEqual(row[key], state[key]));
}

/** A table that is not versioned has no history, but another move to or from one of its keys shows at the other end. */
async function namedByLaterMoves({ db, runtime }: WriteScope, returns: Return[]): Promise<Return[]> {
  if (returns.length === 0) return [];
  const [since] = returns.map(({ departure }) => departure.made).sort();
  const ids = join(returns.map(({ move }) => sql`${move.from.entityId}`));
  const sides: Omit<Departure, "entity_id" | "state">[] = [];
  for (const store of runtime.stores) {
    for (const direction of ["movedFrom", "movedTo"] satisfies Direction[]) {
      const id = partOfMove(store, "v", direction, "entityId");
      const rows = await db.rows<Departure>(sql`
        SELECT ${partOfMove(store, "v", direction, "entityType")} AS other_type, ${id} AS other_id, v.changeset_id,
          ${raw(store.dialect.asText("v.created_at"))} AS made
        FROM ${store.sql} v
        WHERE v.created_at >= ${since} AND NOT v.inherited AND v.metadata IS NOT NULL AND ${id} IN (${ids})`);
      sides.push(...rows);
    }
  }
  const byId = grouped(sides, (side) => side.other_id);
  return returns.filter(({ departure }) =>
    byId
      .get(departure.other_id)
      ?.some(
        ({ other_type, made, changeset_id }) =>
          other_type === departure.other_type && made >= departure.made && changeset_id !== departure.changeset_id,
      ),
  );
}
