import type { QueryResult, QueryRunner, Table as SchemaTable } from "typeorm";
import type { EntityVersion } from "../../entities/entity-version";
import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";
import type { ColumnMetadata } from "../base/typeorm/metadata";
import type { Codec } from "./codec";
import type { Column } from "./column";
import type { EnvironmentDialect } from "./environment";
import type { OpenFeed } from "./feed-dialect";
import type { InlineDialect } from "./inline-dialect";
import type { Link } from "./link";
import type { SetRecorder } from "./set-recorder";
import type { StateQueries } from "./state-queries";
import type { Statement } from "./statement";
import type { Table } from "./table";
import type { TableInspector } from "./table-inspector";
import type { TransactionDialect } from "./transaction-dialect";
import type { TriggerDialect } from "./trigger-dialect";
import type { VersionAccess, VersionTable } from "./version-access";

/** `"keys"` also keeps out new rows that refer to the locked one. */
export type Lock = "values" | "keys";

/** A temporary table. */
export interface Staging {
  /** A query with its columns, which finds nothing. */
  template: Sql;
  /** A query for its rows. It may lock them. */
  rows?: Sql;
  /** Unique, and indexed. */
  key: readonly { sql: Sql }[];
}

/** The latest version of a record. */
export interface Head {
  id: string;
  entityId: string;
  version: number;
  baseVersion: number | null;
  event: string;
  format: number;
  /** In the database's own text. */
  createdAt: string;
  /** Whether it was committed after this transaction's snapshot, so that plain reads miss it. */
  unseen?: boolean;
  /** Whether it is in the changeset that triggers give this transaction. */
  triggered?: boolean;
}

export interface Written {
  result: QueryResult;
  /** The primary keys, as they are now, of the rows that the statement wrote. */
  keys: State[];
  /** Rows that were there already and that the statement met unexpectedly. They are locked and read before another try. */
  unexpectedRows?: State[];
}

/** What is known of the rows that an insert may conflict with. */
export interface Expected {
  has(key: State): boolean;
  /** The rows that were locked and read. */
  keys(): State[];
  retried: boolean;
}

export type Failure =
  | "missingTable"
  | "missingColumn"
  | "deadlock"
  | "unique"
  | "foreignKey"
  | "notNull"
  /** A column's type or a check refuses a value. */
  | "invalidValue"
  /** The statement cannot run inside a transaction. */
  | "insideTransaction"
  | "outdatedTriggers"
  | "appendOnly"
  /** The application holds table locks, and none on a table that the statement needs. */
  | "tableNotLocked"
  /** A policy refuses a row that was written. */
  | "rowSecurity"
  /** The role lacks a privilege on the database, such as that to make temporary tables. */
  | "databasePrivilege"
  /** Another transaction has written a version with the same number. */
  | "numberTaken"
  | "laterFormat"
  | "longKey";

/** Everything that differs between databases. */
export interface Dialect {
  /** Placeholders are `$1, $2…` and not `?`. */
  readonly numbersParameters: boolean;
  /** All callers have one connection, whose driver may run their statements out of order. */
  readonly sharesConnection: boolean;
  /** After an error, the transaction can only be rolled back. */
  readonly errorAbortsTransaction: boolean;
  /** A locking read of absent rows blocks their neighbours, and a plain read may be older than a locking one. */
  readonly locksGaps: boolean;
  /** An insert reports a conflict with a row that was not locked beforehand. */
  readonly reportsUnexpectedRows: boolean;
  /** A conflict on any unique key overwrites, whichever the statement names. */
  readonly conflictsOnAnyKey: boolean;
  /** An insert returns the keys of its rows in the order in which it was given them. */
  readonly returnsInOrder: boolean;
  /** TypeORM takes `clear({ cascade: true })`, which it refuses elsewhere. */
  readonly clearsWithCascade: boolean;
  /** The database's clock in UTC, to the millisecond. */
  readonly now: Sql;
  /** Follows an insert of versions, so that a number taken outside the snapshot is a serialization failure. */
  readonly onNumberTaken: Sql;

  readonly states: StateQueries;
  readonly inspector: TableInspector;
  /** Where the application's settings can change a version as TypeORM loads it. Such versions are read again. */
  readonly misreading?: {
    suspects(version: EntityVersion): boolean;
    /** A time column of the version table as ISO 8601 text with its zone. */
    instantText(column: string): string;
  };
  readonly transactions: TransactionDialect;
  readonly openFeed: OpenFeed;
  readonly triggers?: TriggerDialect;
  readonly inline?: InlineDialect;
  readonly setRecorder?: SetRecorder;
  readonly environment?: EnvironmentDialect;
  readonly createPartitioned?: (runner: QueryRunner, table: SchemaTable, partitions: number) => Promise<void>;

