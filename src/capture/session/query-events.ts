import { type QueryResult, type QueryRunner, QueryRunnerAlreadyReleasedError } from "typeorm";

// To `beforeQuery` and `afterQuery`, a write is the one statement that TypeORM built. A subscriber that heard the
// plugin's statements and wrote in answer would never end, and could come between an insert and the reading of its key.

const nothing = (): void => undefined;
const SILENT = { broadcast: nothing, broadcastBeforeQueryEvent: nothing, broadcastAfterQueryEvent: nothing };

/** A stand-in for a connected runner, whose queries reach the logger but no subscriber. */
export function withoutEvents(runner: QueryRunner): QueryRunner {
  return Object.create(runner, { broadcaster: { value: SILENT } }) as QueryRunner;
}

/** Runs `write` between the events of the statement that it stands for. `rawOf` gives the result as the driver would. */
export async function withEvents(
  runner: QueryRunner,
  [text, parameters]: [string, unknown[]],
  write: () => Promise<QueryResult>,
  rawOf: (result: QueryResult) => unknown,
): Promise<QueryResult> {
  // TypeORM's types leave these two events out of broadcast().
  const broadcaster = runner.broadcaster as { broadcast(event: string, ...details: unknown[]): Promise<void> };
  if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
  await broadcaster.broadcast("BeforeQuery", text, parameters);
  const start = Date.now();
  let result: QueryResult;
  try {
    result = await write();
  } catch (error) {
    const cause = (error as { driverError?: unknown } | null)?.driverError ?? error;
    await broadcaster.broadcast("AfterQuery", text, parameters, false, undefined, undefined, cause);
    throw error;
  }
  await broadcaster.broadcast("AfterQuery", text, parameters, true, Date.now() - start, rawOf(result), undefined);
  return result;
}
