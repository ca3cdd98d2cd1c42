import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import type { Shape } from "../../model/shape";
import { literal, state } from "./syntax";

// Each function returns SQL. `row` is the alias of a row of the table, and states and lists are SQL of type jsonb.

/** An empty `row` leaves the columns unqualified. */
export function columnsState(columns: readonly Column[], row: string): string {
  return state(
    columns.map((column) => [column.name, column.codec.store(row ? `${row}.${column.sql.text}` : column.sql.text)]),
  );
}

/** A row's state. `listOf` may alter the present list of each link. */
export function rowState({ columns, links }: Shape, row: string, listOf = (_link: Link, list: string) => list): string {
  if (links.length === 0) return columnsState(columns, row);
  const lists = state(links.map((link) => [link.name, listOf(link, presentList(link, row))]));
  return `(${columnsState(columns, row)} || ${lists})`;
}

/** The `entityId` that `columns` make up, as `keyText()` spells it. */
export function keyTextOf(columns: readonly Column[], of: string): string {
  const parts = columns.map(({ name }) => `(${of} ->> ${literal(name)})`);
  if (parts.length === 1) return parts[0];
  return `('[' || ${parts.map((part) => `to_json(${part})::text`).join(" || ',' || ")} || ']')`;
}

/** The entry of a link's list for a row of its junction table. */
export function entryOf({ target }: Link, row: string): string {
  const parts = target.columns.map((column) => column.codec.store(`${row}.${column.sql.text}`));
  return parts.length === 1 ? `to_jsonb(${parts[0]})` : `jsonb_build_array(${parts.join(", ")})`;
}

export function sameValues(left: readonly string[], right: readonly string[]): string {
  return left.map((each, index) => `${each} = ${right[index]}`).join(" AND ");
}

export function qualified(row: string, columns: readonly Column[]): string[] {
  return columns.map((column) => `${row}.${column.sql.text}`);
}

/** A list without the entries of `less` and with those of `more`, in the order of the junction table. */
export function alteredList(link: Link, list: string, less: string, more: string): string {
  const { columns } = link.target;
  const order = columns.map(({ name, codec }, index) =>
    codec.extract(state([[name, columns.length === 1 ? "entry" : `entry -> ${index}`]])),
  );
  const entries = (of: string): string => `SELECT jsonb_array_elements((${of})::jsonb)`;
  return `(SELECT coalesce(jsonb_agg(entry ORDER BY ${order.join(", ")}), '[]')
    FROM ((${entries(list)} EXCEPT ${entries(less)}) UNION ${entries(more)}) entries(entry))`;
}

/** The entries of `from` that `other` lacks or holds differently. */
export function differing(keys: readonly string[], from: string, other: string): string {
  const equal = keys.map(literal).map((key) => `CASE WHEN ${from} -> ${key} = ${other} -> ${key} THEN ${key} END`);
  return `(${from} - ARRAY[${equal.join(", ")}])`;
}

/**
 * The entries of a former state that the present row holds differently, from the columns of both. Only values whose
 * bytes differ are turned into JSON, which costs far more than comparing them. Those that are not `likely` to differ
 * are compared all at once.
 */
export function formerValues(
  columns: readonly Column[],
  former: (column: Column) => string,
  likely: (column: Column) => boolean,
): string {
  const others = columns.filter((column) => !likely(column));
  const groups = [...columns.filter(likely).map((column) => [column]), ...(others.length > 0 ? [others] : [])];
  const entries = groups.map((group) => {
    const was = state(group.map((column) => [column.name, column.codec.store(former(column))]));
    const is = columnsState(group, "");
    const different =
      group.length === 1
        ? `nullif(${was}, ${is})`
        : `(SELECT jsonb_object_agg(versioning_name, versioning_value)
          FROM jsonb_each(${was}) versioning_entries(versioning_name, versioning_value)
          WHERE versioning_value <> ${is} -> versioning_name)`;
    const present = group.map((column) => column.sql.text);
    return `CASE WHEN ROW(${group.map(former).join(", ")})::record *= ROW(${present.join(", ")})::record THEN '{}'
      ELSE coalesce(${different}, '{}') END`;
  });
  return balanced(entries);
}

/** Joins objects in a tree, since the depth of an expression is limited. */
function balanced(objects: string[]): string {
  const half = objects.length >> 1;
  return half === 0 ? objects[0] : `(${balanced(objects.slice(0, half))} || ${balanced(objects.slice(half))})`;
}

export function textArray(texts: Iterable<string>): string {
  return `ARRAY[${[...texts].map(literal).join(", ")}]::text[]`;
}

/** The list that a link has for `row`. `alias` is for the junction table, and must not hide `row`. */
export function presentList(link: Link, row: string, alias = "link"): string {
  const { junction, owner, target } = link;
  return `(SELECT coalesce(jsonb_agg(${entryOf(link, alias)} ORDER BY ${qualified(alias, target.columns).join(", ")}), '[]')
    FROM ${junction.sql.text} ${alias}
    WHERE ${sameValues(qualified(alias, owner.columns), qualified(row, owner.referenced))})`;
}
