import type { Connection } from "../base/sql/connection";
import type { Table } from "./table";

/** Asks the database what it has on a table, since migrations add much that no entity declares. */
export interface TableInspector {
  /** Whether a trigger that is not the plugin's may run when a row is updated. */
  hasUpdateTriggers(db: Connection, table: Table): Promise<boolean>;
  /** The WHERE of each partial unique index, as SQL. */
  partialIndexConditions(db: Connection, table: Table): Promise<string[]>;
}
