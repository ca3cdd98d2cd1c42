import type { Dialect } from "../model/dialect";

/** Whether an insert tells the keys of its rows in the order in which it was given them. */
export function returnsInOrder({ name }: Dialect): boolean {
  return name === "postgres";
}
