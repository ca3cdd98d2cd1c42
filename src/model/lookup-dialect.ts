import type { Connection } from "../base/sql/connection";
import type { Sql } from "../base/sql/sql";
import type { VersionStore } from "./version-store";

/** Starts the name of each index on a field's history, and of the column that a database may need for it. */
export const LOOKUP_PREFIX = "versioning_lookup_";

/** An index on an expression, which gives a text of up to `length` characters. */
export interface Lookup {
  name: string;
  expression: string;
  length: number;
}

/**
 * How a database indexes an expression over a version table. All strings but names are SQL. A statement that makes or
 * drops an index does nothing if that is done already: on a new database, `createVersionTable()` in an early migration
 * follows today's options, and the generated ones run after it.
 */
export interface LookupDialect {
  /** A string constant. */
  literal(text: string): string;
  concat(texts: readonly string[]): string;
  /** How a query names what an index holds, for the index to be used. */
  reference(index: Lookup): string;
  /** For `IN (…)`, where the planner must be told: a query of one column as one that gives few rows, to look each up. */
  few?(query: Sql): Sql;
  /** The names with `LOOKUP_PREFIX` of the indexes that a table has. It need not exist. */
  list(db: Connection, store: VersionStore): Promise<string[]>;
  /** The statements that make one or more indexes. */
  create(store: VersionStore, indexes: readonly Lookup[]): string[];
  drop(store: VersionStore, name: string): string[];
  /** The statements that would make an existing index again. */
  definition(db: Connection, store: VersionStore, name: string): Promise<string[]>;
}
