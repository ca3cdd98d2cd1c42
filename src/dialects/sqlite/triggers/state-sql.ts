import type { Column } from "../../../model/column";
import type { Link } from "../../../model/link";
import type { Model } from "../../../model/model";
import type { Shape } from "../../../model/shape";
import { concat, literal, state } from "../syntax";

// Each function returns SQL. `row` is the alias of a row of the table, and a state is SQL for its JSON text.

/** `lists` are those of its links, where they are known. */
export function rowState(
  { columns, links }: Shape,
  row: string,
  lists = links.map((link) => presentList(link, row)),
): string {
  return state([
    ...columns.map((column) => [column.name, stored(column, row)] as const),
    ...links.map((link, place) => [link.name, lists[place]] as const),
  ]);
}

/** A row's `entityId`, as `keyText()` spells it. */
export function keyTextOf(columns: readonly Column[], row: string): string {
  const parts = columns.map((column) => {
    const [value, viaJson] = [`${row}.${column.sql.text}`, `json_extract(${stored(column, row)}, '$')`];
    return `CAST(${column.isInteger ? `CASE typeof(${value}) WHEN 'integer' THEN ${value} ELSE ${viaJson} END` : viaJson} AS TEXT)`;
  });
  if (parts.length === 1) return parts[0];
  return `('[' || ${parts.map((part) => `json_quote(${part} || '')`).join(" || ',' || ")} || ']')`;
}

/** What to append to the columns and the values of an INSERT, so that a version gets the tenant of `row`. */
export function tenantStamp({ model, columns }: Shape, row: string): { column: string; value: string } {
  const { tenant } = model.table;
  if (!tenant || !columns.includes(tenant)) return { column: "", value: "" };
  return { column: ", tenant_key", value: `, ${keyTextOf([tenant], row)}` };
}

/** A value of the latest version `v` of a record. */
export function ofHead({ store, entityType }: Model, entityId: string, value: string): string {
  return `(SELECT ${value} FROM ${store.sql.text} v
    WHERE v.entity_type = ${literal(entityType)} AND v.entity_id = ${entityId} AND v.version > 0
    ORDER BY v.version DESC LIMIT 1)`;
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

export function presentList({ junction, owner, target }: Link, row: string): string {
  const parts = target.columns.map((column) => stored(column, "link"));
  const entry = parts.length === 1 ? parts[0] : `'[' || ${parts.join(" || ',' || ")} || ']'`;
  return `(SELECT '[' || coalesce(group_concat(entry, ','), '') || ']' FROM (
    SELECT ${entry} AS entry FROM ${junction.sql.text} link WHERE ${sameValues("link", owner.columns, row, owner.referenced)}
    ORDER BY ${target.columns.map((column) => `link.${column.sql.text}`).join(", ")}))`;
}
