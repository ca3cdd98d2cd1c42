import type { QueryResult } from "typeorm";
import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";
import type { Column } from "./column";
import type { Lock } from "./dialect";
import type { Model } from "./model";
import type { BuiltStatement, Statement } from "./statement";
import type { Table } from "./table";
import type { TriggerContext } from "./trigger-dialect";
import type { VersionStore } from "./version-store";

export interface RecordRequest {
  context: TriggerContext;
  changesetId: string;
  /** Whether listeners want the new versions. */
  returnsVersions: boolean;
  /** For a model whose writes prune. */
  retentionOf(model: Model): Retention | undefined;
}

export interface InlineRequest extends RecordRequest {
  inTransaction: boolean;
  /** Whether the sequence of the version table's ids can be found from the table. */
  ownsSequence: boolean;
  /** Whether the driver may give up on the statement, so that nobody learns which records it left unrecorded. */
  mayTimeOut: boolean;
}

export interface TriggerRequest {
  fingerprint: string;
  /** Without it, the triggers keep the one that they have. */
  context?: TriggerContext;
  /** Whether the table is among the plain ones. */
  mayPrepare: boolean;
}

/** The rules of pruning, as SQL about the record whose id is `r.entity_id` and its version `v`. */
export interface Retention {
  /** The number below which its versions may be past a limit. */
  limit: Sql;
  /** Whether its key was given out again. */
  reused: Sql;
  /** Whether `v` stays, if it was not. */
  kept: Sql;
  /** Whether removing `v` takes more than deleting it and noting that in its changeset. */
  entangled: Sql;
  referredTo: Sql;
  /** Whether `v` counts as a change of its changeset. */
  changedRow: Sql;
  /** The entity type of the notes on changesets, and the tables that may hold them. */
  notes: { entityType: string; stores: readonly VersionStore[] };
}

/** A row of a version table by column, with its complete state. */
export type VersionRow = Record<string, unknown> & { id: string };

/** What was done to the history of a model. */
export interface Recorded {
  /** If they were asked for, and are few. */
  versions?: VersionRow[];
  pruned: { id: string; entityId: string; version: number }[];
  /** The records whose expired versions are left to be removed. */
  unpruned: string[];
}

export interface InlineResult extends Recorded {
  result: QueryResult;
  /** The records that still need their version: for an insert as they are, and otherwise as they were. */
  unrecorded: State[];
}

/** Rows that are locked ahead of a write. */
export interface RowsToLock {
  table: Table;
  lock: Lock;
  /** A condition, or that `columns` hold what the rows of an earlier entry hold in `source`. */
  which: Sql | { entry: number; columns: readonly Column[]; source: readonly Column[] };
  /** With more rows than this, an UPDATE or a DELETE is not run. */
  most: number;
  /** Whether their states are wanted. */
  read: boolean;
}

export interface LockingWrite {
  statement: Statement;
  /** In this order. */
  locks: readonly RowsToLock[];
  /** The entry with the rows that an UPDATE or a DELETE is confined to, or that an upsert may overwrite. */
  target?: number;
  /** Whether the transaction is the plugin's own, and ends with the operation. */
  endsSoon: boolean;
}

/** Records of one model, at most a page, whose rows are locked. */
export interface ChangedRecords {
  model: Model;
  /** The states of those that had a row. */
  before: readonly State[];
  /** The keys of the others. */
  inserted: readonly State[];
}

/** How a database that takes several statements in one round trip locks, writes and records. All tables are plain. */
export interface InlineDialect {
  /**
   * For a write to a versioned table that changes no key and no other record. `undefined` if it has changed nothing, and
   * the statement is to be run the general way.
   */
  writeAndRecord(db: Connection, statement: BuiltStatement, request: InlineRequest): Promise<InlineResult | undefined>;
  /** Fails with `"outdatedTriggers"` unless the triggers have the request's fingerprint. */
  writeUnderTriggers(db: Connection, statement: BuiltStatement, request: TriggerRequest): Promise<QueryResult>;
  /**
   * Gives the states, with their links, that each entry's rows had, the `keys` that an upsert wrote, and the `links` that
   * were inserted. `undefined` as for `writeAndRecord`.
   */
  lockAndWrite(
    db: Connection,
    write: LockingWrite,
  ): Promise<{ result: QueryResult; before: State[][]; keys: State[]; links?: State[] } | undefined>;
  /** Compares records with their rows, and writes their versions. `undefined`, with none written, if a trigger has fired. */
  record(db: Connection, changes: readonly ChangedRecords[], request: RecordRequest): Promise<Recorded[] | undefined>;
  /** Has `opening`, which begins a transaction, sent in the same round trip as `statement`. Returns false if it cannot be. */
  sendAhead(opening: Sql, statement: Sql): boolean;
}
