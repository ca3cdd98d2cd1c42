import type { State, StoredValue } from "../../entities/state";
import type { Connection } from "../base/sql/connection";
import { pagesOf } from "../base/sql/pages";
import { NOTHING, raw, type Sql, sql } from "../base/sql/sql";
import { columnList } from "../dialects/shared/tuples";
import type { Column } from "../model/column";
import type { Link } from "../model/link";
import type { Model } from "../model/model";
import type { Table } from "../model/table";
import { MAX_STATE_LENGTH, stateTooLarge } from "../model/version-store";

export interface ReadOptions {
  /** Default: those that capture tracks. */
  columns?: readonly Column[];
  /** Common table expressions. */
  prefix?: Sql;
  /** Follows the table's name. */
  hint?: string;
  /** ORDER BY, LIMIT and a locking clause. */
  suffix?: Sql;
}

/** The rows that match `where`, in their stored form. */
export async function readRows(db: Connection, table: Table, where: Sql, options: ReadOptions = {}): Promise<State[]> {
  const { columns = table.tracked, prefix = NOTHING, hint = "", suffix = NOTHING } = options;
  const rows = await db.rows<{ versioning_row: string | null }>(
    sql`${prefix}SELECT ${table.stateSql(columns)} AS versioning_row FROM ${table.sql}${raw(hint)} WHERE ${where}${suffix}`,
  );
  return rows.map(({ versioning_row: text }) => {
    if (text === null || text.length > MAX_STATE_LENGTH) throw stateTooLarge(table.entityName);
    return JSON.parse(text) as State;
  });
}

/** The rows that have the same `by` columns as one of `keys`. `locking` is a clause of the dialect's. */
export async function readByKeys(
  db: Connection,
  table: Table,
  keys: readonly State[],
  { by = table.primary, locking = "", columns = table.tracked } = {},
): Promise<State[]> {
  const hint = by === table.primary ? table.dialect.byPrimaryKey : "";
  const rows: State[] = [];
  const read = (where: Sql): Promise<State[]> => readRows(db, table, where, { columns, hint, suffix: raw(locking) });
  const typed = by.filter(({ isInteger, type }) => isInteger || type === "uuid");
  const isOutdated = (key: State): boolean =>
    typed.some((column) => column.fit(key[column.name] ?? null) === undefined);
  for (const page of pagesOf(keys.filter((key) => !isOutdated(key)))) rows.push(...(await read(table.among(page, by))));
  // Such as an integer from before the key became a UUID. A row has it only if the entity misstates the column's type.
  for (const page of pagesOf(keys.filter(isOutdated)))
    rows.push(...(await read(table.dialect.states.amongTexts(table, by, page))));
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
  const rows = await readByKeys(db, model.table, keys, { by: model.key, locking });
  await addLinks(db, model.links, rows);
  return new Map(rows.map((row) => [model.idOf(row), model.stateOf(row)]));
}

/** Under a collation that ignores case, a junction row may spell its owner's key differently. */
function looselyMatching<T>(byKey: Map<string, T>, key: string): T | undefined {
  const equal = (other: string): boolean =>
    other.trimEnd().localeCompare(key.trimEnd(), "en", { sensitivity: "base" }) === 0;
  return [...byKey].find(([other]) => equal(other))?.[1];
}
