import { types } from "node:util";
import type { Column } from "./column";

/** The values that a column of a key can be given. */
interface ValueKind {
  name: string;
  /** The value in its plainest form; `undefined` if it is not of this kind. */
  read(value: unknown): unknown;
}

export function kindOf(column: Column): ValueKind {
  const { type, metadata } = column;
  if (metadata.type === Boolean || /^bool/.test(String(metadata.type))) return BOOLEAN;
  if (column.isInteger || type === "year") return type === "tinyint" ? TINY_NUMBER : WHOLE_NUMBER;
  if (/^(decimal|numeric|real|float|double)/.test(type)) return NUMBER;
  if (/json/.test(String(metadata.type))) return JSON_VALUE;
  if (metadata.enum && type !== "array" && type !== "set") return oneOf(metadata.enum.map(String));
  if (/^(timestamp|datetime)/.test(type)) return TIMESTAMP;
  if (type === "date") return DAY;
  if (/^time\b/.test(type)) return TIME_OF_DAY;
  if (type === "uuid") return UUID;
  if (/binary|blob|bytea/.test(type)) return BYTES;
  return /char|text|clob/.test(type) && metadata.type !== "simple-array" ? TEXT : OTHER;
}

const kind = (name: string, accepts: (value: unknown) => boolean): ValueKind => ({
  name,
  read: (value) => (accepts(value) ? value : undefined),
});
const isScalar = (value: unknown): value is string | number | bigint =>
  typeof value === "string" || typeof value === "bigint" || Number.isFinite(value);
const isDate = (value: unknown): boolean => types.isDate(value) && Number.isFinite(value.getTime());

function startsWithDay(value: unknown): value is string {
  if (typeof value !== "string" || Number.isNaN(Date.parse(value))) return false;
  // Date takes February 30 for a day in March.
  const day = value.slice(0, 10);
  return new Date(day).toJSON()?.slice(0, 10) === day;
}

export const WHOLE_NUMBER: ValueKind = {
  name: "a whole number within its column's range (as text, if a number would round it)",
  read(value) {
    const isExact = isScalar(value) && (typeof value !== "number" || Number.isSafeInteger(value));
    const digits = isExact ? /^\s*([+-]?\d{1,30})(?:\.0*)?\s*$/.exec(String(value))?.[1] : undefined;
    if (digits === undefined || BigInt(digits) < -(2n ** 63n) || BigInt(digits) >= 2n ** 64n) return undefined;
    return Number.isSafeInteger(Number(digits)) ? Number(BigInt(digits)) : String(BigInt(digits));
  },
};
const BOOLEAN: ValueKind = {
  name: "true or false",
  read(value) {
    const text = isScalar(value) || typeof value === "boolean" ? String(value) : "";
    return /^(true|false|1|0)$/.test(text) ? text === "true" || text === "1" : undefined;
  },
};
/** MySQL's booleans are often declared so. */
const TINY_NUMBER: ValueKind = {
  name: "a whole number",
  read: (value) => WHOLE_NUMBER.read(typeof value === "boolean" ? Number(value) : value),
};
export const UUID: ValueKind = {
  name: "a UUID",
  read(value) {
    const digits = typeof value === "string" ? value.replace(/^\{(.*)\}$/, "$1").replaceAll("-", "") : "";
    if (!/^[0-9a-f]{32}$/i.test(digits)) return undefined;
    return digits.toLowerCase().replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  },
};
const NUMBER = kind(
  "a number",
  (value) => isScalar(value) && /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?$/i.test(String(value)),
);
const TEXT = kind("text", (value) => isScalar(value) && !String(value).includes("\0"));
export const TIMESTAMP = kind("a Date, or a time as ISO 8601 text", (value) => isDate(value) || startsWithDay(value));
const DAY = kind("a date such as 2026-03-04", (value) => isDate(value) || startsWithDay(value));
export const TIME_OF_DAY = kind(
  "a time such as 15:30:00",
  (value) =>
    isDate(value) || (typeof value === "string" && /^-?\d{1,3}(:[0-5]\d){1,2}(\.\d+)?([+-][\d:]+)?$/.test(value)),
);
export const BYTES = kind("a Buffer", (value) => types.isUint8Array(value) || typeof value === "string");
export const JSON_VALUE = kind("JSON", (value) => /string|boolean|object/.test(typeof value) || Number.isFinite(value));
export const OTHER = kind(
  "of another type",
  (value) => isScalar(value) || typeof value === "boolean" || (typeof value === "object" && value !== null),
);

function oneOf(choices: string[]): ValueKind {
  return kind(`one of ${choices.join(", ")}`, (value) => isScalar(value) && choices.includes(String(value)));
}
