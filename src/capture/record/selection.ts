import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { PAGE_SIZE, pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import { columnList } from "../../dialects/shared/tuples";
import type { Column } from "../../model/column";
import type { Lock, Staging } from "../../model/dialect";
import type { Statement } from "../../model/statement";
import type { Table } from "../../model/table";
import type { SnapshotState } from "../../model/transaction-dialect";
import { readByKeys, readRows } from "../../store/table-rows";
import type { HowRead } from "./touched";

export type Criteria = Pick<Statement, "prefix" | "where" | "hasSubquery" | "order" | "limit">;

/** Rows that are locked. */
export interface Selection extends HowRead {
  /** Matches these rows and no others. */
  condition: Sql;
  /** Whether their keys are in a temporary table. */
  staged: boolean;
  pages(): AsyncIterable<State[]> | Iterable<State[]>;
}

/** Gives out temporary tables, and drops them when their operation ends. */
export interface Stage {
  db: Connection;
  snapshot: SnapshotState | undefined;
  /** `undefined` if the role may not make one. */
  stage(staging: Staging): Promise<Sql | undefined>;
}

/** Locks the rows that match. More than a page of them is never in memory, and with a temporary table nor are their keys. */
export async function select(on: Stage, table: Table, criteria: Criteria, lock: Lock | "none"): Promise<Selection> {
  const { dialect, primary } = table;
  const { prefix = NOTHING, where = ALL_ROWS, order = NOTHING, limit } = criteria;
  const locking = lock === "none" ? NOTHING : raw(dialect.lock(lock));
  const links = table.model?.links ?? [];
  let beforeSnapshot = on.snapshot === "none" && !mayReadTables(criteria);
  // On MySQL the subquery of a SELECT reads the snapshot, while that of a write, or of a copy, reads what is current.
  if (!(dialect.locksGaps && criteria.hasSubquery)) {
    const suffix = sql`${order} LIMIT ${raw(String(Math.min(Number(limit ?? Infinity), PAGE_SIZE + 1)))}${locking}`;
    // Reading the first row's links takes the snapshot, so it would precede the locks on any other rows.
    const readsLinks = dialect.locksGaps
      ? looksLikeOneRow(table, where) && !mayReadTables(criteria)
      : dialect.linkList !== undefined;
    const rows = await readRows(on.db, table, where, { prefix, suffix, links: readsLinks ? links : [] });
    const lockedLate = dialect.locksGaps && readsLinks && links.length > 0 && rows.length > 1;
    if (lockedLate) beforeSnapshot = false;
    const withLinks = readsLinks && !lockedLate;
    if (rows.length <= PAGE_SIZE) {
      return { condition: table.among(rows), staged: false, beforeSnapshot, withLinks, pages: () => [rows] };
    }
  }

  const keys = columnList(primary);
  const limited = limit ? sql`${order} LIMIT ${raw(String(Number(limit)))}` : NOTHING;
  const matching = sql`${prefix}SELECT ${keys} FROM ${table.sql} WHERE ${where}${limited}${locking}`;
  const read = (page: State[]): Promise<State[]> =>
    readByKeys(on.db, table, page, { locking: dialect.currentRead, held: true, links });
  const how = { beforeSnapshot, withLinks: true };
  const template = sql`SELECT ${keys} FROM ${table.sql} WHERE 1 = 0`;
  const name = await on.stage({ template, rows: matching, key: primary });
  if (!name) {
    const all =
      dialect.currentKeys && criteria.hasSubquery
        ? await allCurrentKeys(on.db, table, matching)
        : await readRows(on.db, table, where, { prefix, columns: primary, suffix: sql`${limited}${locking}` });
    return {
      condition: dialect.amongMany?.(primary, all) ?? table.among(all),
      ...how,
      staged: false,
      async *pages() {
        for (const page of pagesOf(all)) yield await read(page);
      },
    };
  }
  const keysAfter = async (last: State | undefined): Promise<State[]> => {
    const rows = await on.db.rows<{ versioning_row: string }>(sql`
      SELECT ${raw(table.keySql)} AS versioning_row FROM ${name} WHERE ${after(primary, last)}
      ORDER BY ${keys} LIMIT ${raw(String(PAGE_SIZE))}`);
    return rows.map((row) => JSON.parse(row.versioning_row) as State);
  };
  const first = await keysAfter(undefined);
  if (first.length < PAGE_SIZE) {
    const rows = await read(first);
    return { condition: table.among(rows), staged: false, ...how, pages: () => [rows] };
  }
  return {
    condition: sql`(${keys}) IN (SELECT ${keys} FROM ${name})`,
    staged: true,
    ...how,
    async *pages() {
      for (let page = first; page.length > 0; page = await keysAfter(page.at(-1))) yield await read(page);
    },
  };
}

/** A word before a parenthesis, other than those that conditions commonly have: perhaps a stored function. */
const CALL =
  /(?<![\w$])(?!(?:AND|OR|NOT|IN|WHERE|CAST|CONVERT|UNHEX|LOWER|UPPER|COALESCE|NOW|DATE|DATETIME)\b)[\w$`]+\s*\(/i;

export function mayReadTables({ prefix, where, order, hasSubquery }: Criteria): boolean {
  return Boolean(hasSubquery) || [prefix, where, order].some((part) => part && CALL.test(part.text));
}

/** Whether a condition seems to give the primary key. A wrong guess costs only time. */
function looksLikeOneRow({ primary }: Table, { text }: Sql): boolean {
  const names = (name: string): boolean => text.includes(`${name} = ?`) || text.includes(`${name} IN (?)`);
  return primary.every((column) => names(column.sql.text)) && !text.includes(" OR ");
}

async function allCurrentKeys(db: Connection, table: Table, matching: Sql): Promise<State[]> {
  const keys = columnList(table.primary);
  const found = new Map<string, State>();
  let page: State[] = [];
  do {
    const query = sql`SELECT ${keys} FROM (${matching}) versioning_matching WHERE ${after(table.primary, page.at(-1))}
      ORDER BY ${keys} LIMIT ${raw(String(PAGE_SIZE))}`;
    // A page that comes in another order only makes the next one overlap it.
    page = await table.dialect.currentKeys!(db, table, query);
    for (const key of page) found.set(table.keyText(key), key);
  } while (page.length === PAGE_SIZE);
  return [...found.values()];
}

/** The condition that a row comes after `last` in the order of `columns`. */
export function after(columns: readonly Column[], last: State | undefined): Sql {
  if (!last) return ALL_ROWS;
  const values = columns.map((column) => {
    const value = last[column.name];
    return value !== null && column.codec.bindForOrder ? column.codec.bindForOrder(value) : column.bind(value);
  });
  if (columns.length === 1) return sql`${columns[0].sql} > ${values[0]}`;
  // The first term lets MySQL, which uses no index for a comparison of rows, seek.
  return sql`${columns[0].sql} >= ${values[0]} AND (${columnList(columns)}) > (${join(values)})`;
}
