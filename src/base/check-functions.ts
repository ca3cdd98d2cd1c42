import { invalidOption } from "./options-check";

/** Accepts options that are `undefined` or functions. A wrong one would otherwise fail only at the first request. */
export function checkFunctions(call: string, options: object): void {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && typeof value !== "function") throw invalidOption(call, `"${name}" must be a function`);
  }
}
