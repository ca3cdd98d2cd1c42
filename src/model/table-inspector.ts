import type { Connection } from "../base/sql/connection";
import type { Table } from "./table";

/** A foreign key as the database has it. */
export interface Referrer {
  /** The parts of the referring table's name. */
  path: string[];
  /** That name without the parts that go without saying. */
  name: string;
  columns: string[];
  referenced: string[];
  /** Such as `CASCADE`; `undefined` where the database changes no child. */
  onDelete?: string;
  onUpdate?: string;
  /** Whether the connection's role may read `columns`. */
  isReadable: boolean;
}

/** A unique index or an exclusion constraint, in SQL. */
export interface UniqueIndex {
  /** The columns and expressions that it holds; `null` where it forbids more than equal values. */
  terms: string | null;
  /** The WHERE of a partial one. */
  condition: string | null;
}

export type Privilege = "SELECT" | "INSERT" | "UPDATE" | "DELETE" | "USAGE";

/** One that the connection's role lacks on a table, or on a sequence of its defaults. */
export interface MissingPrivilege {
  privilege: Privilege;
  /** The name of that, for a message. */
  on: string;
  /** The statement that gives it. */
  grant: string;
}

/** Asks the database what it has on a table, since migrations add much that no entity declares. */
export interface TableInspector {
  /** Whether a trigger that is not the plugin's may run when a row is updated. */
  hasUpdateTriggers(db: Connection, table: Table): Promise<boolean>;
  /** Of the triggers that are not the plugin's. */
  triggerNames(db: Connection, table: Table): Promise<string[]>;
  /** Where there are roles. */
  missingPrivileges?(db: Connection, table: Table): Promise<MissingPrivilege[]>;
  /** Where tables have engines: throws if that of this one, or of its version table, has no transactions. */
  checkEngines?(db: Connection, table: Table): Promise<void>;
  /** But for the primary key. */
  uniqueIndexes(db: Connection, table: Table): Promise<UniqueIndex[]>;
  /** The foreign keys that refer to a table. */
  referrers(db: Connection, table: Table): Promise<Referrer[]>;
}
