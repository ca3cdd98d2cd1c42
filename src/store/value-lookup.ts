import type { StoredValue } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import type { Column } from "../model/column";
import type { Link } from "../model/link";
import type { Model } from "../model/model";
import { keyText } from "../model/table";

// Finds the records that have ever held a value. It may find a few more: the caller reads their versions, and decides.

const SIDES = ["state", "previous"] as const;

/** The `entityId` of each record whose `columns` have held one of these lists of values. */
export async function recordsHolding(
  db: Connection,
  model: Model,
  columns: readonly Column[],
  values: readonly StoredValue[][],
): Promise<string[]> {
  const { store, entityType } = model;
  const versions = sql`SELECT DISTINCT v.entity_id FROM ${store.sql} v WHERE v.entity_type = ${entityType}`;
  const column = columns.findLast(({ name }) => !model.converted.has(name));
  if (!column) return idsOf(db, [versions]);
  const queries = [...pagesOf(values)].map((page) => {
    const sought = page.map((parts) => parts[columns.indexOf(column)]);
    const tests = SIDES.flatMap((side) =>
      model
        .namesOf(column.name)
        .map((name) => isAmong(model, store.dialect.states.memberText(`v.${side}`, name), sought)),
    );
    return sql`${versions} AND (${join(tests, " OR ")})`;
  });
  return idsOf(db, queries);
}

/** The `entityId` of each record whose many-to-many has listed one of these keys. No index can serve this. */
export function recordsLinking(
  db: Connection,
  model: Model,
  link: Link,
  keys: readonly StoredValue[][],
): Promise<string[]> {
  const { store, entityType } = model;
  const { states } = store.dialect;
  const lists = SIDES.flatMap((side) => model.namesOf(link.name).map((name) => states.member(`v.${side}`, name)));
  const queries = [...pagesOf(keys.map(([first]) => first))].flatMap((page) =>
    lists.map((list) => {
      const { table, item } = states.items(list, "past_link");
      const first = link.target.columns.length > 1 ? states.item(item, 0) : item;
      return sql`SELECT DISTINCT v.entity_id FROM ${store.sql} v CROSS JOIN ${raw(table)}
        WHERE v.entity_type = ${entityType} AND ${isAmong(model, states.memberText(states.wrap("key", first), "key"), page)}`;
    }),
  );
  return idsOf(db, queries);
}

function isAmong(model: Model, text: string, values: readonly StoredValue[]): Sql {
  const sought = values.map((value) => loosely(model, sql`${keyText([value])}`));
  return sql`${loosely(model, raw(text))} IN (${join(sought)})`;
}

function loosely({ store }: Model, text: Sql): Sql {
  const [start, ...rest] = store.dialect.states.looseText("\0").split("\0").map(raw);
  return join([start, ...rest.flatMap((part) => [text, part])], "");
}

async function idsOf(db: Connection, queries: readonly Sql[]): Promise<string[]> {
  const ids = new Set<string>();
  for (const query of queries) for (const row of await db.rows<{ entity_id: string }>(query)) ids.add(row.entity_id);
  return [...ids];
}
