import { types } from "node:util";
import { bytesOf, getterValues, hiddenState } from "./same-value";

/**
 * A copy that holds only what `sameValue` compares. A method that needs more, such as a #private field or a
 * property that is not enumerable, throws when it is called on the copy.
 */
export function visibleCopy(value: unknown, copies = new Map<object, object>()): unknown {
  if (typeof value !== "object" || value === null || types.isDate(value) || bytesOf(value)) return value;
  const copyOf = (member: unknown): unknown => visibleCopy(member, copies);
  if (copies.has(value)) return copies.get(value);
  if (Array.isArray(value)) return value.map(copyOf);
  if (types.isSet(value)) return new Set([...value].map(copyOf));
  if (types.isMap(value)) return new Map([...value].map(([key, member]) => [copyOf(key), copyOf(member)]));

  const shown = getterValues(value);
  const serialized = hiddenState(value);
  if (serialized !== undefined) shown.push(["toJSON" in value ? "toJSON" : "toString", () => serialized]);
  // Its state may be in a WeakMap, where a method would find nothing and not throw.
  const showsNothing = shown.length === 0 && Object.keys(value).length === 0;
  const copy = (showsNothing ? {} : Object.create(Object.getPrototypeOf(value) as object | null)) as object;
  copies.set(value, copy);
  for (const name of Reflect.ownKeys(value)) Object.defineProperty(copy, name, { get: refuse, configurable: true });
  for (const [name, member] of shown) Object.defineProperty(copy, name, { value: member, configurable: true });
  for (const [name, member] of Object.entries(value)) {
    Object.defineProperty(copy, name, { value: copyOf(member), enumerable: true, writable: true });
  }
  return copy;
}

function refuse(): never {
  throw new TypeError("This property is not compared.");
}
