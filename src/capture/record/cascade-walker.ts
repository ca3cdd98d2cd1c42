import type { State } from "../../../entities/state";
import { pagesOf } from "../../base/sql/pages";
import type { Sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { ForeignKey, Table } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import type { Operation } from "./operation";
import { select } from "./selection";

/** What a write does to a row: delete it, or set those columns for which the function is true. */
export type Effect = "delete" | ((column: Column) => boolean);

/** The foreign keys whose ON DELETE or ON UPDATE rule carries `effect` to watched rows. */
export function rulesFor(table: Table, effect: Effect): ForeignKey[] {
  return table.referrers.filter(
    (key) => key.child.watched && (effect === "delete" ? key.onDelete : key.onUpdate && key.referenced.some(effect)),
  );
}

/** Follows one statement from the rows that it names to every record that it can change. */
export class CascadeWalker {
  readonly #visited = new Map<string, Set<string>>();

  constructor(private readonly operation: Operation) {}

  /** Before the write: notes the locked `rows`, the owners of those that are links, and the rows that it cascades to. */
  async noteBefore(table: Table, rows: readonly State[], effect: Effect): Promise<void> {
    if (rows.length === 0) return;
    const { operation } = this;
    if (table.model) await operation.touched(table.model).noteBefore(rows, effect === "delete");
    if (table.link) await this.noteOwners(table.link.owner, rows);

    for (const key of rulesFor(table, effect)) {
      const { child } = key;
      // An owner's state has its links already.
      if (child.link?.owner === key && !child.model) continue;
      const deletes = effect === "delete" && key.onDelete === "CASCADE";
      const passed: Effect = deletes ? "delete" : (column) => key.columns.includes(column);
      for await (const children of this.#children(key, rows, passed)) await this.noteBefore(child, children, passed);
    }
  }

  /** After a write that set referenced columns: notes the rows that ON UPDATE CASCADE gave another key. */
  async discover(table: Table, keys: readonly State[], effect: Effect): Promise<void> {
    const rules = rulesFor(table, effect).filter((key) => key.onUpdate === "CASCADE");
    for (const page of rules.length > 0 ? pagesOf(keys) : []) {
      const rows = await readByKeys(this.operation.db, table, page, { locking: table.dialect.currentRead });
      for (const key of rules) {
        const passed: Effect = (column) => key.columns.includes(column);
        for await (const children of this.#children(key, rows, passed, "after")) {
          if (key.child.model) this.operation.touched(key.child.model).noteInserted(children);
          await this.discover(key.child, children, passed);
        }
      }
    }
  }

  /** Locks and notes the records that match, none of which the statement itself writes. */
  async noteMatching(table: Table, where: Sql, prefix?: Sql): Promise<void> {
    const selection = await select(this.operation, table, { where, prefix }, "values");
    for await (const rows of selection.pages()) await this.operation.touched(table.model!).noteBefore(rows, false);
  }

  /** Locks and notes the owners of at most a page of junction rows. */
  async noteOwners({ parent, columns, referenced }: ForeignKey, links: readonly State[]): Promise<void> {
    const { noted } = this.operation.touched(parent.model!);
    const byKey = referenced.every((column, index) => column === parent.model!.key[index]);
    const owners = new Map(links.map((row) => [parent.keyText(row, columns), row]));
    const missing = [...owners].filter(([id]) => !(byKey && noted.has(id))).map(([, row]) => row);
    if (missing.length > 0) await this.noteMatching(parent, parent.among(missing, referenced, columns));
  }

  async *#children(key: ForeignKey, rows: readonly State[], effect: Effect, phase = ""): AsyncGenerator<State[]> {
    const { child, columns, referenced } = key;
    const parents = rows.filter((row) => referenced.every(({ name }) => row[name] !== null));
    if (parents.length === 0) return;
    const cascades = rulesFor(child, effect).length > 0;
    const where = child.among(parents, columns, referenced);
    const selection = await select(this.operation, child, { where }, cascades ? "keys" : "values");

    // Rows may refer to each other in a circle.
    const name = JSON.stringify([phase, child.sql.text, child.foreignKeys.indexOf(key), effect === "delete"]);
    const visited = this.#visited.get(name) ?? new Set();
    this.#visited.set(name, visited);
    for await (const page of selection.pages()) {
      const unvisited = cascades ? page.filter((row) => !visited.has(child.keyText(row))) : page;
      if (cascades) for (const row of unvisited) visited.add(child.keyText(row));
      yield unvisited;
    }
  }
}
