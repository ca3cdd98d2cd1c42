import { QueryFailedError } from "typeorm";
import type { Connection } from "../../base/sql/connection";
import type { Sql } from "../../base/sql/sql";

/**
 * Runs one of the few fixed statements around each write, which change nothing of the application's, and gives its
 * one value if it has one.
 */
export type Housekeeper = (db: Connection, statement: Sql) => Promise<unknown>;

interface Prepared {
  reader: boolean;
  get(values: unknown[]): object;
  run(values: unknown[]): unknown;
}

/** A database of better-sqlite3. One of sqlite3 lacks `inTransaction`. */
interface Database {
  inTransaction?: boolean;
  prepare(text: string): Prepared;
}

/** With better-sqlite3 they go straight to the driver: the way through TypeORM takes longer than they do. */
export function housekeeperOf(connection: object | undefined): Housekeeper {
  const database = connection as Database | undefined;
  if (database?.inTransaction === undefined || !("prepare" in database)) {
    return async (db, statement) => Object.values((await db.rows<object>(statement))[0] ?? {})[0] as unknown;
  }
  const prepared = new Map<string, Prepared>();
  return (_db, statement) => {
    const [text, values] = statement.render(false);
    try {
      if (!prepared.has(text)) prepared.set(text, database.prepare(text));
      const own = prepared.get(text)!;
      return Promise.resolve(own.reader ? Object.values(own.get(values))[0] : void own.run(values));
    } catch (error) {
      return Promise.reject(new QueryFailedError(text, values, error as Error));
    }
  };
}
