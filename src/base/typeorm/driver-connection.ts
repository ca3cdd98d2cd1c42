import type { QueryRunner } from "typeorm";

/** The driver's connection behind a runner. Calls `connect()` only if it has none, so that each call means a statement. */
export async function driverConnectionOf(runner: QueryRunner): Promise<object> {
  return (runner as { databaseConnection?: object }).databaseConnection ?? ((await runner.connect()) as object);
}
