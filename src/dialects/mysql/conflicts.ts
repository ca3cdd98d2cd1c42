import type { QueryResult } from "typeorm";
import { raw } from "../../base/sql/sql";
import type { Statement } from "../../model/statement";
import { state } from "./syntax";

/**
 * Makes an upsert list the keys of the rows that it meets in `@versioning_met`. Assignments run from left to right, so
 * one put before the others still sees the row's key. MySQL gives `warnings` for its deprecated syntax.
 */
export function notingConflicts(statement: Statement): { statement: Statement; warnings: number } {
  const { table } = statement;
  const { copied = [], prepend } = statement.conflict!;
  const own = `${table.sql.text}.`;
  const key = state(table.primary.map((each) => [each.name, each.codec.store(own + each.sql.text)]));
  // MySQL refuses an assignment to the generated column of a row that the same statement has inserted.
  const column = [...table.primary, ...copied].find((each) => !each.isIncrement) ?? table.primary[0];
  const name = own + column.sql.text;
  const noted = `(@versioning_met := CONCAT(@versioning_met, ',', ${key})) IS NULL`;
  const keeps = table.primary.includes(column);
  const value = keeps ? `IF(${noted}, ${name}, ${name})` : `IF(${noted}, NULL, VALUES(${name}))`;
  return { statement: { ...statement, action: prepend!(raw(`${name} = ${value}, `)) }, warnings: keeps ? 1 : 2 };
}

/** mysql2 has the first two, and mysql the others. */
interface ResultHeader {
  info?: string;
  warningStatus?: number;
  message?: string;
  warningCount?: number;
}

/** The caller is to see only the warnings of its own statement. */
export function discountWarnings(result: QueryResult, count: number): void {
  if (count === 0) return;
  const header = result.raw as ResultHeader;
  const [counter, text] =
    "message" in header ? (["warningCount", "message"] as const) : (["warningStatus", "info"] as const);
  header[counter] = Math.max(header[counter]! - count, 0);
  header[text] = header[text]?.replace(/\d+$/, String(header[counter]));
}

/** How many rows an insert was given. The server says so only if they are several, or come from a query. */
export function incomingCount(result: QueryResult): number {
  const { info, message } = result.raw as ResultHeader;
  // As in "Records: 2  Duplicates: 1  Warnings: 0", in the server's language. mysql leaves a length byte before it.
  return Number(/\d+/.exec(info ?? message?.slice(1) ?? "")?.[0] ?? 1);
}
