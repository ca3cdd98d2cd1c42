import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";
import type { TriggerContext } from "./trigger-dialect";

/** `"open"` means that a write would not commit by itself, and `"failed"` that only a rollback is accepted. */
export type TransactionStatus = "idle" | "open" | "failed";

export type TransactionOutcome =
  | "committed"
  | "rolledBack"
  /** Rolled back because the plugin had made it fail, to keep a write without its version from being committed. */
  | "vetoed"
  /** The server reports an end without saying which kind it was. */
  | "unknown";

/** Whether a transaction has the snapshot that its plain reads will see. */
export type SnapshotState =
  | "none"
  /** It has only written, so it has none unless a trigger has read something. */
  | "afterWrites"
  /** Or it may have. */
  | "taken";

/** A statement that controls a transaction. */
export interface Control {
  verb: "begin" | "commit" | "rollback" | "savepoint" | "release" | "rollbackTo" | "serializable";
  /** Of the savepoint. */
  name: string;
}

/** A transaction or savepoint that the plugin opened. */
export interface OwnTransaction {
  /** Set if the statement that begins it is still to be sent, so that it can share a round trip with the first one. */
  opening?: Sql;
  commit(): Promise<unknown>;
  abort(error: unknown): Promise<unknown>;
}

export interface BeginRequest {
  inTransaction: boolean;
  /** Whether the caller's transaction should be able to go on after a failure that is not the database's. */
  recoverable: boolean;
  /** Whether query subscribers hear of the statements that follow. */
  audible: boolean;
  savepoint: Sql;
  versionTable: Sql;
}

/** One connection of the driver's, with what the server reports of its transaction, whoever sends the statements. */
export interface WatchedConnection {
  /** `undefined` if the server's last answer did not say, or is still awaited. */
  readonly status: TransactionStatus | undefined;
  /** Whether the driver may give up on a statement that the server then carries out, and drop those queued behind it. */
  readonly mayTimeOut: boolean;
  /** Where a plain read may be older than a locking one. */
  readonly snapshot?: SnapshotState;
  /** Asks the server. It rejects with the driver's own error. */
  ask(): Promise<TransactionStatus>;
  /** How the first transaction ended that was seen to end since the last call. Another may have begun since. */
  takeEnd(): TransactionOutcome | undefined;
  begin(db: Connection, request: BeginRequest): Promise<OwnTransaction>;
  /** After `error` in a write that records itself: fails the transaction if that left a row without its version. */
  failIfUnrecorded?(db: Connection, error: unknown): Promise<unknown>;
}

export interface TransactionDialect {
  /** The connection is what a query runner's `connect()` gives. */
  watch(connection: object): WatchedConnection;
  /** The controls among the statements of `text`. No server reports savepoints, so they are followed by their SQL. */
  controlsOf(text: unknown): readonly Control[];
  /** If `text` has several statements: the same, but telling the triggers `context` for its first transaction. */
  scriptWithContext?(text: string, context: TriggerContext): string | undefined;
}
