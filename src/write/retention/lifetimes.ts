import { NO_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import type { VersionStore } from "../../model/version-store";
import { lockRecords } from "../../read/history/live-record";
import {
  byPosition,
  hasGeneratedKey,
  inSpan,
  isReuse,
  positionColumn,
  positionOf,
  type Span,
} from "../../store/reuses";

// A record that was moved has a history under each key that it had, and any of those keys may have been another
// record's before or since. So the history of a key is split into lifetimes, which moves link.

export interface HistoryKey {
  entityType: string;
  entityId: string;
}

/** The rows that one record has under one key in one version table. */
export interface Lifetime extends HistoryKey, Span {
  store: VersionStore;
  /** `undefined` if the entity is no longer versioned. */
  model: Model | undefined;
}

/** A creation, a deletion, the note that is left of one, or the first or last version that is left of a key. */
export interface Milestone {
  id: string;
  position: string;
  version: number;
  event: string;
  changesetId: string;
  /** Its time, as text that sorts. */
  made: string;
  /** Whether it starts another record under a generated key. */
  isReuse: boolean;
  movedFrom?: HistoryKey;
  movedTo?: HistoryKey;
}

export interface KnownLifetime extends Lifetime {
  /** At least one, oldest first. */
  milestones: Milestone[];
  /** Whether the record still has its row under this key. */
  isLive: boolean;
}

/** The condition that the row `v` is of a lifetime's key. */
export function rowsOfKey({ entityType, entityId }: HistoryKey): Sql {
  return sql`v.entity_type = ${entityType} AND v.entity_id = ${entityId}`;
}

/** The condition that the row `v` of a key is within a lifetime. */
export function within({ store, from, until }: Span & Pick<Lifetime, "store">): Sql {
  return inSpan({ from, until }, positionOf(store, "v"));
}

/** The lifetimes of a key in all version tables. With `locking`, its row is locked before its history is read. */
export async function lifetimesOf(work: WriteScope, key: HistoryKey, locking: boolean): Promise<KnownLifetime[]> {
  const { entityType, entityId } = key;
  const model = work.runtime.catalog.modelOfType(entityType);
  if (model && locking) await lockRecords(work, model, [entityId]);
  const isGenerated = model !== undefined && hasGeneratedKey(model);

  const lifetimes: KnownLifetime[] = [];
  for (const store of work.runtime.stores) {
    let current: KnownLifetime | undefined;
    const reuse = isGenerated ? isReuse({ store }, "v") : NO_ROWS;
    for (const milestone of await milestonesOf(work, store, key, reuse, locking)) {
      const { position, event } = milestone;
      // Under a key that the application chooses, a record that is deleted and created again is the same one.
      const isFreed = !isGenerated && current?.milestones.at(-1)!.movedTo !== undefined;
      const begins = ["create", "fork"].includes(event) || (event === "moved" && milestone.movedFrom !== undefined);
      if (!current || milestone.isReuse || (isFreed && begins)) {
        if (current) Object.assign(current, { until: position, isLive: false });
        // The record before a reuse may have been purged, while what it did as an actor stays.
        const from = current || milestone.isReuse ? position : undefined;
        current = { entityType, entityId, store, model, from, milestones: [], isLive: false };
        lifetimes.push(current);
      }
      current.milestones.push(milestone);
      current.isLive = !["delete", "reuse", "moved"].includes(event);
    }
  }
  return lifetimes;
}

async function milestonesOf(
  { db }: WriteScope,
  store: VersionStore,
  key: HistoryKey,
  reuse: Sql,
  locking: boolean,
): Promise<Milestone[]> {
  const { dialect } = store;
  type Row = {
    id: string;
    position: string;
    version: number | null;
    event: string;
    changeset_id: string;
    made: string;
    metadata: string | null;
    is_reuse: number;
  };
  const read = (rest: string): Promise<Row[]> =>
    db.rows<Row>(sql`
      SELECT ${raw(dialect.asText("v.id"))} AS id, ${positionColumn(store, "v")}, v.version, v.event, v.changeset_id,
        ${raw(dialect.asText("v.created_at"))} AS made, ${raw(dialect.asText("v.metadata"))} AS metadata, CASE WHEN ${reuse} THEN 1 ELSE 0 END AS is_reuse
      FROM ${store.sql} v${store.access.byRecord}
      WHERE ${rowsOfKey(key)} AND NOT v.inherited AND ${raw(rest + (locking ? dialect.currentRead : ""))}`);
  const rows = await read("v.version > 0 ORDER BY v.version LIMIT 1");
  const others = [
    await read("v.event IN ('create', 'fork', 'reuse', 'moved', 'delete')"),
    await read("v.version > 0 ORDER BY v.version DESC LIMIT 1"),
  ];
  return [...new Map(rows.concat(...others).map((row) => [row.id, row])).values()]
    .sort(byPosition)
    .map(({ id, position, version, event, changeset_id, made, metadata, is_reuse }) => {
      const { movedFrom, movedTo } = Object(JSON.parse(metadata ?? "null")) as Record<string, unknown>;
      const moves = { movedFrom: keyIn(movedFrom), movedTo: keyIn(movedTo) };
      return {
        id,
        position,
        version: Number(version),
        event,
        changesetId: changeset_id,
        made,
        isReuse: Number(is_reuse) === 1,
        ...moves,
      };
    });
}

/** An application's own metadata may use the same names. */
function keyIn(value: unknown): HistoryKey | undefined {
  const { entityType, entityId } = Object(value) as Record<string, unknown>;
  return typeof entityType === "string" && typeof entityId === "string" ? { entityType, entityId } : undefined;
}
