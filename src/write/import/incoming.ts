import { createHash } from "node:crypto";
import { types } from "node:util";
import type { State } from "../../../entities/state";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { StoredActor } from "../../model/actor";
import type { Model } from "../../model/model";
import type { VersionStore } from "../../model/version-store";

/** The history of one key. `model` is missing for a note, and for an entity that is not versioned. */
export interface HistoryOfKey {
  store: VersionStore;
  model: Model | undefined;
  entityType: string;
  entityId: string;
}

/** A checked line or entry, in stored form. */
export interface Incoming extends HistoryOfKey {
  place: string;
  /** What a line of `export` has, and an entry gets from its place in the history. */
  line?: {
    id: string;
    version: number | null;
    sourceId: string | null;
    inherited: boolean;
    /** In a line of an archive: how many changes its changeset made, or `null` if some had been removed before. */
    changesetSize?: number | null;
  };
  event: string;
  state: State;
  previous: State | null;
  /** For an entry: the state before it, where its source tells. */
  before?: State;
  createdAt: Date;
  changesetId: string;
  actor: StoredActor | null;
  comment: string | null;
  metadata: Record<string, unknown> | null;
  label: string | null;
  pinned: boolean;
  trashedAt: Date | null;
  tenantKey: string | null;
  /** The values of the user's own columns, as an entity holds them. */
  own?: Map<ColumnMetadata, unknown>;
}

/** Why something was not imported. */
export type SkipReason = "noKey" | "unknownEntity" | "unreadable" | "overlap" | "conflict" | "referenced";

/** What stands for `count` rows that cannot be placed. */
export interface Unplaced {
  place: string;
  reason: SkipReason;
  count?: number;
}

export const ENTRY_MARK = "-8e17-8e17-";

/**
 * The changeset of an entry: a UUID of version 8 that is the same in each run. No value goes into it, since it would
 * outlast a redaction. `distinction` tells the entries of one key apart.
 */
export function entryChangesetId({ entityType, entityId }: HistoryOfKey, distinction: unknown[]): string {
  const hash = createHash("sha256")
    .update(JSON.stringify([entityType, entityId, ...distinction]))
    .digest("hex");
  return `${hash.slice(0, 8)}-${hash.slice(8, 12)}${ENTRY_MARK}${hash.slice(12, 24)}`;
}

/** Whether a version was imported as an entry, and not recorded by this package. */
export function wasEntry({ changesetId }: { changesetId: string }): boolean {
  return changesetId.startsWith(ENTRY_MARK, 13);
}

/** A valid Date, or ISO 8601 text with its zone, in the years that every database holds. */
export function instantOf(value: unknown): Date | undefined {
  const day =
    typeof value === "string" && /^(\d{4}-\d\d-\d\d)[T ]\d\d:\d\d[\d:.]*(Z|[+-]\d\d(:?\d\d)?)$/.exec(value)?.[1];
  // Date takes February 30 for a day in March.
  const isText = day && new Date(day).toJSON()?.startsWith(day);
  const date = isText ? new Date(value.replace(" ", "T").replace(/(?<=:[\d.]+)[+-]\d\d$/, "$&:00")) : value;
  return types.isDate(date) && date.getUTCFullYear() >= 1000 && date.getUTCFullYear() <= 9999 ? date : undefined;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
