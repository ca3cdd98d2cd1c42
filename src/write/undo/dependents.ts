import type { State } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { pagesOf } from "../../base/sql/pages";
import { raw } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Link } from "../../model/link";
import type { ForeignKey, Table } from "../../model/table";
import { readRows } from "../../store/table-rows";
import { fieldName } from "../rows/obstacles";
import { isComplete } from "../rows/row-graph";
import type { Rewrite } from "../rows/vacate";
import { entriesBeyond } from "../rows/write-rows";

/** A row, and its field that refers to one that is about to be deleted. */
export interface Dependent {
  table: Table;
  row: State;
  field: string;
}

/** The rows that would lose what they refer to by these rewrites, or be deleted with it. */
export async function dependents(work: WriteScope, rewrites: readonly Rewrite[]): Promise<Dependent[]> {
  const { catalog, dialect } = work.runtime;
  const nameOf = (table: Table, row: State): string => `${table.sql.text} ${table.keyText(row)}`;
  const planned = new Map(rewrites.flatMap((each) => (each.live ? [[nameOf(each.table, each.live), each]] : [])));
  const links = catalog.tables.flatMap((table) => catalog.linksOf(table));
  const letsGo = (table: Table, row: State, releases: (wanted: State) => boolean): boolean => {
    const rewrite = planned.get(nameOf(table, row));
    return rewrite !== undefined && (!rewrite.wanted || releases(rewrite.wanted));
  };
  const ofJunction = (link: Link, row: State): Dependent[] => {
    const { parent: table, columns, referenced } = link.owner;
    const owner = Object.fromEntries(referenced.map(({ name }, index) => [name, row[columns[index].name]]));
    const unlinks = (wanted: State): boolean =>
      link.name in wanted && entriesBeyond(link, [link.entryOf(row)], wanted[link.name]).length > 0;
    return letsGo(table, owner, unlinks) ? [] : [{ table, row: owner, field: link.relation.propertyPath }];
  };
  const ofChild = ({ child: table, columns, relation }: ForeignKey, row: State): Dependent[] =>
    letsGo(table, row, (wanted) => columns.some(({ name }) => name in wanted))
      ? []
      : [{ table, row, field: relation?.propertyPath ?? fieldName(columns[0]) }];

  const found: Dependent[][] = [];
  const leaving = rewrites.filter(({ wanted }) => !wanted);
  for (const [table, group] of grouped(leaving, (each) => each.table)) {
    for (const key of table.referrers) {
      const { child } = key;
      // A row's own links, and its place in a tree, go with it.
      if (links.some(({ owner }) => owner === key) || child.metadata.tableType === "closure-junction") continue;
      const link = links.find(({ target }) => target === key);
      const columns = link ? child.columns : [...new Set([...child.primary, ...child.recordKey])];
      for (const page of pagesOf(group.map(({ live }) => live!).filter((row) => isComplete(row, key.referenced)))) {
        const where = child.among(page, key.columns, key.referenced);
        const rows = await readRows(work.db, child, where, { columns, suffix: raw(dialect.currentRead) });
        found.push(rows.flatMap((row) => (link ? ofJunction(link, row) : ofChild(key, row))));
      }
    }
  }
  return found.flat();
}
