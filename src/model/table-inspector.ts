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

/** Asks the database what it has on a table, since migrations add much that no entity declares. */
export interface TableInspector {
  /** Whether a trigger that is not the plugin's may run when a row is updated. */
  hasUpdateTriggers(db: Connection, table: Table): Promise<boolean>;
  /** But for the primary key. */
  uniqueIndexes(db: Connection, table: Table): Promise<UniqueIndex[]>;
  /** The foreign keys that refer to a table. */
  referrers(db: Connection, table: Table): Promise<Referrer[]>;
}
