import { CallerParameter, join, Parameter, raw, Sql } from "../../base/sql/sql";

// MariaDB runs `BEGIN NOT ATOMIC a; b; END` as one command, and answers with the rows of each query in it.

const OPENING = "BEGIN NOT ATOMIC /* versioning */ ";
const CLOSING = "; END";

export const START = "START TRANSACTION";

/** In characters. Beside a statement that is longer, a round trip hardly counts. */
export const LONGEST_PART = 50_000;

export function compoundOf(statements: readonly Sql[]): Sql {
  return new Sql([OPENING, join(statements, "; "), raw(CLOSING)]);
}

/** The statements of a text that `compoundOf()` made, still joined. `undefined` for any other text. */
export function bodyOf(text: unknown): string | undefined {
  return typeof text === "string" && text.startsWith(OPENING) ? text.slice(OPENING.length, -CLOSING.length) : undefined;
}

/**
 * About how long a statement is, or `Infinity` if it must be sent alone. The server refuses SQL that was injected after
 * a semicolon into a condition of the application's, but inside a compound statement it would run it.
 */
export function lengthAsPart(statement: Sql): number {
  let length = 0;
  for (const part of statement.parts) {
    if (typeof part === "string") length += part.includes(";") ? Infinity : part.length;
    else length += part instanceof Parameter ? lengthOfValue(part) : lengthAsPart(part);
    if (length > LONGEST_PART) return Infinity;
  }
  return length;
}

function lengthOfValue(parameter: Parameter): number {
  const { value } = parameter;
  // The drivers escape the application's strings in a way that some SQL modes and character sets defeat.
  if (typeof value === "string") {
    return parameter instanceof CallerParameter && value.includes(";") ? Infinity : value.length;
  }
  if (Buffer.isBuffer(value)) return value.length;
  return typeof value === "object" && value !== null && !(value instanceof Date) ? Infinity : 1;
}

/** The answers to compound statements whose text a narrow character set may have changed. */
export const doubtfulAnswers = new WeakSet<object>();
