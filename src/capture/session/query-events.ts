import { type QueryResult, type QueryRunner, QueryRunnerAlreadyReleasedError } from "typeorm";

// To `beforeQuery` and `afterQuery`, a write is the one statement that TypeORM built. A subscriber that heard the
// plugin's statements and wrote in answer would never end, and could come between an insert and the reading of its key.

const nothing = (): void => undefined;
const SILENT = { broadcast: nothing, broadcastBeforeQueryEvent: nothing, broadcastAfterQueryEvent: nothing };

/** A stand-in for a connected runner, whose queries reach the logger but no subscriber. */
export function withoutEvents(runner: QueryRunner): QueryRunner {
  return Object.create(runner, { broadcaster: { value: SILENT } }) as QueryRunner;
}

/** Runs `send` on a stand-in, and waits for `afterQuery`. TypeORM 0.3 does not on MySQL or with `sqlite3`. */
export async function awaitingEvents<T>(runner: QueryRunner, send: (standIn: QueryRunner) => Promise<T>): Promise<T> {
  let details: unknown[] | undefined;
  const broadcastAfterQueryEvent = (_result: unknown, ...given: unknown[]): void => void (details = given);
  const broadcaster = Object.assign(Object.create(runner.broadcaster) as object, { broadcastAfterQueryEvent });
  try {
    return await send(Object.create(runner, { broadcaster: { value: broadcaster } }) as QueryRunner);
  } finally {
    if (details) await broadcast(runner, "AfterQuery", ...details);
  }
}

/** Runs `write` between the events of the statement that it stands for. `rawOf` gives the result as the driver would. */
export async function withEvents(
  runner: QueryRunner,
  [text, parameters]: [string, unknown[]],
  write: () => Promise<QueryResult>,
  rawOf: (result: QueryResult) => unknown,
): Promise<QueryResult> {
  if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
  await broadcast(runner, "BeforeQuery", text, parameters);
  const start = Date.now();
  let result: QueryResult;
  try {
    result = await write();
  } catch (error) {
    const cause = (error as { driverError?: unknown } | null)?.driverError ?? error;
    await broadcast(runner, "AfterQuery", text, parameters, false, undefined, undefined, cause);
    throw error;
  }
  await broadcast(runner, "AfterQuery", text, parameters, true, Date.now() - start, rawOf(result), undefined);
  return result;
}

function broadcast(runner: QueryRunner, event: "BeforeQuery" | "AfterQuery", ...details: unknown[]): Promise<void> {
  const broadcaster = runner.broadcaster as { broadcast(event: string, ...details: unknown[]): Promise<void> };
  return broadcaster.broadcast(event, ...details);
}
