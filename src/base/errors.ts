import { types } from "node:util";

/** Why a call failed. The codes are stable; docs/errors.md explains each. */
export type VersioningErrorCode =
  | "CONFLICT"
  | "DATA_LOSS"
  | "FOREIGN_VERSION"
  | "FORMAT_TOO_NEW"
  | "INVALID_ARGUMENT"
  | "INVALID_OPTION"
  | "LIMIT_EXCEEDED"
  | "LISTENER_FAILED"
  | "MISSING_KEY"
  | "MISSING_RELATION"
  | "MISSING_TABLE"
  | "MISSING_VALUE"
  | "NOT_SET_UP"
  | "NOT_SUPPORTED"
  | "NOT_VERSIONED"
  | "OTHER_TENANT"
  | "PROTECTED_VERSION"
  | "RECORD_NOT_FOUND"
  | "SCHEMA_MISMATCH"
  | "STILL_REFERENCED"
  | "TRIGGERS_OUTDATED"
  | "UNIQUE_CONFLICT"
  | "UNKNOWN_FIELD"
  | "UNRECORDABLE_WRITE"
  | "UNSUPPORTED_DRIVER"
  | "VERSION_NOT_FOUND";

/** The base of every error that this package throws. Tell them apart by `code`. */
export class VersioningError extends Error {
  /** `"VersioningError"`, also in subclasses. Tell errors apart by `code`. */
  override readonly name: string = "VersioningError";

  constructor(
    /** Why the call failed. It is stable, while the message may change. */
    readonly code: VersioningErrorCode,
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

// So that `instanceof` also holds for the errors of another release of this package in the process.
Object.defineProperty(VersioningError, Symbol.hasInstance, {
  value(this: unknown, value: unknown): boolean {
    if (Function.prototype[Symbol.hasInstance].call(this, value)) return true;
    return this === VersioningError && types.isNativeError(value) && value.name === "VersioningError";
  },
});
