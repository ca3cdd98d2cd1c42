import { type QueryResult, type QueryRunner, QueryRunnerAlreadyReleasedError } from "typeorm";
import { driverError } from "../../base/sql/driver-error";
import type { ConnectionLock } from "./connection-lock";

// To `beforeQuery` and `afterQuery`, a write is the one statement that TypeORM built. A subscriber that heard the
// plugin's statements and wrote in answer would never end, and could come between an insert and the reading of its key.

type QueryEvent = "BeforeQuery" | "AfterQuery";

const nothing = (): void => undefined;
const SILENT = { broadcast: nothing, broadcastBeforeQueryEvent: nothing, broadcastAfterQueryEvent: nothing };

/** A stand-in for a connected runner, whose queries reach the logger but no subscriber. */
export function withoutEvents(runner: QueryRunner): QueryRunner {
  return Object.create(runner, { broadcaster: { value: SILENT } }) as QueryRunner;
}

/** Runs `send` on a stand-in, and waits for `afterQuery`. TypeORM 0.3 does not on MySQL or with `sqlite3`. */
export async function awaitingEvents<T>(runner: QueryRunner, send: (standIn: QueryRunner) => Promise<T>): Promise<T> {
  let details: unknown[] | undefined;
  const broadcastAfterQueryEvent = (_result: unknown, ...given: unknown[]): void => {
    details = given;
  };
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
  lock: ConnectionLock,
  [text, parameters]: [string, unknown[]],
  write: () => Promise<QueryResult>,
  rawOf: (result: QueryResult) => unknown,
): Promise<QueryResult> {
  const tell = (event: QueryEvent, ...details: unknown[]): Promise<void> =>
    lock.current.take((own) => own.runDetached(() => broadcast(runner, event, text, parameters, ...details)));

  if (runner.isReleased) throw new QueryRunnerAlreadyReleasedError();
  await tell("BeforeQuery");
  const start = Date.now();
  let result: QueryResult;
  try {
    result = await write();
  } catch (error) {
    await tell("AfterQuery", false, undefined, undefined, driverError(error) ?? error);
    throw error;
  }
  await tell("AfterQuery", true, Date.now() - start, rawOf(result), undefined);
  return result;
}

function broadcast(runner: QueryRunner, event: QueryEvent, ...details: unknown[]): Promise<void> {
  const broadcaster = runner.broadcaster as { broadcast(event: string, ...details: unknown[]): Promise<void> };
  return broadcaster.broadcast(event, ...details);
}
