import { VersioningError } from "./errors";
import { driverError } from "./sql/driver-error";

/** Room for the frames of the plugin and of TypeORM that lie between an error and the application. */
const FRAMES_BETWEEN = 15;

const thrownByQueries = new WeakSet<object>();

/** Notes what TypeORM's `query()` threw. It passes on some of a driver's errors as they are, such as a failed `prepare()`. */
export function noteThrownByQuery(error: unknown): void {
  if (typeof error === "object" && error !== null) thrownByQueries.add(error);
}

/**
 * Adds to an error's stack the functions that are awaiting the running one. A stack holds ten frames, which the
 * plugin's own would fill. Errors that the application threw outside a query are left as they are.
 */
export function withCallerStack<E>(error: E): E {
  if (!(error instanceof VersioningError) && !driverError(error) && !thrownByQueries.has(error as object)) return error;
  const failure = error as Error;
  const limit = Error.stackTraceLimit;
  if (!limit || typeof failure.stack !== "string") return error;

  const here: { stack?: unknown } = {};
  // Reflect.set() does not throw where the built-ins are frozen.
  Reflect.set(Error, "stackTraceLimit", limit + FRAMES_BETWEEN);
  Error.captureStackTrace(here, withCallerStack);
  Reflect.set(Error, "stackTraceLimit", limit);

  const known = new Set(failure.stack.split("\n"));
  const frames = String(here.stack).split("\n").slice(1);
  Reflect.set(failure, "stack", [failure.stack, ...frames.filter((frame) => !known.has(frame))].join("\n"));
  return error;
}
