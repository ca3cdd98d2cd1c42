import { CLOCK, DAY, ZONE } from "../shared/time-types";
import { NUMBER, whole } from "../shared/value-types";

// Patterns for the text that PostgreSQL prints for a type, by which a value of another type is kept from its cast.

const QUOTED = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
export const ARRAY_ITEM = String.raw`${QUOTED}|[^"\\{},]+`;
const ITEM = `(?:${ARRAY_ITEM})`;
export const ARRAY = String.raw`(?:(?:\[-?\d+:-?\d+\])+=)?(?:\{(?:${ITEM}(?:,${ITEM})*)?\}|\{\{+${ITEM}(?:(?:,|\}+,\{+)${ITEM})*\}\}+)`;

const OCTET = String.raw`(?:25[0-5]|2[0-4]\d|1?\d?\d)`;
const IPV4 = String.raw`${OCTET}(?:\.${OCTET}){3}`;
const HEXTET = "[0-9a-fA-F]{1,4}";
const HEXTETS = `(?:${HEXTET}(?::${HEXTET}){0,6})?`;
const IPV6 = `(?:${HEXTET}:){7}${HEXTET}|(?!(?::*${HEXTET}(?![0-9a-fA-F])){8})${HEXTETS}::${HEXTETS}|::(?:[fF]{4}:)?${IPV4}`;
// In each of the four settings of IntervalStyle. A bare number is left out, as nothing says that it counted seconds.
const UNITS = ["year", "mon(?:th)?", "week", "day", "hour", "min(?:ute)?", "sec(?:ond)?"].map(
  (unit) => String.raw`(?:[+-]?\d{1,10}(?:\.\d+)? ?${unit}s? ?)?`,
);
const HOURS = String.raw`[+-]?\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?`;
const INTERVAL = String.raw`(?:@ )?(?:(?=[+-]?\d)${UNITS.slice(0, 4).join("")}(?:${UNITS.slice(4).join("")}(?:ago)?|${HOURS})|0)|P(?:T?-?\d+(?:\.\d+)?[YMWDHS])+|[+-]?\d+-\d+|(?:(?:[+-]?\d+-\d+ )?[+-]?\d+ )?${HOURS}|-?infinity`;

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
const COORDINATE = ` ?(?:${NUMBER}|NaN|-?Infinity)`;
const POINT = String.raw`\(${COORDINATE},${COORDINATE}\)`;
const COORDINATES = String.raw`[-+\d.,eNaInfity ()\[\]]`;

/** An array of boxes, the one type whose items are separated by semicolons. */
export const BOXES = String.raw`\{(?:[{;]*(?:${POINT},${POINT}|NULL)\}*)*\}`;

export const TEXT_FORMS: readonly [types: RegExp, pattern: string][] = [
  [/^bytea$/, String.raw`\\x[0-9a-f]*`],
  [/^bit/, "[01]*"],
  [/^(inet|cidr)$/, String.raw`${IPV4}(?:/(?:3[0-2]|[12]?\d))?|(?:${IPV6})(?:/(?:12[0-8]|1[01]\d|[1-9]?\d))?`],
  [/^macaddr8?$/, "[0-9a-fA-F]{2}(?:[:-][0-9a-fA-F]{2}){5}(?:(?:[:-][0-9a-fA-F]{2}){2})?"],
  [/^interval$/, INTERVAL],
  // The symbol and the separators follow lc_monetary.
  [/^money$/, String.raw`\D{0,5}\d(?:[^\d-]?\d){0,18}\D{0,5}`],
  [/^point$/, POINT],
  [/^circle$/, `<${POINT},(?! ?-)${COORDINATE}>`],
  [/^(line|lseg|box|path|polygon|cube|vector|halfvec)$/, String.raw`[(\[{<]${COORDINATES}*[)\]}>]`],
  [/^hstore$/, `(?:${QUOTED}=>(?:${QUOTED}|NULL)(?:, ?)?)*`],
  [/^tsvector$/, String.raw`(?:${LEXEME}(?::[\dA-D,]+)? ?)*`],
  [/^tsquery$/, String.raw`(?:[!( ]*${LEXEME}(?::[*A-D]+)?[ )]*(?:[&|]|<(?:-|\d+)>)?)*`],
  [
    /^jsonpath$/,
    String.raw`[^$]*\$(?:[.["? )].*)?|${NUMBER}|"(?:[^"\\]|\\[^ux]|\\u00(?!00)[0-9a-f]{2})*"|true|false|null`,
  ],
  [/^ltree$/, String.raw`(?:${LABEL}(?:\.${LABEL})*)?`],
  // Hexadecimal as it is stored, or GeoJSON as it is read.
  [/^(geometry|geography)$/, String.raw`0[01][0-9A-F]{16,}|\{.*"type".*\}`],
  ...RANGES,
];

