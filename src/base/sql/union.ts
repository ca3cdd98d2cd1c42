import type { Connection } from "./connection";
import { pagesOf } from "./pages";
import { join, type Sql, sql } from "./sql";

/** SQLite allows 500 terms in a compound SELECT. */
export const READS_PER_QUERY = 100;

/** The rows of several queries, each of which may have an order, a limit and a lock of its own. */
export function unionOf(reads: readonly Sql[]): Sql {
  return join(
    reads.map((read) => sql`SELECT * FROM (${read}) found`),
    " UNION ALL ",
  );
}

/** Runs any number of queries with the same columns, many in a statement. */
export async function readAll<Row>(db: Connection, reads: readonly Sql[]): Promise<Row[]> {
  const pages: Row[][] = [];
  for (const page of pagesOf(reads, READS_PER_QUERY)) pages.push(await db.rows<Row>(unionOf(page)));
  return pages.flat();
}
