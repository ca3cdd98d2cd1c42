import { rowCount, type Statement } from "../../model/statement";

/** With one more result column for each, a wider table could exceed the number of columns that a result may have. */
const MOST_COLUMNS = 500;

/** Whether a statement is for one row by its key, so that one plan serves all values. */
export function isReusable(statement: Statement): boolean {
  const { kind, table, where } = statement;
  if (table.columns.length > MOST_COLUMNS) return false;
  if (kind === "insert") return rowCount(statement) === 1;
  const byKey = table.primary.map((column) => `${column.sql.text}=?`).join("AND");
  return where?.text.replace(/ IN \(/g, "=").replace(/[\s()]/g, "") === byKey;
}

/**
 * For a RETURNING clause: an empty value with the type of each column that a statement names. A prepared statement keeps
 * the types of its parameters when a column is retyped, and would cut values to fit them; but the server refuses one
 * whose result changes its type.
 */
export function typeGuards({ table, action: { text } }: Statement): string[] {
  const named = table.columns.filter((column) => table.primary.includes(column) || text.includes(column.sql.text));
  return named.map((column) => `CASE WHEN false THEN ${column.sql.text} END`);
}
