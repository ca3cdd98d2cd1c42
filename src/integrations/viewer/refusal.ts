import { DataLossError } from "../../base/data-loss";
import { VersioningError, type VersioningErrorCode } from "../../base/errors";

/** Ends a request with an error page. Its message is shown to the visitor. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

const STATUSES: Partial<Record<VersioningErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_OPTION: 400,
  MISSING_KEY: 400,
  RECORD_NOT_FOUND: 404,
  VERSION_NOT_FOUND: 404,
  CONFLICT: 409,
  LIMIT_EXCEEDED: 409,
  MISSING_RELATION: 409,
  MISSING_VALUE: 409,
  NOT_SUPPORTED: 409,
  PROTECTED_VERSION: 409,
  SCHEMA_MISMATCH: 409,
  STILL_REFERENCED: 409,
  UNIQUE_CONFLICT: 409,
};

/** What the visitor is told of an error, or `undefined` if it is the server's own and may hold secrets. */
export function refusalFor(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  // Its remedy is for the developer.
  if (error instanceof VersioningError && error.code === "OTHER_TENANT") {
    return new Refusal(409, "This would also change records that are not yours.");
  }
  // Its message names rows that `authorize` was not asked about.
  if (error instanceof DataLossError) {
    return new Refusal(409, "This would destroy data that history cannot bring back. The command line can list it.");
  }
  const status = error instanceof VersioningError && STATUSES[error.code];
  return status ? new Refusal(status, error.message) : undefined;
}
