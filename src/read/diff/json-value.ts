import { types } from "node:util";
import { withinStack } from "../../base/nesting";
import { bytesOf, hiddenState } from "../../base/same-value";

/** Anything that JSON can hold. */
export type JsonValue = null | boolean | number | string | JsonValue[] | JsonObject;
export type JsonObject = { [key: string]: JsonValue };

export function isJsonObject(value: JsonValue | undefined): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * A copy of a decoded value that JSON can hold, with sorted keys so that equal values serialise alike. Dates, bigints
 * and numbers that are not finite become strings, and binary becomes base64.
 */
export function toJsonValue(value: unknown): JsonValue {
  return withinStack("show a value", () => copied(value));
}

function copied(value: unknown, ancestors?: Set<object>): JsonValue {
  if (typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number") return Number.isFinite(value) ? value : String(value);
  if (typeof value === "bigint") return String(value);
  if (typeof value !== "object" || value === null) return null;
  if (types.isDate(value)) return Number.isNaN(value.getTime()) ? "Invalid Date" : value.toISOString();
  const bytes = bytesOf(value);
  if (bytes) return bytes.toString("base64");

  const open = ancestors ?? new Set<object>();
  if (open.has(value)) return "[Circular]";
  const json = contents(value, open.add(value));
  open.delete(value);
  return json;
}

function contents(value: object, open: Set<object>): JsonValue {
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value)) {
    const members: JsonValue[] = [];
    for (const member of value as Iterable<unknown>) members.push(copied(member, open));
    return members;
  }
  const properties = value as Record<string, unknown>;
  const keys = Object.keys(value).filter((key) => properties[key] !== undefined);
  if (keys.length === 0 || typeof properties.toJSON === "function") {
    const state = hiddenState(value);
    if (state !== undefined && state !== value) return copied(state, open);
  }
  const json: JsonObject = {};
  for (const key of keys.sort()) {
    // Assigning to __proto__ would set the prototype, unless it is an own property already.
    if (key === "__proto__") Object.defineProperty(json, key, { enumerable: true, writable: true, configurable: true });
    json[key] = copied(properties[key], open);
  }
  return json;
}
