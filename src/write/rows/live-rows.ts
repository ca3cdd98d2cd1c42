import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { pagesOf } from "../../base/sql/pages";
import { raw, sql } from "../../base/sql/sql";
import { columnList } from "../../dialects/shared/tuples";
import type { Catalog } from "../../model/catalog";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import { addLinks, readRows } from "../../store/table-rows";
import { isOfClass, type Step } from "../../model/relation-plan";

/** Reads rows as they are now, with all of their columns and links. */
export class LiveRows {
  /** `locking` is a clause of the dialect's. */
  constructor(
    private readonly db: Connection,
    private readonly catalog: Catalog,
    private readonly locking = "",
  ) {}

  /** The rows whose `by` columns hold what one of `keys` holds in `source`. */
  async find(table: Table, keys: readonly State[], by: Column[] = table.primary, source = by): Promise<State[]> {
    const { columns, dialect, primary } = table;
    const hint = by === primary ? dialect.byPrimaryKey : "";
    // In key order, copies keep the order of their originals, and two callers lock rows in the same order.
    const suffix = sql` ORDER BY ${columnList(primary)}${raw(this.locking)}`;
    const pages: State[][] = [];
    for (const page of pagesOf(keys)) {
      pages.push(await readRows(this.db, table, table.among(page, by, source), { columns, hint, suffix }));
    }
    const rows = pages.flat();
    await addLinks(this.db, this.catalog.linksOf(table), rows);
    return rows;
  }

  async along(step: Step, parents: readonly State[]): Promise<State[]> {
    const { table, relation, link } = step;
    const rows = await this.find(table, parents, step.far, step.near);
    return link ? rows : rows.filter((row) => isOfClass(table, row, relation.inverseEntityMetadata));
  }
}

export function deleteDateOf(table: Table): Column | undefined {
  return table.columns.find(({ metadata }) => metadata.isDeleteDate);
}

export function isSoftDeleted(table: Table, row: State): boolean {
  const column = deleteDateOf(table);
  return column !== undefined && (row[column.name] ?? null) !== null;
}

/** A column as a query knows it that has it under another name, or under an alias of its table. */
export function renamed(column: Column, reference: string): Column {
  return Object.create(column, { sql: { value: raw(reference) } }) as Column;
}
