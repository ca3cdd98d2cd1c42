import type { State } from "../../entities/state";
import { NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import type { Column } from "./column";
import type { Table } from "./table";

/** One INSERT, UPDATE or DELETE, split where capture needs to read or replace a part. */
export interface Statement {
  kind: "insert" | "update" | "delete";
  table: Table;
  /** The comment and the common table expressions. */
  prefix?: Sql;
  /** Everything from the verb up to WHERE or RETURNING. */
  action: Sql;
  where?: Sql;
  /** The primary key, where the statement is known to be for that one row. */
  key?: State;
  /** Whether `where` may read other rows than the one that it tests. */
  hasSubquery?: boolean;
  returning?: Sql;
  /** The whole ORDER BY clause. */
  order?: Sql;
  limit?: number;
  /** What an update sets a column to. */
  assigned?: (column: Column) => Sql | undefined;
  incoming?: IncomingRows | IncomingQuery;
  conflict?: Conflict;
}

/** The statement of a query builder. */
export interface BuiltStatement extends Statement {
  /** What `writeSql` makes of it. */
  rendered: [text: string, values: unknown[]];
}

export interface IncomingRows {
  count: number;
  /** `undefined` where the value is left to the database. */
  value(row: number, column: Column): { sql: Sql; plain?: unknown } | undefined;
}

export interface IncomingQuery {
  query: Sql;
  /** The inserted columns in the order that the query selects them. */
  columns: string[];
}

export interface Conflict {
  /** The columns that the statement names as its conflict target, if they are known. */
  target?: Column[];
  /** The columns that it overwrites in a conflicting row; none if it skips such rows. */
  overwrite: Column[];
  /** On MySQL, those that it is known to set to their incoming values. */
  copied?: Column[];
  /** The statement's action with `assignments` put before its own. */
  prepend?: (assignments: Sql) => Sql;
}

/** How many rows an insert lists. */
export function rowCount({ incoming }: Statement): number {
  return incoming && "count" in incoming ? incoming.count : 0;
}

export function writeSql(statement: Statement): Sql {
  const { prefix = NOTHING, action, where, returning, order = NOTHING, limit } = statement;
  return sql`${prefix}${action}${where ? sql` WHERE ${where}` : NOTHING}${
    returning ? sql` RETURNING ${returning}` : NOTHING
  }${order}${limit ? raw(` LIMIT ${Number(limit)}`) : NOTHING}`;
}
