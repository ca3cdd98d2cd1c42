import type { BuiltQuery, TableUse } from "../../base/typeorm/redirected-builder";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import { keyText } from "../../model/table";
import { UUID } from "../history/when";

// No database can tell that a filter on a value inside a state is one on the indexed `entity_id`. So the plain forms
// of such a filter are recognised here. The filter itself still runs: whatever is not recognised only costs time.

/** The keys that a filter allows. Each holds the texts of some key columns, by their index in the key. */
type Keys = Record<number, string>[];
type Term = string | Term[];

const ANY_KEY: Keys = [{}];
const MOST_KEYS = 1000;
const TOKEN = /(?:"(?:[^"]|"")*"|`(?:[^`]|``)*`|[\w.])+|'(?:[^']|'')*'|:(?:\.\.\.)?[\w.]+|\S/g;
/** What changes how a condition is cut into tokens, or binds less tightly than AND. */
const UNSUPPORTED_SYNTAX = /--|\/\*|[#\\$[]|\|\||\bXOR\b/i;

/**
 * The only keys, as texts, that rows can have which meet the query's filter under this alias; `undefined` if the filter
 * does not tell. `key` may be any columns.
 */
export function filteredIds(
  model: Model,
  use: TableUse,
  { where: condition, parameters }: BuiltQuery,
  key = model.key,
): string[] | undefined {
  const { table } = model;
  if (UNSUPPORTED_SYNTAX.test(condition) || !key.every(table.dialect.states.comparesAsText)) return undefined;

  const valuesOf = (term: Term): unknown[] => {
    if (typeof term !== "string") return [undefined];
    if (term.startsWith(":...")) return [parameters[term.slice(4)]].flat();
    if (term.startsWith(":")) return [parameters[term.slice(1)]];
    return [/^\d+$/.test(term) ? BigInt(term) : /^'.*'$/s.test(term) ? term.slice(1, -1).replaceAll("''", "'") : null];
  };
  const comparison = ([left, operator, right, ...rest]: Term[]): Keys => {
    const place = key.findIndex((column) => left === use.reference(column));
    if (place < 0 || right === undefined || rest.length > 0) return ANY_KEY;
    const isList = isWord(operator, "IN") && typeof right !== "string";
    if (!isList && operator !== "=") return ANY_KEY;
    const items = isList ? split(right, ",") : [[right]];
    const texts = items
      .flatMap((item) => valuesOf(item.length === 1 ? item[0] : item))
      .map((v) => textsOf(key[place], v));
    return texts.includes(undefined) ? ANY_KEY : texts.flatMap((each) => each!.map((text) => ({ [place]: text })));
  };
  const factor = (terms: Term[]): Keys =>
    terms.length === 1 && typeof terms[0] !== "string" ? disjunction(terms[0]) : comparison(terms);
  const disjunction = (terms: Term[]): Keys =>
    terms.some((term) => isWord(term, "SELECT") || isWord(term, "CASE"))
      ? ANY_KEY
      : split(terms, "OR").flatMap((branch) => split(branch, "AND").map(factor).reduce(allowedByBoth));

  const keys = disjunction(nested(condition.match(TOKEN) ?? []));
  if (keys.length === 0 || keys.length > MOST_KEYS) return undefined;
  if (keys.some((each) => Object.keys(each).length < key.length)) return undefined;
  return [...new Set(keys.map((each) => keyText(Object.values(each))))];
}

/** The keys that an AND allows. Where both sides name a column, one value is kept: too many keys only cost time. */
function allowedByBoth(first: Keys, second: Keys): Keys {
  if (first.length * second.length > MOST_KEYS) return first.length < second.length ? first : second;
  return first.flatMap((one) => second.map((other) => ({ ...one, ...other })));
}

/** The texts that an equal key may have. */
function textsOf(column: Column, value: unknown): string[] | undefined {
  const { type, isInteger } = column;
  if (isInteger) {
    const isNumeric = typeof value === "string" || typeof value === "bigint" || Number.isSafeInteger(value);
    return isNumeric && /^-?\d+$/.test(String(value)) ? [String(BigInt(value as string))] : undefined;
  }
  if (typeof value !== "string") return undefined;
  if (UUID.test(value)) return [value, value.toLowerCase(), value.toUpperCase()];
  return type === "uuid" || column.metadata.generationStrategy === "uuid" ? undefined : [value];
}

function nested(tokens: string[]): Term[] {
  const open: Term[][] = [[]];
  for (const token of tokens) {
    if (token === "(") open.push([]);
    else if (token === ")" && open.length > 1) open.at(-2)!.push(open.pop()!);
    else open.at(-1)!.push(token);
  }
  return open[0];
}

function split(terms: Term[], separator: string): Term[][] {
  const parts: Term[][] = [[]];
  let inRange = false;
  for (const term of terms) {
    if (isWord(term, separator) && !(inRange && separator === "AND")) parts.push([]);
    else parts.at(-1)!.push(term);
    inRange = isWord(term, "BETWEEN") || (inRange && !isWord(term, "AND"));
  }
  return parts;
}

function isWord(term: Term | undefined, word: string): boolean {
  return typeof term === "string" && term.toUpperCase() === word;
}
