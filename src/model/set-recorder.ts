import type { QueryResult } from "typeorm";
import type { State } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import type { StoredActor } from "./actor";
import type { Model } from "./model";
import type { Statement } from "./statement";
import type { Table } from "./table";

/** What all the versions of one statement have in common. */
export interface VersionStamp {
  changesetId: string;
  actor: StoredActor | null;
  comment?: string | null;
  metadata?: Record<string, unknown> | null;
  label?: string | null;
}

export interface RecordedWrite {
  result: QueryResult;
  /** The keys of inserted rows that still need their version. */
  unrecorded: State[];
}

/** How a database that has one writer at a time records the rows of a statement as a set, without handing them over. */
export interface SetRecorder {
  /** A number that changes with the schema, and that is far cheaper to ask for. */
  schemaVersion(db: Connection): Promise<number>;
  /** Those of `tables` in which a write does what it says and no more. */
  plainTables(db: Connection, tables: readonly Table[]): Promise<ReadonlySet<Table>>;
  /** Whether `write` takes a statement of this form. */
  takes(statement: Statement): boolean;
  /**
   * For a plain table, a write that changes no key, and a model whose versions need no JavaScript. `undefined` if it
   * has changed nothing, and the statement is to be run the general way.
   */
  write(db: Connection, statement: Statement, stamp: VersionStamp): Promise<RecordedWrite | undefined>;
  /** Records new rows, as they are now, of such a model. Its key is its table's, and is one integer. */
  recordNew(db: Connection, model: Model, keys: readonly number[], stamp: VersionStamp): Promise<void>;
}
