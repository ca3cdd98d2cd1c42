import { CLOCK, DAY, ZONE } from "../shared/time-types";
import { NUMBER } from "../shared/value-types";
import { literal } from "./syntax";

// Patterns for the text that PostgreSQL prints for a type, by which a value of another type is kept from its cast.

const QUOTED = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
export const ARRAY_ITEM = String.raw`${QUOTED}|[^"\\{},]+`;
const ITEM = `(?:${ARRAY_ITEM})`;
export const ARRAY = String.raw`(?:(?:\[-?\d+:-?\d+\])+=)?(?:\{(?:${ITEM}(?:,${ITEM})*)?\}|\{\{+${ITEM}(?:(?:,|\}+,\{+)${ITEM})*\}\}+)`;

const OCTET = String.raw`(?:25[0-5]|2[0-4]\d|1?\d?\d)`;
const IPV4 = String.raw`${OCTET}(?:\.${OCTET}){3}`;
const IPV6 = String.raw`(?:[0-9a-fA-F]{1,4}:){7}[0-9a-fA-F]{1,4}|[0-9a-fA-F:]*::[0-9a-fA-F:]*(?:${IPV4})?`;
// In each of the four settings of IntervalStyle. A bare number is left out, as nothing says that it counted seconds.
const UNITS = String.raw`[+-]?[\d.]+ ?(?:year|mon|month|week|day|hour|min|minute|sec|second)s?`;
const HOURS = String.raw`[+-]?\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?`;
const INTERVAL = String.raw`(?:@ )?(?:(?:${UNITS} ?)+(?:${HOURS}|ago)?|0)|P(?:T?-?[\d.]+[YMWDHS])+|[+-]?\d+-\d+|(?:(?:[+-]?\d+-\d+ )?[+-]?\d+ )?${HOURS}|-?infinity`;

function rangeOf(bound: string): string {
  return String.raw`(?:empty|[\[(](?:${bound})?,(?:${bound})?[\])])`;
}

const RANGES = Object.entries({
  "int[48]": String.raw`-?\d+`,
  num: `${NUMBER}|NaN|-?Infinity`,
  date: `"?${DAY}(?: BC)?"?|-?infinity`,
  "ts(?:tz)?": `"?${DAY}(?:[T ]${CLOCK}${ZONE}?)?(?: BC)?"?|-?infinity`,
}).flatMap(([prefix, bound]): [RegExp, string][] => [
  [new RegExp(`^${prefix}range$`), rangeOf(bound)],
  [new RegExp(`^${prefix}multirange$`), String.raw`\{(?:${rangeOf(bound)},?)*\}`],
]);

// Anything but white space and ASCII punctuation, of which only the underscore and the hyphen are allowed.
const LABEL = String.raw`[^\s!-,./:-@\[-\^\x60{-~]+`;
const LEXEME = "'(?:[^']|'')*'";
const POINT = String.raw`\([^,()]+,[^,()]+\)`;
const COORDINATES = String.raw`[-+\d.,eNaInfity ()\[\]]`;

/** An array of boxes, the one type whose items are separated by semicolons. */
export const BOXES = String.raw`\{(?:[{;]*(?:${POINT},${POINT}|NULL)\}*)*\}`;

export const TEXT_FORMS: readonly [types: RegExp, pattern: string][] = [
  [/^bytea$/, String.raw`\\x[0-9a-f]*`],
  [/^bit/, "[01]*"],
  [/^(inet|cidr)$/, String.raw`${IPV4}(?:/(?:3[0-2]|[12]?\d))?|(?:${IPV6})(?:/\d{1,3})?`],
  [/^macaddr8?$/, "[0-9a-fA-F]{2}(?:[:-][0-9a-fA-F]{2}){5}(?:(?:[:-][0-9a-fA-F]{2}){2})?"],
  [/^interval$/, INTERVAL],
  // The symbol and the separators follow lc_monetary.
  [/^money$/, String.raw`\D{0,5}\d(?:[^\d-]?\d){0,18}\D{0,5}`],
  [/^point$/, POINT],
  [/^(line|lseg|box|path|polygon|circle|cube|vector|halfvec)$/, String.raw`[(\[{<]${COORDINATES}*[)\]}>]`],
  [/^hstore$/, `(?:${QUOTED}=>(?:${QUOTED}|NULL)(?:, ?)?)*`],
  [/^tsvector$/, String.raw`(?:${LEXEME}(?::[\dA-D,]+)? ?)*`],
  [/^tsquery$/, String.raw`(?:[!( ]*${LEXEME}(?::[*A-D]+)?[ )]*(?:[&|]|<(?:-|\d+)>)?)*`],
  [/^jsonpath$/, String.raw`[^$]*\$.*|${NUMBER}|${QUOTED}|true|false|null`],
  [/^ltree$/, String.raw`(?:${LABEL}(?:\.${LABEL})*)?`],
  // Hexadecimal as it is stored, or GeoJSON as it is read.
  [/^(geometry|geography)$/, String.raw`0[01][0-9A-F]{16,}|\{.*"type".*\}`],
  ...RANGES,
];

/** JSON as far as a pattern can tell it: each token may follow the one before it. */
export function jsonPattern(type: "json" | "jsonb"): string {
  const hex = "[0-9a-fA-F]";
  const code =
    type === "json" ? `${hex}{4}` : `[1-9a-fA-F]${hex}{3}|0[1-9a-fA-F]${hex}{2}|00[1-9a-fA-F]${hex}|000[1-9a-fA-F]`;
  const string = String.raw`"(?:[^"\\\n\r\t]|\\["\\/bfnrt]|\\u(?:${code}))*"`;
  const atom = String.raw`(?:${string}|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null|\[\s*\]|\{\s*\})\s*`;
  const key = String.raw`${string}\s*:\s*`;
  const open = String.raw`(?:\[\s*|\{\s*${key})`;
  const close = String.raw`(?:[\]}]\s*)`;
  return String.raw`\s*(?:${atom}|${open}+${atom}(?:${close}*,\s*(?:${key})?${open}*${atom})*${close}+)`;
}

/** The condition that a JSON text opens more brackets than it closes, or fewer, as one that was cut off does. */
export function bracketsDiffer(text: string): string {
  const differ = (json: string): string =>
    `length(translate(${json}, '[{', '')) <> length(translate(${json}, ']}', ''))`;
  // Taking the strings out is slow, and needed only where they hold brackets.
  return `(${differ(text)} AND ${differ(`regexp_replace(${text}, ${literal(QUOTED)}, '', 'g')`)})`;
}
