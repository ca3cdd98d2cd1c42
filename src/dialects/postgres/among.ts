import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import { amongTuples, columnList } from "../shared/tuples";
import { quote } from "./syntax";

const MOST_AS_LIST = 4;

/** The server makes a list of tuples into one OR for each, and plans each OR for each partition. It joins VALUES instead. */
export function among(columns: readonly Column[], tuples: readonly Sql[][]): Sql {
  if (columns.length === 1 || tuples.length <= MOST_AS_LIST) return amongTuples(columns, tuples);
  // The first row gives all parameters the types that the columns really have. They would otherwise be taken for text.
  const typed = columns.map((column, index) => {
    const table = raw(column.metadata.entityMetadata.tablePath.split(".").map(quote).join("."));
    return sql`COALESCE((SELECT ${column.sql} FROM ${table} WHERE false), ${tuples[0][index]})`;
  });
  const rows = [typed, ...tuples.slice(1)].map((tuple) => sql`(${join(tuple)})`);
  return sql`(${columnList(columns)}) IN (VALUES ${join(rows)})`;
}
