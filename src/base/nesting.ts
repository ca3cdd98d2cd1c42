import { VersioningError } from "./errors";

/**
 * Runs work that recurses into a value, and gives a stack overflow a clear error. Databases store JSON that is nested
 * deeper than `JSON.stringify` can follow, and how deep that is depends on the stack, so there is no limit to check.
 * `action` completes "Cannot …".
 */
export function withinStack<T>(action: string, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    const { name, message } = Object(cause) as Partial<Error>;
    if (name !== "RangeError" || !message?.includes("call stack")) throw cause;
    throw new VersioningError(
      "LIMIT_EXCEEDED",
      `Cannot ${action}: its JSON is nested too deeply. Leave the field out, or read its text from the version's "state".`,
      { cause },
    );
  }
}
