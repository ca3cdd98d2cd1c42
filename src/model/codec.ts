import type { StoredValue } from "../../entities/state";
import type { Sql } from "../base/sql/sql";

export type Present = Exclude<StoredValue, null>;

/** How the values of one column pass between its table, a state and the driver. SQL `NULL` never reaches the methods. */
export interface Codec {
  /** SQL that gives the stored value of the column `reference`, in the form that `Dialect.state()` assembles. */
  store: (reference: string) => string;
  /** SQL that gives the column's own type back from the state `reference`. */
  extract(reference: string): string;
  /** A stored value as something to assign to the column or compare it with. */
  bind(value: Present): Sql;
  /** What to compare with for ORDER BY's order, where `bind` would give another. */
  bindForOrder?(value: Present): Sql;
  /** What the driver returns for this value, given as `localize` left it. */
  toDriver(value: Present): unknown;
  /** The stored form of what TypeORM hands to the driver. */
  fromDriver(value: unknown): StoredValue;
  /** For types whose text depends on the connection's time zone: SQL that gives that text. */
  localize?(value: Present): Sql;
}
