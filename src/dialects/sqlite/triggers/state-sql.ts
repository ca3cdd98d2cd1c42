import type { Column } from "../../../model/column";
import type { Link } from "../../../model/link";
import type { Shape } from "../../../model/shape";
import { concat, literal, state } from "../syntax";

// Each function returns SQL. `row` is the alias of a row of the table, and a state is SQL for its JSON text.

export function rowState({ columns, links }: Shape, row: string): string {
  return state([
    ...columns.map((column) => [column.name, stored(column, row)] as const),
    ...links.map((link) => [link.name, presentList(link, row)] as const),
  ]);
}

/** A row's `entityId`, as `keyText()` spells it. */
export function keyTextOf(columns: readonly Column[], row: string): string {
  const parts = columns.map((column) => `CAST(json_extract(${stored(column, row)}, '$') AS TEXT)`);
  if (parts.length === 1) return parts[0];
  return `('[' || ${parts.map((part) => `json_quote(${part} || '')`).join(" || ',' || ")} || ']')`;
}

export function sameValues(row: string, columns: readonly Column[], other: string, others = columns): string {
  return columns.map((column, index) => `${row}.${column.sql.text} = ${other}.${others[index].sql.text}`).join(" AND ");
}

/** The JSON text of one value of a state; NULL if it has none. */
export function memberText(of: string, key: string): string {
  if (!/["\\]/.test(key)) return `(${of} -> ${literal(`$."${key}"`)})`;
  // A JSON path has no escape that every release of SQLite reads.
  const text = "CASE type WHEN 'real' THEN printf('%!.20e', value) ELSE json_quote(value) || '' END";
  return `(SELECT ${text} FROM json_each(${of}) WHERE key = ${literal(key)})`;
}

/** The entries of `from` that `other` lacks or holds differently. */
export function differing(keys: readonly string[], from: string, other: string): string {
  const entries = keys.map((key) => {
    const value = memberText(from, key);
    return `iif(${value} IS NOT ${memberText(other, key)}, ${literal(`,${JSON.stringify(key)}:`)} || ${value}, '')`;
  });
  return `('{' || substr(${concat(entries)}, 2) || '}')`;
}

/** `under`, with the values that `over` has. */
export function merged(keys: readonly string[], under: string, over: string): string {
  return state(keys.map((key) => [key, `coalesce(${memberText(over, key)}, ${memberText(under, key)})`]));
}

/** The condition that a state has other keys than these. */
export function hasKeysBeyond(of: string, keys: Iterable<string>): string {
  return `EXISTS (SELECT 1 FROM json_each(${of}) WHERE key NOT IN (${[...keys].map(literal).join(", ")}))`;
}

function stored(column: Column, row: string): string {
  return column.codec.store(`${row}.${column.sql.text}`);
}

function presentList({ junction, owner, target }: Link, row: string): string {
  const parts = target.columns.map((column) => stored(column, "link"));
  const entry = parts.length === 1 ? parts[0] : `'[' || ${parts.join(" || ',' || ")} || ']'`;
  return `(SELECT '[' || coalesce(group_concat(entry, ','), '') || ']' FROM (
    SELECT ${entry} AS entry FROM ${junction.sql.text} link WHERE ${sameValues("link", owner.columns, row, owner.referenced)}
    ORDER BY ${target.columns.map((column) => `link.${column.sql.text}`).join(", ")}))`;
}
