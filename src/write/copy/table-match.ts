import type { State, StoredValue } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import type { Connection } from "../../base/sql/connection";
import { isTreeBookkeeping } from "../../base/typeorm/metadata";
import type { Catalog } from "../../model/catalog";
import type { Column } from "../../model/column";
import type { Field } from "../../model/field";
import type { Link } from "../../model/link";
import { localize, needsLocalizing } from "../../model/localize";
import type { Table } from "../../model/table";
import type { GraphRow } from "../rows/row-graph";
import { type Convert, converter } from "./convert";
import type { Counterpart } from "./copies";

const localized = new WeakMap<State, State>();

/** Prepares rows for `decodable()`, which some types need the connection for. */
export async function prepareDecoding(db: Connection, rows: readonly Pick<GraphRow, "table" | "row">[]): Promise<void> {
  for (const [table, group] of grouped(rows, (each) => each.table)) {
    if (!needsLocalizing(table)) continue;
    const local = await localize(
      db,
      table,
      group.map(({ row }) => row),
    );
    group.forEach(({ row }, index) => localized.set(row, local[index]));
  }
}

export function decodable(row: State): State {
  return localized.get(row) ?? row;
}

/** Which columns and links of a table stand for those of another. */
export class TableMatch implements Counterpart {
  readonly #columns = new Map<Column, { target: Column; convert: Convert }>();
  readonly #links = new Map<Link, { target: Link; junction: TableMatch }>();

  private constructor(
    from: Table,
    readonly table: Table,
    pairs: readonly (readonly [Column, Column | undefined])[],
  ) {
    for (const [source, target] of pairs) {
      if (target) this.#columns.set(source, { target, convert: converter(from, source, table, target) });
    }
  }

  /** Matches columns by their name or else by their property's, and links by their property. */
  static of(from: Table, fields: readonly Field[], table: Table, catalog: Catalog): TableMatch {
    const sources = [...new Set(fields.flatMap((field) => field.columns))];
    const targets = table.columns.filter(({ metadata }) => !isTreeBookkeeping(metadata));
    const unnamed = targets.filter(({ name }) => !from.column(name));
    const pairs = sources.map((source): [Column, Column | undefined] => [
      source,
      targets.find(({ name }) => name === source.name) ??
        unnamed.find(({ metadata }) => metadata.propertyPath === source.metadata.propertyPath),
    ]);
    const match = new TableMatch(from, table, pairs);
    for (const { link, path } of fields) {
      const target = catalog.fieldsOf(table).find((field) => field.path === path)?.link;
      if (!link || !target || link.target.columns.length !== target.target.columns.length) continue;
      const junction = new TableMatch(link.junction, target.junction, [
        ...link.owner.columns.map((column, index) => [column, target.owner.columns[index]] as const),
        ...link.target.columns.map((column, index) => [column, target.target.columns[index]] as const),
      ]);
      junction.#links.set(link, { target, junction });
      match.#links.set(link, { target, junction });
    }
    return match;
  }

  column(source: Column): Column | undefined {
    return this.#columns.get(source)?.target;
  }

  link(source: Link): Link | undefined {
    return this.#links.get(source)?.target;
  }

  /** The match for the junction rows of a link. */
  junction(source: Link): TableMatch | undefined {
    return this.#links.get(source)?.junction;
  }

  /** Those of `fields` for which the table has no matching column or link. */
  lacking(fields: readonly Field[]): Field[] {
    return fields.filter(({ link, columns }) => (link ? !this.link(link) : columns.some((each) => !this.column(each))));
  }

  convert(row: State): State {
    const [local, result]: State[] = [decodable(row), {}];
    for (const [{ name }, { target, convert }] of this.#columns) {
      if (row[name] !== undefined) result[target.name] = convert(row[name], local[name]);
    }
    for (const [link, { target, junction }] of this.#links) {
      if (junction === this || !Array.isArray(row[link.name])) continue;
      const entries = row[link.name] as StoredValue[];
      result[target.name] = entries.map((entry) => target.entryOf(junction.convert(link.rowOf(row, entry))));
    }
    return result;
  }
}
