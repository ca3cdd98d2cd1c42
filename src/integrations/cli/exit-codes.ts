import { VersioningError, type VersioningErrorCode } from "../../base/errors";

export const EXIT = { done: 0, failed: 1, usage: 2, notFound: 3, disagreement: 4, notConfirmed: 5, interrupted: 130 };

export const EXIT_HELP = `Exit codes:
  0    done
  1    failed
  2    wrong or ambiguous arguments
  3    no such record, version or changeset
  4    a check found problems, or the change conflicts with the data
  5    not confirmed; nothing was changed
  130  interrupted`;

const CODES: Partial<Record<VersioningErrorCode, number>> = {
  INVALID_ARGUMENT: EXIT.usage,
  INVALID_OPTION: EXIT.usage,
  MISSING_KEY: EXIT.usage,
  NOT_VERSIONED: EXIT.usage,
  UNKNOWN_FIELD: EXIT.usage,
  RECORD_NOT_FOUND: EXIT.notFound,
  VERSION_NOT_FOUND: EXIT.notFound,
  CONFLICT: EXIT.disagreement,
  DATA_LOSS: EXIT.disagreement,
  MISSING_RELATION: EXIT.disagreement,
  STILL_REFERENCED: EXIT.disagreement,
  UNIQUE_CONFLICT: EXIT.disagreement,
};

/** The user said no, or could not be asked. */
export class NotConfirmed extends Error {}

export function exitCodeFor(error: unknown): number {
  if (error instanceof NotConfirmed) return EXIT.notConfirmed;
  return (error instanceof VersioningError && CODES[error.code]) || EXIT.failed;
}