/** A pattern as an SQL literal. */
function quoted(pattern: string): string {
  // TypeORM would take a colon and what follows it for a parameter.
  return `E'${pattern.replace(/['\\]/g, "$&$&").replaceAll(":", "\\072")}'`;
}

export function matches(text: string, pattern: string): string {
  return `${text} ~ ${quoted(whole(pattern))}`;
}

/**
 * The condition that a text is no JSON. A pattern cannot match nested brackets, so the text is reduced to an outline,
 * with a form feed for a string and "0" for another value, whose innermost brackets are then taken out in turn.
 */
export function isNotJson(text: string, type: "json" | "jsonb"): string {
  const replaced = (within: string, pattern: string, by: string): string =>
    `regexp_replace(${within}, ${quoted(pattern)}, E'${by}', 'g')`;
  const hex = "[0-9a-fA-F]";
  // jsonb decodes what it reads, so it takes no NUL, no half of a surrogate pair and no number beyond numeric's range.
  const decodable = String.raw`(?!0000|[dD][89a-fA-F])${hex}{4}|[dD][89abAB]${hex}{2}\\u[dD][c-fC-F]${hex}{2}`;
  const [code, exponent] = type === "json" ? [`${hex}{4}`, "[0-9]+"] : [decodable, "[0-9]{1,4}"];
  const escape = String.raw`\\(?:["\\/bfnrt]|u(?:${code}))`;
  // Several small patterns are much faster than one large one. A "~" is valid only in a string, like what it replaces.
  const unescaped = `CASE WHEN strpos(${text}, chr(92)) > 0 THEN ${replaced(text, escape, "~")} ELSE ${text} END`;
  const strings = replaced(unescaped, String.raw`"[^"\\\u0001-\u001f]*"`, String.raw`\f`);
  const scalar = String.raw`-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?${exponent})?|true|false|null`;
  const outline = String.raw`translate(${replaced(strings, scalar, "0")}, E' \t\n\r', '')`;
  const innermost = String.raw`\[(?:[\f0](?:,[\f0])*)?\]|\{(?:\f:[\f0](?:,\f:[\f0])*)?\}`;
  return (
    `(${text} IS NOT NULL AND NOT EXISTS (WITH RECURSIVE reduced (rest) AS (SELECT ${outline} ` +
    `UNION ALL SELECT ${replaced("rest", innermost, "0")} FROM reduced WHERE rest ~ ${quoted(innermost)}) ` +
    `SELECT FROM reduced WHERE rest IN (chr(12), '0')) OR strpos(${text}, chr(12)) > 0)`
  );
}

const BOUND_TYPES: Record<string, string | undefined> = {
  int4range: "numeric",
  int8range: "numeric",
  numrange: "numeric",
  daterange: "date",
  tsrange: "timestamp",
  tstzrange: "timestamptz",
};

const POINTS = `${POINT}(?:,${POINT})*`;
const LIST = `${COORDINATE}(?:,${COORDINATE})*`;

/** As the server prints them. It reads more spellings than these, which a draft may hold. */
const SHAPES: Record<string, string | undefined> = {
  line: String.raw`\{(?!0,0,)${COORDINATE},${COORDINATE},${COORDINATE}\}`,
  lseg: String.raw`\[${POINT},${POINT}\]`,
  box: `${POINT},${POINT}`,
  path: String.raw`\[${POINTS}\]|\(${POINTS}\)`,
  polygon: String.raw`\(${POINTS}\)`,
  cube: String.raw`\((?:${LIST})?\)(?:,\(${LIST}\))?`,
  vector: String.raw`\[${LIST}\]`,
  halfvec: String.raw`\[${LIST}\]`,
};

/** The condition that a text which has a type's form is still none of its values. */
export function breaksRules(text: string, type: string): string | undefined {
  if (SHAPES[type]) return `NOT ${matches(text, SHAPES[type])}`;
  if (type === "cidr") return `${text}::inet <> network(${text}::inet)`;
  if (type === "money") return `translate(${text}, (-1234567890)::money::text || ' -', '') <> ''`;
  if (!BOUND_TYPES[type]) return undefined;
  const [lower, upper] = [1, 2].map(
    (place) => `nullif(btrim(split_part(nullif(${text}, 'empty'), ',', ${place}), '[]()"'), '')::${BOUND_TYPES[type]}`,
  );
  const bits = { int4range: 31, int8range: 63 }[type];
  const overflows = bits
    ? ` OR least(${lower}, ${upper}) < -(2.0 ^ ${bits}) OR greatest(${lower}, ${upper}) >= 2.0 ^ ${bits}`
    : "";
  return `coalesce(${lower} > ${upper}${overflows}, false)`;
}
