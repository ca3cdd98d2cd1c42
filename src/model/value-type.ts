import type { Present } from "./codec";

/**
 * What a column holds today. A stored value does not say which type its column had, so each is judged by its form.
 * A value that the column stored under today's type always passes, and stays as it is.
 */
export interface ValueType {
  /** The value as this type stores it; `undefined` if it is none of this type, or would lose something on the way. */
  convert(value: Present): Present | undefined;
  /** Whether two converted values that are spelt differently are equal. */
  equal?(first: Present, second: Present): boolean;
  /** A declared limit that a converted value breaks, in words that follow "the column", such as "holds up to 5 characters". */
  limitBrokenBy?(value: Present): string | undefined;
  /** The SQL condition that the state `reference` holds a value which `extract` gives as NULL or rounded. Absent if there is none. */
  misfit?: (reference: string) => string;
  /** `Codec.extract` for a state of any age: it does not fail, and makes no other value of one that does not fit. */
  extract?(reference: string): string;
  /** For an enum whose SQL type cannot hold the values that it has lost: SQL for the value as text. */
  extractText?(reference: string): string;
}
