import type { State } from "../../entities/state";
import type { Sql } from "../base/sql/sql";
import type { Column } from "./column";
import type { LookupDialect } from "./lookup-dialect";
import type { Table } from "./table";
import type { ValueType } from "./value-type";

/** How many characters of a value `looseText` keeps. */
export const LOOSE_LENGTH = 100;

/** What it takes to look into stored states, and to query them as if they were tables. `state` and `json` are SQL. */
export interface StateQueries {
  /** Which stored values a column takes. `type` is the database's name for its type, or for that of its items. */
  readonly valueType: (column: Column, type: string) => ValueType;
  /** The condition that a state has the member `key`, even if that is `null`. */
  has(state: string, key: string): string;
  /** A member of a state, as JSON. */
  member(state: string, key: string): string;
  /** The text of a member that is a string or a whole number. It is cast to no column type, so it cannot fail. */
  memberText(state: string, key: string): string;
  /**
   * A text by which a value is looked up. It is short enough for any index, and the same for the spellings that may
   * mean one value: "5", "005" and "5.00", or "a" and "A ". Indexes are built on it, so it must never fail.
   */
  looseText(text: string): string;
  readonly lookups: LookupDialect;
  /** A time of the version table as whole milliseconds since 1970. */
  milliseconds(column: string): string;
  /** An item of a JSON array, as JSON. */
  item(json: string, index: number): string;
  /** A state with one member. */
  wrap(key: string, json: string): string;
  /** A table, to be joined, with a row for each item of a JSON array; and that item as JSON. */
  items(json: string, alias: string): { table: string; item: string };
  /** An inner join that reads its left side first. Without statistics, SQLite would scan the versions instead. */
  readonly orderedJoin: string;
  /** Ends a derived table whose rows must be chosen before the outer query looks into their states. */
  readonly fence: string;
  /** A query that is computed once, and can be indexed for a join, however often its rows are needed. */
  readonly once: (query: Sql) => Sql;
  /** An extracted key or foreign key in a type that `once` can index. */
  joinable(column: Column, value: string): string;
  /** `Table.among` for keys that are not of their columns' declared types. It neither fails nor takes "1a" for 1. */
  amongTexts(table: Table, columns: readonly Column[], keys: readonly State[]): Sql;
  /** Whether values of this column that compare equal have the same text. */
  readonly comparesAsText: (column: Column) => boolean;
}
