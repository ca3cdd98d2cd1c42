import { types } from "node:util";
import { VersioningError } from "./errors";

/** Refuses option names that `call` does not know: JavaScript callers have no compiler to catch a typo. */
export function checkOptionNames(call: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw invalidOption(call, "its options must be an object");
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw invalidOption(call, `there is no option "${unknown}". Its options are ${known.join(", ")}`);
  }
}

/** Accepts `undefined` or a whole number of at least `least`. */
export function checkCount(call: string, name: string, value: unknown, least = 0): void {
  if (value !== undefined && !(Number.isSafeInteger(value) && (value as number) >= least)) {
    throw invalidOption(call, `"${name}" must be a whole number of at least ${least}`);
  }
}

/** Accepts `undefined` or one of `choices`. */
export function checkChoice(call: string, name: string, value: unknown, choices: readonly unknown[]): void {
  if (value !== undefined && !choices.includes(value)) {
    throw invalidOption(call, `"${name}" must be one of ${choices.map((c) => JSON.stringify(c)).join(", ")}`);
  }
}

/** Accepts `undefined` or a valid `Date`. */
export function checkDate(call: string, name: string, value: unknown): void {
  if (value !== undefined && !(types.isDate(value) && Number.isFinite(value.getTime()))) {
    throw invalidOption(call, `"${name}" must be a valid Date`);
  }
}

/** Accepts options that are `undefined` or functions. A wrong one would otherwise fail only when it is first called. */
export function checkFunctions(call: string, options: object): void {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && typeof value !== "function") throw invalidOption(call, `"${name}" must be a function`);
  }
}

export function invalidOption(call: string, problem: string): VersioningError {
  return new VersioningError("INVALID_OPTION", `${call}: ${problem}.`);
}
