import type { DataSource, QueryResult } from "typeorm";
import { type Connection, OwnRead } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import type { Sql } from "../../base/sql/sql";

/** What differs between builds of SQLite and set-ups of its drivers. */
export interface DriverTraits {
  /** After `defaultSafeIntegers()`, better-sqlite3 gives every integer as a bigint. */
  safeIntegers: boolean;
  /** SQLite has `unhex()` from 3.41 on. */
  hasUnhex: boolean;
}

interface Driver {
  sqlite?: { VERSION_NUMBER?: number };
  databaseConnection?: { prepare(text: string): { get(): Record<string, unknown> } };
}

/** better-sqlite3 is asked. sqlite3 cannot answer at once, but it has no safe integers and tells its release. */
export function driverTraits({ options, driver }: DataSource): DriverTraits {
  const { sqlite, databaseConnection } = driver as Driver;
  if (options.type !== "better-sqlite3") {
    return { safeIntegers: false, hasUnhex: (sqlite?.VERSION_NUMBER ?? 0) >= 3_041_000 };
  }
  const answer = (expression: string): unknown => {
    try {
      return databaseConnection?.prepare(`SELECT ${expression} AS answer`).get().answer;
    } catch {
      return undefined;
    }
  };
  return { safeIntegers: typeof answer("1") === "bigint", hasUnhex: answer("hex(unhex('00'))") === "00" };
}

/** Evens out the drivers' differences for the plugin's statements. */
export async function sendEvenly(statement: Sql, send: Connection["query"]): Promise<QueryResult> {
  let result: QueryResult;
  try {
    result = await send(statement);
  } catch (error) {
    if (isUnwrapped(error))
      Object.defineProperty(error, "query", { value: statement.text, configurable: true, writable: true });
    throw error;
  }
  // The plugin selects as text whatever may be beyond the range of a number.
  for (const row of statement instanceof OwnRead ? (result.records as Record<string, unknown>[]) : []) {
    for (const name in row) if (typeof row[name] === "bigint") row[name] = Number(row[name]);
  }
  return result;
}

/** SQLite's own words for an error; empty for one that is not the database's. */
export function complaintOf(error: unknown): string {
  return (isUnwrapped(error) ? error : driverError(error))?.message ?? "";
}

/** TypeORM 0.3 throws the error of a statement that better-sqlite3 cannot prepare as it is, without its query. */
function isUnwrapped(error: unknown): error is Error {
  return !driverError(error) && (error as { code?: unknown } | null | undefined)?.code === "SQLITE_ERROR";
}
