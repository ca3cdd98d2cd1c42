import type { EntityVersion } from "../../../entities/entity-version";
import type { State, StoredValue } from "../../../entities/state";
import type { Catalog } from "../../model/catalog";
import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import type { ForeignKey, Table } from "../../model/table";
import type { Plan, Step } from "../../model/relation-plan";
import type { Ordered, Reference } from "./write-order";

/** A row with all of its columns and links. */
export interface Found {
  row: State;
  /** For a row of the past: the version that it is from, and the row as it is now. */
  version?: EntityVersion;
  live?: State;
}

/** Finds the rows that a step leads to from `parents`, no two of which have the same `near` columns. */
export type ReadStep = (step: Step, parents: State[]) => Promise<Found[]>;

export interface GraphRow extends Found, Ordered<GraphRow> {
  /** One for each way by which it was reached. */
  plans: Plan[];
  /** Set on the junction row of a many-to-many. */
  link?: Link;
}

/** Records with their children, each row once however often it is reached. */
export class RowGraph {
  readonly rows: GraphRow[] = [];

  readonly #byTable = new Map<Table, Map<string, GraphRow>>();
  readonly #indexes = new Map<ForeignKey, Map<string, GraphRow>>();
  readonly #reachedBy = new Map<GraphRow, ForeignKey>();
  #unfollowed: [GraphRow, Plan][] = [];

  add(table: Table, found: Found, plan?: Plan, depth = 0, link?: Link): GraphRow {
    const known = this.#byTable.get(table) ?? new Map<string, GraphRow>();
    this.#byTable.set(table, known);
    const text = table.keyText(found.row, link ? keyOfLink(link) : table.primary);
    let node = known.get(text);
    if (!node) {
      node = {
        row: found.row,
        version: found.version,
        live: found.live,
        table,
        depth,
        link,
        plans: [],
        references: [],
      };
      for (const { name } of plan?.unlinked ?? []) delete node.row[name];
      known.set(text, node);
      this.rows.push(node);
    }
    if (plan && !node.plans.includes(plan)) {
      node.plans.push(plan);
      if (plan.steps.length > 0) this.#unfollowed.push([node, plan]);
    }
    return node;
  }

  get(table: Table, key: State): GraphRow | undefined {
    return this.#byTable.get(table)?.get(table.keyText(key));
  }

  has(table: Table): boolean {
    return this.#byTable.has(table);
  }

  /** Follows the plans of the rows to their ends, with one read for each relation and level. */
  async follow(read: ReadStep): Promise<void> {
    for (let depth = 1; this.#unfollowed.length > 0; depth++) {
      const parents = new Map<Step, Map<string, State>>();
      for (const [{ table, row }, { steps }] of this.#unfollowed) {
        for (const step of steps.filter(({ near }) => isComplete(row, near))) {
          parents.set(step, (parents.get(step) ?? new Map<string, State>()).set(table.keyText(row, step.near), row));
        }
      }
      this.#unfollowed = [];
      for (const [step, rows] of parents) {
        for (const found of await read(step, [...rows.values()])) {
          const node = this.add(step.table, found, step.planFor(found.row), depth, step.link);
          if (step.far === step.key.columns) this.#reachedBy.set(node, step.key);
        }
      }
    }
  }

  /** Adds a junction row for each entry in the rows' lists of links. */
  addJunctionRows(catalog: Catalog): void {
    for (const { table, row, depth } of this.rows.filter((node) => !node.link)) {
      for (const link of catalog.linksOf(table)) {
        for (const entry of (row[link.name] ?? []) as StoredValue[]) {
          this.add(link.junction, { row: link.rowOf(row, entry) }, undefined, depth + 1, link);
        }
      }
    }
  }

  /** Notes, once all rows are there, to which of them each of `nodes` refers. */
  connect(nodes: Iterable<GraphRow> = this.rows): void {
    for (const node of nodes) {
      node.references = node.table.foreignKeys.flatMap((key): Reference<GraphRow>[] => {
        const to = this.target(key, node.row) ?? this.#looseTarget(key, node);
        return to ? [{ columns: key.columns, referenced: key.referenced, to }] : [];
      });
    }
  }

  /** The row of the graph to which `row` refers by `key`. */
  target(key: ForeignKey, row: State): GraphRow | undefined {
    const { parent, columns, referenced } = key;
    const candidates = this.#byTable.get(parent);
    if (!candidates || !isComplete(row, columns)) return undefined;
    if (!this.#indexes.has(key)) {
      this.#indexes.set(key, new Map([...candidates.values()].map((to) => [parent.keyText(to.row, referenced), to])));
    }
    return this.#indexes.get(key)!.get(parent.keyText(row, columns));
  }

  /** Under a collation that ignores case, a child may spell the key of the parent that it was found by differently. */
  #looseTarget(key: ForeignKey, node: GraphRow): GraphRow | undefined {
    if (this.#reachedBy.get(node) !== key) return undefined;
    const text = (row: State, columns: Column[]): string => key.parent.keyText(row, columns).trimEnd();
    const own = text(node.row, key.columns);
    return [...this.#byTable.get(key.parent)!.values()].find(
      ({ row }) => text(row, key.referenced).localeCompare(own, "en", { sensitivity: "base" }) === 0,
    );
  }
}

export function isComplete(row: State, columns: readonly Column[]): boolean {
  return columns.every(({ name }) => (row[name] ?? null) !== null);
}

/** A junction that an entity maps too may have a key of its own, which a link's entries do not hold. */
export function keyOfLink({ junction, owner, target }: Link): Column[] {
  const columns = [...new Set([...owner.columns, ...target.columns])];
  return junction.primary.every((column) => columns.includes(column)) ? junction.primary : columns;
}
