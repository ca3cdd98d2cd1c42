import type { StoredValue } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import { FALSE_WORDS, TRUE_WORDS } from "../dialects/shared/value-types";
import type { Column } from "../model/column";
import { type FieldIndex, joinParts, lookupText, MISSING_PART, type Side, SIDES } from "../model/field-index";
import type { Link } from "../model/link";
import type { Model } from "../model/model";
import { keyText } from "../model/table";
import type { VersionStore } from "../model/version-store";

// Finds the records that have ever held a value. It may find a few more: the caller reads their versions, and decides.

/** The names of the indexes that each version table had when it was last asked. */
const present = new WeakMap<VersionStore, string[]>();

/** Asks which indexes exist. The migration that makes or drops one may run at any time, in another process. */
export async function findIndexes(db: Connection, models: readonly Model[]): Promise<void> {
  for (const store of new Set(models.flatMap((model) => (model.indexes.length > 0 ? model.store : [])))) {
    present.set(store, await store.dialect.states.lookups.list(db, store));
  }
}

/** An index on these columns, or on some of them, that `findIndexes()` has found. */
export function indexOn({ indexes, store }: Model, columns: readonly Column[]): FieldIndex | undefined {
  return indexes
    .filter((index) => SIDES.every((side) => present.get(store)?.includes(index[side].name)))
    .filter((index) => index.columns.every((column) => columns.includes(column)))
    .sort((first, second) => second.columns.length - first.columns.length)[0];
}

/** The `entityId` of each record whose `columns` have held one of these lists of values. */
export async function recordsHolding(
  db: Connection,
  model: Model,
  columns: readonly Column[],
  values: readonly StoredValue[][],
): Promise<string[]> {
  const { store, entityType } = model;
  await findIndexes(db, [model]);
  const index = indexOn(model, columns);
  const readable = columns.filter(({ name }) => !model.converted.has(name)).slice(-2);
  const scan = sql`SELECT DISTINCT entity_id FROM ${store.sql} WHERE entity_type = ${entityType}`;
  if (!index && readable.length === 0) return idsOf(db, [scan]);
  const queries = [...pagesOf(values)].flatMap((page) => {
    const sought = soughtTexts(model, index?.columns ?? readable, columns, page);
    if (index) return SIDES.map((side) => holders(model, index, side, sought));
    const tests = SIDES.map((side) => sql`${raw(lookupText(model, readable, side))} IN (${sought})`);
    return sql`${scan} AND (${join(tests, " OR ")})`;
  });
  return idsOf(db, queries);
}

/** `recordsHolding` for one list of values, if an index finds them in no more than `most` versions on each side. */
export async function fewRecordsHolding(
  db: Connection,
  model: Model,
  columns: readonly Column[],
  values: StoredValue[],
  most: number,
): Promise<string[] | undefined> {
  await findIndexes(db, [model]);
  const index = indexOn(model, columns);
  if (!index) return undefined;
  const ids = new Set<string>();
  for (const side of SIDES) {
    const query = holders(model, index, side, soughtTexts(model, index.columns, columns, [values]));
    const rows = await db.rows<{ entity_id: string }>(sql`${query} LIMIT ${raw(String(most + 1))}`);
    if (rows.length > most) return undefined;
    for (const row of rows) ids.add(row.entity_id);
  }
  return [...ids];
}

/** A query for the `entity_id` of each version that an index has under one of `sought`, a list or a query of its texts. */
export function holders({ store }: Model, index: FieldIndex, side: Side, sought: Sql): Sql {
  return sql`SELECT entity_id FROM ${store.sql}
    WHERE ${raw(store.dialect.states.lookups.reference(index[side]))} IN (${sought})`;
}

/** The texts under which versions hold, in the `indexed` ones among `columns`, one of these lists of values. */
export function soughtTexts(
  model: Model,
  indexed: readonly Column[],
  columns: readonly Column[],
  values: readonly StoredValue[][],
): Sql {
  const template = joinParts(
    model,
    indexed.map(() => "\0"),
  );
  const lists = values.flatMap((parts) => {
    const choices = indexed.map((column) =>
      spellings(column, parts[columns.indexOf(column)]).map((text) => loosely(model, sql`${text}`)),
    );
    // A patch, like `previous`, has only the parts that changed. The last combination has none.
    const combinations = choices.reduce<Sql[][]>(
      (starts, texts) => starts.flatMap((start) => [...texts, raw(MISSING_PART)].map((text) => [...start, text])),
      [[]],
    );
    return combinations.slice(0, -1);
  });
  return join(lists.map((list) => filled(template, (at) => list[at])));
}

/** What `looseText` makes of a text. */
export function loosely({ store }: Model, text: Sql): Sql {
  return filled(store.dialect.states.looseText("\0"), () => text);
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
  const queries = [...pagesOf(keys)].flatMap((page) => {
    const sought = join(page.map(([first]) => loosely(model, sql`${keyText([first])}`)));
    return lists.map((list) => {
      const { table, item } = states.items(list, "past_link");
      const first = link.target.columns.length > 1 ? states.item(item, 0) : item;
      return sql`SELECT DISTINCT v.entity_id FROM ${store.sql} v CROSS JOIN ${raw(table)}
        WHERE v.entity_type = ${entityType}
          AND ${raw(states.looseText(states.memberText(states.wrap("key", first), "key")))} IN (${sought})`;
    });
  });
  return idsOf(db, queries);
}

/** A truth value may have been stored as a number or a word, before its column was retyped. */
function spellings({ type }: Column, value: StoredValue): string[] {
  const text = keyText([value]);
  return (type === "boolean" && [TRUE_WORDS, FALSE_WORDS].find((words) => words.includes(text))) || [text];
}

/** A template with a piece of SQL in place of each NUL. */
function filled(template: string, piece: (at: number) => Sql): Sql {
  return join(
    template.split("\0").flatMap((text, at) => [at > 0 ? piece(at - 1) : NOTHING, raw(text)]),
    "",
  );
}

async function idsOf(db: Connection, queries: readonly Sql[]): Promise<string[]> {
  const ids = new Set<string>();
  for (const query of queries) for (const row of await db.rows<{ entity_id: string }>(query)) ids.add(row.entity_id);
  return [...ids];
}
