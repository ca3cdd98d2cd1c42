import type { DataSource, QueryRunner } from "typeorm";
import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";
import type { Column } from "./column";
import type { Model } from "./model";
import type { Table } from "./table";
import type { VersionTable } from "./version-access";
import type { VersionStore } from "./version-store";

/** The conditions, in SQL, that a table's policies put on the rows that a statement finds, and on those it leaves. */
export interface Policies extends Record<"select" | "update" | "delete" | "inserted" | "updated", string> {
  /** The names of the columns that `select` may read, among them those that no entity maps. */
  selectColumns: string[];
}

/** What the tables are for one role under one search path. */
export interface Environment {
  /** Names the role and the search path. */
  id: string;
  /** The tables whose rows are, once a statement has ended, as its RETURNING clause saw them. */
  plainTables: Set<Table>;
  /** The tables whose primary key has the types that the entity declares. */
  keyedAsDeclared: Set<Table>;
  /** Whether the driver can send several statements in one round trip. */
  sendsPipelines: boolean;
  /** The tables on which row security applies to the role. */
  restricted: Map<Table, Policies>;
  /** Whether any table has triggers that record. */
  hasTriggers: boolean;
  /** Whether a setting keeps triggers from firing. */
  suspendsTriggers: boolean;
  allowsTemporaryTables: boolean;
  /** Those that exist. `id` tells one tenant's from another's. */
  versionTables: Map<VersionStore, { id: string; ownsSequence: boolean; mayPrune: boolean }>;
  /** Set if any of the tables is managed by a cluster. None of them is plain then. */
  cluster?: Cluster;
}

export interface Cluster {
  /** Why nothing can be recorded as the tables are placed, and what to do. */
  obstacle: string | undefined;
  /** The version tables that are spread over several nodes. */
  sharded: ReadonlySet<VersionTable>;
  /** What an operation must run first, for its rows and its versions to commit as one. */
  join: Sql | undefined;
}

/** For the option `table.shards`. */
export interface ShardingDialect {
  /** Whether an error says that a query cannot be run across nodes. */
  refuses(error: unknown): boolean;
  /** Refuses a database that cannot shard. */
  check(runner: QueryRunner): Promise<void>;
  /** Shards a version table by record, with the versions that it has, unless that has been done. */
  shard(runner: QueryRunner, store: VersionStore, shards: number): Promise<void>;
  /** Drops what `shard()` has made beside the table. */
  drop(runner: QueryRunner, store: VersionStore): Promise<unknown>;
}

/** Whether statements are prepared: `true` only on connections that reach the server directly. */
export type Preparing = boolean | "always";

/** For a database in which a connection's role and search path decide what a table's name means and shows. */
export interface EnvironmentDialect {
  readonly rowSecurity: RowSecurityDialect;
  readonly sharding: ShardingDialect;
  /** Asks once, at the start, whether the database can spread tables over nodes. */
  readonly noticeCluster?: (db: Connection) => Promise<void>;
  /** Says that a table is sharded, for the reads that come before any look-up. */
  readonly declareSharded?: (store: VersionTable) => void;
  /** Starts to follow the connections of a DataSource. Returns what drops their prepared statements. */
  watch(dataSource: DataSource, options: { prepares: Preparing }): () => void;
  /** The `id` in force on a connection. It asks the server only after a statement that may have changed it. */
  currentId(runner: QueryRunner): Promise<string | undefined>;
  lookUp(
    db: Connection,
    runner: QueryRunner,
    tables: readonly Table[],
    stores: readonly VersionStore[],
  ): Promise<Environment>;
  /** Puts the role and the search path of an `id` in force, until the transaction ends. */
  enter(runner: QueryRunner, id: string): Promise<unknown>;
}

/** A model of whose table row security may hide rows from the role. */
export interface RestrictedModel {
  model: Model;
  policies: Policies;
  /** Whether it applies on the version table too, whose own policies then decide what the role sees. */
  historyHasPolicies: boolean;
}

export interface RowSecurityDialect {
  /** Running totals of the rows that the connection wrote in each table, hidden ones too; `undefined` if none are kept. */
  writeCounts(db: Connection, tables: readonly Table[]): Promise<{ deleted: number; updated: number }[] | undefined>;
  /** Whether policies that test only `columns` would hide one of `rows`. */
  hidesAny(db: Connection, table: Table, policies: Policies, columns: Column[], rows: State[]): Promise<boolean>;
  restrictedModels(db: Connection, models: readonly Model[]): Promise<RestrictedModel[]>;
  /** A condition that is true, or fails with the `refusal` of a restricted model whose history has no policies. */
  unrestricted(models: readonly Model[], refusal: (model: Model) => string): Sql;
  /**
   * The ids of the versions `v` that meet `versions` and are of a hidden row, or hold a state that the policies would
   * hide. Where `firstOnly` is set, one of them.
   */
  hiddenVersions(
    db: Connection,
    model: Model,
    policies: Policies,
    versions: Sql,
    firstOnly?: boolean,
  ): Promise<string[]>;
}

/** Those of a table's column names that a condition may read, going by its text. */
export function namedColumns(names: readonly string[], condition: string): string[] {
  if (condition.includes(".*")) return [...names];
  const words = new Set(condition.toLowerCase().match(/[\p{L}\d_$]+/gu));
  return names.filter((name) => condition.includes(`"${name.replaceAll('"', '""')}"`) || words.has(name.toLowerCase()));
}
