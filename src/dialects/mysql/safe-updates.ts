import type { QueryResult, QueryRunner } from "typeorm";
import type { Connection } from "../../base/sql/connection";
import { driverError } from "../../base/sql/driver-error";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { driverConnectionOf } from "../../base/typeorm/driver-connection";
import { type Statement, writeSql } from "../../model/statement";

// `sql_safe_updates` refuses an UPDATE or a DELETE that finds its rows without a key. It is to go on guarding the
// application's statements, and to leave the plugin's alone.

/** Starts a statement that MariaDB would refuse for having its condition in a join. MySQL reads it as a comment. */
export const UNGUARDED = raw("/*M! SET STATEMENT sql_safe_updates = 0 FOR */ ");

const TRIAL = raw("SAVEPOINT versioning_trial");

/** By the driver's connection. */
const isGuarded = new WeakMap<object, boolean>();
const trials = new WeakSet<Sql>();

export function forgetSafeUpdates(connection: object): void {
  isGuarded.delete(connection);
}

/** Sends a statement, and again without the guard if that refuses it. */
export async function pastSafeUpdates(statement: Sql, send: Connection["query"]): Promise<QueryResult> {
  try {
    return await send(statement);
  } catch (error) {
    if (driverError(error)?.code !== "ER_UPDATE_WITHOUT_KEY_IN_SAFE_MODE" || trials.has(statement)) throw error;
  }
  await send(sql`SET sql_safe_updates = 0`);
  return send(statement).finally(() => send(sql`SET sql_safe_updates = 1`));
}

/**
 * Capture names the rows of a statement by their keys, which the guard would let through. Whether it refuses the
 * application's own text depends on the plan, so on a guarded connection that text is tried, and rolled back.
 */
export async function honorSafeUpdates(db: Connection, runner: QueryRunner, statement: Statement): Promise<void> {
  if (statement.kind === "insert" || statement.key || !("rendered" in statement)) return;
  const connection = await driverConnectionOf(runner);
  if (!isGuarded.has(connection)) {
    const [{ guarded }] = await db.rows<{ guarded: unknown }>(sql`SELECT @@sql_safe_updates + 0 AS guarded`);
    isGuarded.set(connection, Number(guarded) === 1);
  }
  if (!isGuarded.get(connection)) return;
  const trial = writeSql(statement);
  trials.add(trial);
  await db.query(TRIAL);
  await db.query(trial);
  await db.query(sql`ROLLBACK TO ${TRIAL}`);
}
