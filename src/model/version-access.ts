import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";

/** A version table, as a dialect needs to know it. */
export interface VersionTable {
  sql: Sql;
  /** The quoted name of an index. That on records is the unique one on entity type, key and number. */
  index(on: "record" | "actor" | "changeset" | "source"): Sql;
  /** Whether a prefix or a naming strategy has changed its name. */
  readonly isRenamed: boolean;
}

/** Statements on the versions with given ids, under the alias `v`. */
export interface ById {
  /** Locks them, and reads them as they are now. */
  lock(columns: Sql): Sql;
  update(assignments: Sql): Sql;
  delete(): Sql;
}

/** How to find rows of one version table without scanning, or locking, others. */
export interface VersionAccess {
  byId(ids: readonly string[]): ById;
  /** Where it saves a round trip: `byId().lock()` for the versions whose `id` a plain read selects. */
  lockFound?(found: Sql, columns: Sql): Sql;
  /** Where the planner may pass over the index: what follows the table's alias in a look-up by `source_id`. */
  readonly bySource?: Sql;
  /** The same for `changeset_id`. */
  readonly byChangeset?: Sql;
  /** Follows the table's alias in a read of a range of one record's versions. */
  readonly byRecord: Sql;
  /**
   * How to read an actor's versions `v`, newest first, along the index on actors. Ordered by id alone, a planner may
   * scan the whole table for an actor who was busy long ago.
   */
  readonly alongActors: { hint: Sql; order: readonly string[] };
  /** An aggregate over versions of one record: the id of the first or the last of those that meet `condition`. */
  idAtEnd(end: "MIN" | "MAX", alias: string, condition?: Sql): Sql;
  /** Where that can be: the condition that connections draw ids in blocks, so that a later version may have a lower one. */
  readonly idsOutOfOrder?: Sql;
  /** Where that can be: a whole number that orders the rows of one key, and whose lowest 64 bits are the row's id. */
  position?(alias: string): Sql;
  /** Where that can be: the condition that not even a locking read sees the rows committed since the transaction began. */
  readonly missesNewRows?: Sql;
  /**
   * Whether its records may be spread over nodes. A join, or a subquery that depends on the row, must then stay within one
   * `entity_id`, and no query may be recursive.
   */
  readonly isSharded?: boolean;
  /** Where the database has a better way than a recursive query: each `entity_type` once, as `name`. */
  readonly entityTypes?: Sql;
  /** Where inserting an id does not do that by itself: keeps the ids up to this one from being generated. */
  reserveIds?(db: Connection, lastId: string): Promise<void>;
  /** Where a transaction's snapshot can hide a later version than `headId`: fails if there is one. */
  confirmHead?(db: Connection, headId: string): Promise<void>;
}

/** The member of the state of a `reuse` or `moved` note that holds the number which it had as a version. */
export const NOTED_NUMBER = "(version)";
