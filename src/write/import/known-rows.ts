import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { readAll } from "../../base/sql/union";
import type { VersionStore } from "../../model/version-store";
import { storedStates } from "../../store/patches";
import { timeColumn, timeIn } from "../../store/time-order";
import { ENTRY_MARK, type HistoryOfKey, wasEntry } from "./incoming";

/** A row that the version table holds already, without its values. */
export interface Known {
  id: string;
  version: number | null;
  baseVersion: number | null;
  event: string;
  changesetId: string;
  createdAt: Date;
  /** For the note of a redaction: the fields that it removed. */
  redacted: string[];
  /** Only where it has no number. */
  metadata: Record<string, unknown> | null;
  /** Only for a draft or a note. */
  state: State;
}

interface Row {
  place: number;
  id: string;
  version: number | null;
  base_version: number | null;
  event: string;
  changeset_id: string;
  created: string;
  metadata: string | null;
  state: string | null;
}

/**
 * For each key: its versions from the last one before `since` on, by number, and then its rows without a number. Where
 * something may go in between, its last entry comes first, whose number tells how far entries have moved the others.
 */
export async function knownRows(
  db: Connection,
  store: VersionStore,
  keys: readonly (HistoryOfKey & { since: Date })[],
): Promise<Known[][]> {
  const { dialect, access } = store;
  const columns = sql`${raw(dialect.asText("v.id"))} AS id, v.version, v.base_version, v.event, v.changeset_id,
    ${timeColumn(store)}, CASE WHEN v.version IS NULL THEN ${raw(dialect.asText("v.metadata"))} END AS metadata,
    CASE WHEN v.version IS NULL AND v.event <> 'draftPart' THEN ${raw(dialect.asText("v.state"))} END AS state`;
  const rows = (alias: string, { entityType, entityId }: HistoryOfKey): Sql =>
    sql`FROM ${store.sql} ${raw(alias)}${access.byRecord}
      WHERE ${raw(alias)}.entity_type = ${entityType} AND ${raw(alias)}.entity_id = ${entityId}`;
  const select = (place: number, which: Sql): Sql =>
    sql`SELECT ${raw(String(place))} AS place, ${columns} ${rows("v", keys[place])} AND ${which}`;
  const reads = keys.flatMap((key, place) => {
    const { since } = key;
    const from = sql`COALESCE((SELECT k.version ${rows("k", key)} AND k.version > 0 AND k.created_at < ${dialect.instant(since)}
      ORDER BY k.version DESC LIMIT 1), 1)`;
    return [sql`v.version >= ${from}`, sql`v.version IS NULL`].map((which) => select(place, which));
  });
  const found = keys.map((): Known[] => []);
  const add = (row: Row): void => {
    const metadata = JSON.parse(row.metadata ?? "null") as Known["metadata"];
    found[Number(row.place)].push({
      id: row.id,
      version: row.version === null ? null : Number(row.version),
      baseVersion: row.base_version === null ? null : Number(row.base_version),
      event: row.event,
      changesetId: row.changeset_id,
      createdAt: timeIn(row),
      redacted: row.event === "redact" && Array.isArray(metadata?.fields) ? (metadata.fields as string[]) : [],
      metadata,
      state: JSON.parse(row.state ?? "{}") as State,
    });
  };
  for (const row of await readAll<Row>(db, reads)) add(row);
  const lastEntries = keys.flatMap((key, place) => {
    const numbered = found[place].filter(({ version }) => version !== null);
    if (numbered.some(wasEntry) || !numbered.some(({ createdAt }) => createdAt >= key.since)) return [];
    const isEntry = sql`${raw(dialect.asText("k.changeset_id"))} LIKE ${`%${ENTRY_MARK}%`}`;
    return select(place, sql`v.version = (SELECT MAX(k.version) ${rows("k", key)} AND ${isEntry})`);
  });
  for (const row of await readAll<Row>(db, lastEntries)) add(row);
  const order = ({ version }: Known): number => version ?? Number.MAX_SAFE_INTEGER;
  return found.map((rows) => rows.sort((a, b) => order(a) - order(b) || Number(BigInt(a.id) - BigInt(b.id))));
}

/** The whole state of a version, and that of the version which patches on it would rest on. Both are as stored. */
export interface KnownState {
  state: State;
  base: { version: number; state: State };
}

export async function statesOf(
  db: Connection,
  store: VersionStore,
  wanted: readonly { key: HistoryOfKey; known: Known }[],
): Promise<Map<Known, KnownState>> {
  const keys = wanted.flatMap(({ key: { entityType, entityId }, known }) =>
    [known.baseVersion ?? known.version!, known.version!].map((version) => ({ entityType, entityId, version })),
  );
  const states = await storedStates(db, store, keys);
  return new Map(
    wanted.map(({ known }, at) => {
      const base = { version: keys[2 * at].version, state: states[2 * at] };
      return [known, { state: { ...base.state, ...states[2 * at + 1] }, base }];
    }),
  );
}
