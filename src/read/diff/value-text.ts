import { inspect } from "node:util";
import { bytesOf } from "../../base/same-value";
import { type JsonValue, toJsonValue } from "./json-value";

/** The texts that stand for two different values: `undefined` for one that is absent. They are never the same. */
export type TextPair = [before: string | undefined, after: string | undefined];

const BYTES_PER_LINE = 32;
/** Indentation grows with depth, which would make the text of a deeply nested value quadratic in its size. */
const INDENTED_LEVELS = 8;
/** Beyond this many characters only the outermost level is indented, to keep the number of lines down. */
const LONG_JSON = 200_000;

/** Strings as they are, binary as lines of hexadecimal, and structures as indented JSON. */
export function valueTexts(before: unknown, after: unknown): TextPair {
  return distinct(before, after, (value) => {
    const hex = bytesOf(value)?.toString("hex");
    if (hex !== undefined) return hex.match(new RegExp(`.{1,${2 * BYTES_PER_LINE}}`, "g"))?.join("\n") ?? "";
    const json = toJsonValue(value);
    return typeof json === "string" ? json : jsonText(json);
  });
}

/** JSON literals, in which `"1"` is not `1`. Strings of several lines are left as they are, to be compared by line. */
export function jsonTexts(before: unknown, after: unknown): TextPair {
  if (typeof before === "string" && typeof after === "string" && (before + after).includes("\n"))
    return [before, after];
  return distinct(before, after, (value) => jsonText(toJsonValue(value)));
}

function distinct(before: unknown, after: unknown, write: (value: unknown) => string): TextPair {
  const [a, b] = [before, after].map((value) => (value === undefined ? undefined : write(value)));
  // Values such as null and "null" read alike, and a diff of their texts would hide the change.
  return a === b ? [withTypes(before), withTypes(after)] : [a, b];
}

function withTypes(value: unknown): string {
  return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null, sorted: true });
}

function jsonText(value: JsonValue): string {
  return indented(value, 0, JSON.stringify(value).length > LONG_JSON ? 1 : INDENTED_LEVELS);
}

function indented(value: JsonValue, level: number, levels: number): string {
  if (typeof value !== "object" || value === null || level === levels) return JSON.stringify(value);
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const members = Array.isArray(value)
    ? value.map((member) => indented(member, level + 1, levels))
    : Object.keys(value).map((key) => `${JSON.stringify(key)}: ${indented(value[key], level + 1, levels)}`);
  if (members.length === 0) return open + close;
  const margin = `\n${"  ".repeat(level)}`;
  return `${open}${margin}  ${members.join(`,${margin}  `)}${margin}${close}`;
}