  quote(identifier: string): string;
  /** Where table names ignore case, the one spelling of a name. */
  foldTableName?(name: string): string;
  codec(column: ColumnMetadata): Codec;
  /** SQL for a state, from each key and the SQL that a codec gave for it. */
  state(entries: readonly (readonly [key: string, value: string])[]): string;
  /** A value of any type as text, so that no driver setting changes it. */
  asText(value: string): string;
  /** A time to compare a version's with. Any valid Date will do: one beyond the years 1000 to 9999 stops there. */
  instant(date: Date): Sql;
  latest(first: Sql, second: Sql): Sql;
  /** The time so many whole milliseconds ago by the database's clock, which stands still for the statement. */
  ago(milliseconds: number): Sql;

  versionAccess(table: VersionTable): VersionAccess;
  /** The condition that the version `v` has this actor's id, in the form that `VersionAccess.alongActors` needs. */
  actorIs(id: string): Sql;

  /** The condition that `columns` hold one of `tuples`, of which there is at least one. */
  readonly among: (columns: readonly Column[], tuples: readonly Sql[][]) => Sql;
  /** Where a statement can bind only so many values: `among` for any number of rows. */
  readonly amongMany?: (columns: readonly Column[], rows: readonly State[]) => Sql;
  /** Where the subqueries of a locking read may be stale: the keys that `query` selects from current rows. */
  readonly currentKeys?: (db: Connection, table: Table, query: Sql) => Promise<State[]>;
  /**
   * Where a write fails on a conversion that a read only warns of, such as that of a text to a number: a condition that
   * always holds, and evaluates `where`.
   */
  readonly evaluating?: (where: Sql) => Sql;
  /** Where a row's links can be read with it: a subquery for their list as JSON text, or for NULL if it cannot tell. */
  readonly linkList?: (link: Link) => string | undefined;
  lock(lock: Lock): string;
  /** Follows a table's name when its rows are locked by key, so that no scan locks others. */
  readonly byPrimaryKey: string;
  /** Follows a SELECT that must see the latest committed rows, all of which are locked already. */
  readonly currentRead: string;

  /** Where TypeORM writes values into the text: the same statement in a form that the driver can prepare once. */
  readonly reusable?: (statement: Statement) => Statement;
  /** Refuses, at set-up, a versioned table whose definition rules out a history. */
  checkTable?(table: Table): void;
  /** Runs before a statement is captured. It throws what must keep the statement from running. */
  admit?(db: Connection, runner: QueryRunner, statement: Statement): Promise<void>;
  /** Gets a statement to the server through `send`, where the driver or the server cannot take all as they are. */
  readonly deliver?: (statement: Sql, send: Connection["query"]) => Promise<QueryResult>;
  /** Where several statements can travel as one: a connection that combines them, and sends them through `query`. */
  readonly combining?: (query: Connection["query"]) => Connection;
  /** Where TypeORM's `raw` is not what the driver gave: that, for the result of a write. */
  driverResult?(result: QueryResult, statement: Statement): unknown;
  stage(db: Connection, name: Sql, staging: Staging): Promise<void>;
  unstage(db: Connection, name: Sql): Promise<unknown>;
  /** Runs an insert, or an update that may change keys, and tells which rows it wrote. */
  write(db: Connection, statement: Statement, expected: Expected): Promise<Written>;
  /** The heads of records whose rows this transaction has locked. */
  heads(db: Connection, versionTable: VersionTable, entityType: string, entityIds: readonly string[]): Promise<Head[]>;
  /** Where that is quicker: `heads` for records that were locked before the transaction took its snapshot. */
  readonly headsInSnapshot?: Dialect["heads"];
  /** Runs the plugin's inserts without changing what the connection reports as its last generated key. */
  keepingInsertId(db: Connection, work: () => Promise<void>): Promise<void>;
  /** Empties a table. `record` is given the tables about to be emptied and the work that empties them. */
  clear(db: Connection, table: Table, cascade: boolean, record: ClearRecorder): Promise<void>;
  /** Makes the generator of a key continue after the keys that were written explicitly. */
  advanceGenerator(db: Connection, table: Table, column: Column): Promise<void>;
  /** Words between an INSERT's columns and its VALUES that let it supply a generated key. */
  readonly supplyingGenerated: Sql;
  /** What follows the table's name in an INSERT that leaves every column to the database. */
  readonly defaultRow: Sql;

  failureOf(error: unknown): Failure | undefined;
  /** The column, perhaps after its table and a dot, that the message of a `"missingColumn"` failure names. */
  missingColumn(message: string): string | undefined;
}

export type ClearRecorder = (tables: Table[], empty: (db: Connection) => Promise<unknown>, lock?: Sql) => Promise<void>;
