import type { State } from "../../../entities/state";
import { pagesOf } from "../../base/sql/pages";
import type { Sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Environment } from "../../model/environment";
import type { ForeignKey, Table } from "../../model/table";
import { readByKeys } from "../../store/table-rows";
import type { Operation } from "./operation";
import { hiddenByRowSecurity, NotedRows } from "./row-security";
import { select } from "./selection";
import type { HowRead } from "./touched";

/** What a write does to a row: delete it, or set those columns for which the function is true. */
export type Effect = "delete" | ((column: Column) => boolean);

/** The foreign keys whose ON DELETE or ON UPDATE rule carries `effect` to watched rows. */
export function rulesFor(table: Table, effect: Effect): ForeignKey[] {
  return table.referrers.filter(
    (key) => key.child.watched && (effect === "delete" ? key.onDelete : key.onUpdate && key.referenced.some(effect)),
  );
}

/** Those of `rulesFor` that need following, each with its effect on the child. An owner's state has its links already. */
export function nextSteps(table: Table, effect: Effect): [ForeignKey, Effect][] {
  return rulesFor(table, effect)
    .filter((key) => key.child.link?.owner !== key || key.child.model)
    .map((key) => {
      const deletes = effect === "delete" && key.onDelete === "CASCADE";
      return [key, deletes ? "delete" : (column) => key.columns.includes(column)];
    });
}

/** The tables that `effect` may cascade to, and what it may do to their rows. */
function cascadesOf(table: Table, effect: Effect): Map<Table, Set<"deleted" | "updated">> {
  const reached = new Map<Table, Set<"deleted" | "updated">>();
  const followed = { deleted: new Set<ForeignKey>(), updated: new Set<ForeignKey>() };
  const steps = nextSteps(table, effect);
  for (const [key, passed] of steps) {
    const kind = passed === "delete" ? "deleted" : "updated";
    if (followed[kind].has(key)) continue;
    followed[kind].add(key);
    reached.set(key.child, (reached.get(key.child) ?? new Set<typeof kind>()).add(kind));
    steps.push(...nextSteps(key.child, passed));
  }
  return reached;
}

/** Follows one statement from the rows that it names to every record that it can change. */
export class CascadeWalker {
  readonly #visited = new Map<string, Set<string>>();

  readonly #noted = new Map<Table, NotedRows>();

  constructor(
    private readonly operation: Operation,
    readonly restricted: Environment["restricted"],
  ) {}

  /** What has been noted of a restricted table. */
  notedIn(table: Table): NotedRows {
    if (!this.#noted.has(table)) this.#noted.set(table, new NotedRows(table));
    return this.#noted.get(table)!;
  }

  /** Runs the write, and refuses it if by the server's own count it cascaded to rows that row security had hidden. */
  async checkingCascades<T>(table: Table, effect: Effect, write: () => Promise<T>): Promise<T> {
    const reached = this.restricted.size > 0 ? cascadesOf(table, effect) : undefined;
    const tables = [...(reached?.keys() ?? [])].filter((each) => this.restricted.has(each));
    if (tables.length === 0) return write();
    const { rowSecurity } = table.dialect.environment!;
    const before = await rowSecurity.writeCounts(this.operation.db, tables);
    if (!before) throw hiddenByRowSecurity(tables[0], "knowing which rows a cascade changes, as track_counts is off");
    const result = await write();
    const after = (await rowSecurity.writeCounts(this.operation.db, tables))!;
    for (const [at, each] of tables.entries()) {
      const counts = [...reached!.get(each)!].map((kind) => [kind, after[at][kind] - before[at][kind]] as const);
      await this.notedIn(each).check(this.operation, Object.fromEntries(counts));
    }
    return result;
  }

  /** Before the write: notes the locked `rows`, the owners of those that are links, and the rows that it cascades to. */
  async noteBefore(table: Table, rows: readonly State[], effect: Effect, how?: HowRead): Promise<void> {
    if (rows.length === 0) return;
    const { operation } = this;
    if (this.restricted.has(table)) {
      this.notedIn(table).add(rows, effect === "delete" ? effect : table.primary.some(effect) ? "key" : "values");
    }
    if (table.model) await operation.touched(table.model).noteBefore(rows, effect === "delete", how);
    if (table.link) await this.noteOwners(table.link.owner, rows);

    for (const [key, passed] of nextSteps(table, effect)) {
      for await (const [children, read] of this.#children(key, rows, passed))
        await this.noteBefore(key.child, children, passed, read);
    }
  }

  /** After a write that set referenced columns: notes the rows that ON UPDATE CASCADE gave another key. */
  async discover(table: Table, keys: readonly State[], effect: Effect): Promise<void> {
    const rules = rulesFor(table, effect).filter((key) => key.onUpdate === "CASCADE");
    for (const page of rules.length > 0 ? pagesOf(keys) : []) {
      const rows = await readByKeys(this.operation.db, table, page, { locking: table.dialect.currentRead });
      for (const key of rules) {
        const passed: Effect = (column) => key.columns.includes(column);
        for await (const [children] of this.#children(key, rows, passed, "after")) {
          if (key.child.model) this.operation.touched(key.child.model).noteInserted(children);
          await this.discover(key.child, children, passed);
        }
      }
    }
  }

  /** Locks and notes the records that match, none of which the statement itself writes. Returns how many. */
  async noteMatching(table: Table, where: Sql, prefix?: Sql): Promise<number> {
    const selection = await select(this.operation, table, { where, prefix }, "values");
    let count = 0;
    for await (const rows of selection.pages()) {
      await this.operation.touched(table.model!).noteBefore(rows, false, selection);
      count += rows.length;
    }
    return count;
  }

  /** Locks and notes the owners of at most a page of junction rows. */
  async noteOwners({ parent, columns, referenced }: ForeignKey, links: readonly State[]): Promise<void> {
    const touched = this.operation.touched(parent.model!);
    const byKey = referenced.every((column, index) => column === parent.model!.key[index]);
    const owners = new Map(links.map((row) => [parent.keyText(row, columns), row]));
    const missing = [...owners].filter(([id]) => !(byKey && touched.noted.has(id))).map(([, row]) => row);
    if (missing.length === 0) return;
    const found = await this.noteMatching(parent, parent.among(missing, referenced, columns));
    if (found === missing.length || !this.restricted.has(parent)) return;
    // An owner that the operation has inserted needs no lock.
    const keyOf = (link: State): State =>
      Object.fromEntries(referenced.map(({ name }, at) => [name, link[columns[at].name]]));
    if (missing.some((link) => !touched.knows(keyOf(link))))
      throw hiddenByRowSecurity(parent, "locking the records whose links it changes");
  }

  async *#children(
    key: ForeignKey,
    rows: readonly State[],
    effect: Effect,
    phase = "",
  ): AsyncGenerator<[State[], HowRead]> {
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
      yield [unvisited, selection];
    }
  }
}
