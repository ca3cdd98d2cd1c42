import { VersioningError } from "../base/errors";
import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";
import type { VersionStore } from "./version-store";

/** The ids from one to another, both included. */
export type IdRange = readonly [first: bigint, last: bigint];

export const MAX_ID = 2n ** 63n - 1n;

/** A transaction that has taken ids of a version table, and was open when the feed last looked. */
export interface Writer {
  name: string;
  /** All its ids are higher. */
  above: bigint;
  /** While it has sent no statement after `since`, none of its ids is higher than `upTo`. */
  idle?: { since: string; upTo: bigint };
}

/** What the feed has learned about who may still fill a gap in the ids. It travels in the cursor. */
export interface Writers {
  /** A lower or equal id can get a row only from one of `known`, or has one already that is not committed yet. */
  above: bigint;
  known: readonly Writer[];
}

/** Reads one version table on one connection, outside any transaction. */
export interface FeedSource {
  /** Where the database tells: the highest id that it has handed out. */
  lastTaken?: bigint;
  /** When the version `v` was made, as text that sorts by time whatever the session's settings. */
  madeAt: Sql;
  /** A query for `columns` of the first rows `v` in some ranges, which are in order. It sees one moment. */
  within(columns: Sql, ranges: readonly IdRange[], limit: number): Sql;
  /** Those of the `gaps` that have a row or may yet get one. Each lies below an id that was seen committed. */
  unsettled(gaps: readonly IdRange[], writers: Writers): Promise<{ gaps: IdRange[]; writers: Writers }>;
}

/** Refuses a set-up in which the feed could miss a version. */
export type OpenFeed = (db: Connection, store: VersionStore) => Promise<FeedSource>;

export function cannotFollow({ metadata }: VersionStore, reason: string): VersioningError {
  return new VersioningError("NOT_SUPPORTED", `feed() cannot follow "${metadata.tablePath}": ${reason}.`);
}
