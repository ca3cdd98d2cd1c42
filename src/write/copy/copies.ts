import type { State, StoredValue } from "../../../entities/state";
import { isTreeBookkeeping } from "../../base/typeorm/metadata";
import type { Catalog } from "../../model/catalog";
import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import type { Table } from "../../model/table";
import type { GraphRow, RowGraph } from "../rows/row-graph";
import type { Ordered, Reference } from "../rows/write-order";

/** The table that takes the copies of another's rows. */
export interface Counterpart {
  table: Table;
  column(source: Column): Column | undefined;
  link(source: Link): Link | undefined;
  convert(row: State): State;
}

export function sameTable(table: Table): Counterpart {
  return { table, column: (column) => column, link: (link) => link, convert: (row) => ({ ...row }) };
}

/** A row that is to be inserted. Once it is, `row` holds its primary key. */
export class Copy implements Ordered<Copy> {
  /** To the copies of the rows that its source refers to. Until those are written, `row` holds the old keys. */
  references: Reference<Copy>[] = [];
  /** The columns and links that do not come from its source. */
  readonly given = new Set<string>();

  constructor(
    readonly source: GraphRow,
    readonly table: Table,
    readonly row: State,
    /** Set on the junction row of a many-to-many. */
    readonly link?: Link,
    readonly depth = source.depth,
  ) {}

  /** Overrides columns and links. `undefined` leaves one to its default. */
  set(values: Partial<State>): void {
    for (const [name, value] of Object.entries(values)) {
      if (value === undefined) delete this.row[name];
      else this.row[name] = value;
      this.given.add(name);
    }
    this.references = this.references.filter(({ columns }) => !columns.every(({ name }) => this.given.has(name)));
  }

  /** Whether one of `columns` is going to hold the key of another copy. */
  rewires(columns: readonly Column[]): boolean {
    return this.references.some((reference) => reference.columns.some((column) => columns.includes(column)));
  }

  /** Leaves out the columns whose values are generated for a new record. */
  startAfresh(): void {
    for (const { name, metadata: column } of this.table.columns) {
      const isStamp = column.isCreateDate || column.isUpdateDate || column.isVersion;
      if (column.isGenerated || isStamp || isTreeBookkeeping(column)) delete this.row[name];
    }
  }

  /** Leaves out a key that is still its source's, so that it has to come from a default or be reported as missing. */
  dropUnchangedKeys(keys = [this.table.primary, this.table.model?.key ?? []]): void {
    const { row, given } = this;
    for (const key of keys) {
      const unchanged = key.every(({ name }) => name in row && !given.has(name)) && !this.rewires(key);
      if (unchanged) for (const { name } of key) delete row[name];
    }
  }
}

/** A copy of each row of a connected graph that has a counterpart, referring to each other as those rows do. */
export function copiesOf(
  graph: RowGraph,
  counterpartOf: (node: GraphRow) => Counterpart | undefined = ({ table }) => sameTable(table),
): Copy[] {
  const made = new Map<GraphRow, [Copy, Counterpart]>();
  for (const node of graph.rows) {
    const into = counterpartOf(node);
    if (into)
      made.set(node, [new Copy(node, into.table, into.convert(node.row), node.link && into.link(node.link)), into]);
  }
  return [...made].map(([node, [copy, into]]) => {
    copy.references = node.references.flatMap((reference): Reference<Copy>[] => {
      const [to, parent] = made.get(reference.to) ?? [];
      const columns = reference.columns.flatMap((column) => into.column(column) ?? []);
      if (!to || columns.length < reference.columns.length) return [];
      // Where the copy's table has a foreign key of its own on these columns, that says what they mean.
      const keys = copy.table.foreignKeys.filter(
        (key) => key.columns.length === columns.length && key.columns.every((column) => columns.includes(column)),
      );
      const own = keys.find((key) => key.parent === to.table);
      if (own) return [{ columns: own.columns, referenced: own.referenced, to }];
      const referenced = reference.referenced.flatMap((column) => parent!.column(column) ?? []);
      return keys.length === 0 && referenced.length === columns.length ? [{ columns, referenced, to }] : [];
    });
    return copy;
  });
}

/** Replaces the junction rows of each list of links that a copy was given. */
export function withGivenLinks(copies: readonly Copy[], catalog: Catalog): Copy[] {
  const isReplaced = ({ link, references }: Copy): boolean =>
    references.some(({ columns, to }) => columns === link?.owner.columns && to.given.has(link.name));
  const added = copies.flatMap((to) =>
    (to.given.size > 0 ? catalog.linksOf(to.table) : []).flatMap((link) => {
      const entries = (to.given.has(link.name) ? (to.row[link.name] ?? []) : []) as StoredValue[];
      return [...new Map(entries.map((entry) => [JSON.stringify(entry), entry])).values()].map((entry) => {
        const copy = new Copy(to.source, link.junction, link.rowOf(to.row, entry), link, to.depth + 1);
        copy.references = [{ columns: link.owner.columns, referenced: link.owner.referenced, to }];
        return copy;
      });
    }),
  );
  return [...copies.filter((copy) => !isReplaced(copy)), ...added];
}
