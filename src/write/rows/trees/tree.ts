import type { State } from "../../../../entities/state";
import { VersioningError } from "../../../base/errors";
import type { Connection } from "../../../base/sql/connection";
import { pagesOf } from "../../../base/sql/pages";
import { join, sql } from "../../../base/sql/sql";
import type { TreeShape } from "../../../base/typeorm/trees";
import type { Column } from "../../../model/column";
import type { Table } from "../../../model/table";
import { readByKeys } from "../../../store/table-rows";

/** The rows of a tree entity, as their parent columns connect them. */
export class Tree {
  /** The columns of a row that say where it is. */
  readonly columns: Column[];
  readonly parent: Column[];
  /** What `parent` refers to. */
  readonly referenced: Column[];

  constructor(
    readonly db: Connection,
    readonly table: Table,
    shape: TreeShape,
  ) {
    this.parent = table.named(shape.parent);
    this.referenced = table.named(shape.parent.map((column) => column.referencedColumn!));
    const kept = table.named([shape.path ?? [], Object.values(shape.nested ?? {})].flat());
    this.columns = [...new Set([...table.primary, ...this.referenced, ...this.parent, ...kept])];
  }

  idOf(row: State): string {
    return this.table.keyText(row, this.referenced);
  }

  parentIdOf(row: State): string | undefined {
    return this.parent.some(({ name }) => row[name] === null) ? undefined : this.table.keyText(row, this.parent);
  }

  read(keys: readonly State[], by = this.table.primary): Promise<State[]> {
    return readByKeys(this.db, this.table, keys, {
      by,
      columns: this.columns,
      locking: this.table.dialect.currentRead,
    });
  }

  /** For each of `rows` and all rows below them: the rows from its root down to itself. */
  async lines(rows: readonly State[]): Promise<State[][]> {
    const known = new Map(rows.map((row) => [this.idOf(row), row]));
    const spread = async (start: readonly State[], from: Column[], to: Column[]): Promise<void> => {
      for (let level = start; level.length > 0;) {
        const keys = level.map((row) => Object.fromEntries(to.map(({ name }, at) => [name, row[from[at].name]])));
        level = (await this.read(keys, to)).filter((row) => !known.has(this.idOf(row)));
        for (const row of level) known.set(this.idOf(row), row);
      }
    };
    await spread(rows, this.referenced, this.parent);
    const below = [...known.values()];
    await spread(rows, this.parent, this.referenced);

    return below.map((row) => {
      const line = new Set<State>();
      for (let at: State | undefined = row; at; at = known.get(this.parentIdOf(at)!)) {
        if (line.has(at)) throw this.circle(at);
        line.add(at);
      }
      return [...line].reverse();
    });
  }

  /** Stores the `columns` of `rows`. No version holds them, so this goes past capture. */
  async write(rows: readonly State[], columns: readonly Column[]): Promise<void> {
    const { table } = this;
    // MySQL would move an update date on by itself.
    const stamps = table.columns.filter(({ metadata }) => metadata.isUpdateDate).map((c) => sql`${c.sql} = ${c.sql}`);
    for (const page of pagesOf(rows)) {
      const assignments = columns.map((column) => {
        const cases = page.map((row) => sql`WHEN ${table.among([row])} THEN ${column.bind(row[column.name])}`);
        return sql`${column.sql} = CASE ${join(cases, " ")} ELSE ${column.sql} END`;
      });
      await this.db.query(sql`UPDATE ${table.sql} SET ${join([...assignments, ...stamps])} WHERE ${table.among(page)}`);
    }
  }

  circle(row: State): VersioningError {
    return this.conflict(row, "it would be among its own ancestors");
  }

  conflict(row: State, reason: string): VersioningError {
    const { entityName, metadata } = this.table;
    return new VersioningError(
      "CONFLICT",
      `Cannot place ${entityName} ${this.table.keyText(row)} in its tree: ${reason}. Move the other records first, ` +
        `or pass values: { ${metadata.treeParentRelation!.propertyPath} }.`,
    );
  }
}
