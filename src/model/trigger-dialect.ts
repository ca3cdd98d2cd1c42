import type { Annotations } from "../base/annotations";
import type { Connection } from "../base/sql/connection";
import type { StoredActor } from "./actor";
import type { Model } from "./model";
import type { Shape } from "./shape";
import type { Table } from "./table";
import type { VersionStore } from "./version-store";

/** A trigger that is to be on a table. */
export interface TriggerName {
  table: Table;
  name: string;
}

/** One of the plugin's triggers, as the database has it. */
export interface InstalledTrigger extends TriggerName {
  /** Of what it was made for; `null` if it is switched off. */
  fingerprint: string | null;
  /** Whether a setting of this connection keeps it from firing. */
  suspended?: boolean;
  drop: string;
}

/** The SQL for some triggers and for all that they need. */
export interface TriggerScript {
  triggers: TriggerName[];
  create: string[];
  /** Does no harm where they are not installed. */
  drop: string[];
}

/** What the triggers are told about the statements that follow. */
export interface TriggerContext extends Annotations {
  actor: StoredActor | null;
  paused: boolean;
  /** The `stemOf()` of each model that the subscriber records this time. */
  own: string[];
  /** Whether all that follows is one operation, and so makes one version of each record. */
  oneOperation: boolean;
}

/** How a database records versions itself. */
export interface TriggerDialect {
  /** Where a connection can keep triggers from firing: that setting, and what finds it in a script. */
  readonly suspension?: { setting: string; pattern: RegExp };
  /** The database can name a transaction, so nothing has to be sent to the triggers before a statement that has no context. */
  readonly namesTransactions: boolean;
  /** What the triggers of all models need. */
  readonly shared: TriggerScript;
  /** Whether the triggers of another DataSource still need that. */
  sharedInUse?(db: Connection): Promise<boolean>;
  /** Why a model cannot have triggers, if it cannot. */
  outOfReach?(model: Model): string | undefined;
  script(shape: Shape, fingerprint: string): TriggerScript;
  /** Lets only the members of `role` change or remove the committed versions in a table. */
  appendOnly?: (versionTable: Table, role: string, fingerprint: string) => TriggerScript;
  /** Keeps processes that install at the same time apart. */
  readonly installLock?: string;

  installed(db: Connection, tables: readonly Table[]): Promise<InstalledTrigger[]>;
  /** Whether a model's installed triggers write to another version table than its name means on this connection. */
  recordsElsewhere?(db: Connection, model: Model): Promise<boolean>;
  /** The names of a table's columns; none if it does not exist. */
  columnsOf(db: Connection, table: Table): Promise<string[]>;
  /** Returns the id that the triggers give the changeset: `changesetId`, unless the database has one of its own. */
  sendContext(db: Connection, context: TriggerContext, changesetId: string, stores: VersionStore[]): Promise<string>;
  withdraw(db: Connection): Promise<unknown>;
  /** If `error` says that one of the plugin's triggers is in the way of a change of schema, the SQL that drops it. */
  obstacle?(error: unknown): string | undefined;
}
