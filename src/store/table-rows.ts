import type { State, StoredValue } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { join, NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import { columnList } from "../dialects/shared/tuples";
import type { Column } from "../model/column";
import type { Link } from "../model/link";
import type { Model } from "../model/model";
import type { Table } from "../model/table";
import { tenantOf } from "../model/tenant";
import { MAX_STATE_LENGTH, stateTooLarge } from "../model/version-store";
import { rowSeenBy } from "./tenant-scope";

export interface ReadOptions {
  /** Default: those that capture tracks. */
  columns?: readonly Column[];
  /** Common table expressions. */
  prefix?: Sql;
  /** Follows the table's name. */
  hint?: string;
  /** ORDER BY, LIMIT and a locking clause. */
  suffix?: Sql;
  /** Those whose lists the rows are to have. */
  links?: readonly Link[];
}

const CONDITIONS_PER_READ = 4;
const NO_LINKS: readonly Link[] = [];

/** The rows that match `where`, in their stored form. A tenant's connection finds none of other tenants. */
export async function readRows(db: Connection, table: Table, where: Sql, options: ReadOptions = {}): Promise<State[]> {
  const { columns = table.tracked, prefix = NOTHING, hint = "", suffix = NOTHING, links = NO_LINKS } = options;
  const lists = raw(links.map((link, index) => `, ${listSql(link)} AS versioning_links_${index}`).join(""));
  const seen = db.tenant === undefined ? where : sql`(${where}) AND ${rowSeenBy(table, db.tenant)}`;
  const found = await db.rows<Record<string, string | null>>(
    sql`${prefix}SELECT ${table.stateSql(columns)} AS versioning_row${lists} FROM ${table.sql}${raw(hint)} WHERE ${seen}${suffix}`,
  );
  const rows = found.map(({ versioning_row: text }) => {
    if (text === null || text.length > MAX_STATE_LENGTH) throw stateTooLarge(table.entityName);
    return JSON.parse(text) as State;
  });
  for (const [index, link] of links.entries()) {
    const column = `versioning_links_${index}`;
    const unlisted: State[] = [];
    rows.forEach((row, place) => {
      const list = found[place][column];
      if (list === null) unlisted.push(row);
      else row[link.name] = JSON.parse(list) as StoredValue[];
    });
    if (unlisted.length > 0) await addLinks(db, [link], unlisted);
  }
  return rows;
}

const listSqls = new WeakMap<Link, string>();

function listSql(link: Link): string {
  if (!listSqls.has(link)) listSqls.set(link, link.junction.dialect.linkList?.(link) ?? "NULL");
  return listSqls.get(link)!;
}

/** The primary keys of the rows that match any of `conditions`, each of which may name a page of values. */
export async function readKeys(db: Connection, table: Table, conditions: readonly Sql[]): Promise<State[]> {
  const keys = new Map<string, State>();
  for (const page of pagesOf(conditions, CONDITIONS_PER_READ)) {
    const reads = page.map(
      (where) => sql`SELECT ${raw(table.keySql)} AS versioning_row FROM ${table.sql} WHERE ${where}`,
    );
    for (const { versioning_row: text } of await db.rows<{ versioning_row: string }>(join(reads, " UNION ALL "))) {
      keys.set(text, JSON.parse(text) as State);
    }
  }
  return [...keys.values()];
}

/**
 * The rows that have the same `by` columns as one of `keys`. `locking` is a clause of the dialect's, and `held` says that
 * the transaction has those locks already.
 */
export async function readByKeys(
  db: Connection,
  table: Table,
  keys: readonly State[],
  { by = table.primary, locking = "", held = false, columns = table.tracked, links = NO_LINKS } = {},
): Promise<State[]> {
  const hint = by === table.primary ? table.dialect.byPrimaryKey : "";
  const rows: State[] = [];
  // Reading the first row's links takes a snapshot, which lacks what is committed while a later row's lock is awaited.
  const linksLater = locking !== "" && !held && keys.length > 1;
  const read = (where: Sql): Promise<State[]> =>
    readRows(db, table, where, { columns, hint, links: linksLater ? NO_LINKS : links, suffix: raw(locking) });
  const typed = by.filter(({ isInteger, type }) => isInteger || type === "uuid");
  const isOutdated = (key: State): boolean =>
    typed.some((column) => column.fit(key[column.name] ?? null) === undefined);
  for (const page of pagesOf(keys.filter((key) => !isOutdated(key)))) rows.push(...(await read(table.among(page, by))));
  // Such as an integer from before the key became a UUID. A row has it only if the entity misstates the column's type.
  for (const page of pagesOf(keys.filter(isOutdated)))
    rows.push(...(await read(table.dialect.states.amongTexts(table, by, page))));
  if (linksLater) await addLinks(db, links, rows);
  return rows;
}

/** Adds to each of `owners` its list for each link. */
export async function addLinks(db: Connection, links: readonly Link[], owners: readonly State[]): Promise<void> {
  for (const link of links) {
    const { junction, owner, target } = link;
    const columns = [...new Set([...owner.columns, ...target.columns])];
    for (const page of pagesOf(owners)) {
      const lists = new Map<string, StoredValue[]>();
      for (const row of page) {
        const list: StoredValue[] = [];
        row[link.name] = list;
        lists.set(junction.keyText(row, owner.referenced), list);
      }
      const rows = await readRows(db, junction, junction.among(page, owner.columns, owner.referenced), {
        columns,
        suffix: sql` ORDER BY ${columnList(target.columns)}`,
      });
      for (const row of rows) {
        const key = junction.keyText(row, owner.columns);
        (lists.get(key) ?? looselyMatching(lists, key))?.push(link.entryOf(row));
      }
    }
  }
}

/** The present states of records, by `entityId`. Those without a row are left out. */
export async function readStates(
  db: Connection,
  model: Model,
  entityIds: readonly string[],
  locking = "",
): Promise<Map<string, State>> {
  const keys = entityIds.map((id) => model.rowOfId(id));
  const rows = await readByKeys(db, model.table, keys, { by: model.key, locking, links: model.links });
  const own = db.tenant === undefined ? rows : rows.filter((row) => tenantOf(model, row) === db.tenant);
  return new Map(own.map((row) => [model.idOf(row), model.stateOf(row)]));
}

/** Under a collation that ignores case, a junction row may spell its owner's key differently. */
function looselyMatching<T>(byKey: Map<string, T>, key: string): T | undefined {
  const equal = (other: string): boolean =>
    other.trimEnd().localeCompare(key.trimEnd(), "en", { sensitivity: "base" }) === 0;
  return [...byKey].find(([other]) => equal(other))?.[1];
}
