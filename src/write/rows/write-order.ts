import type { Column } from "../../model/column";
import type { Table } from "../../model/table";

/** A row's `columns` hold the `referenced` columns of the row `to`. With none, it had better come after `to`. */
export interface Reference<Row> {
  columns: Column[];
  referenced: Column[];
  to: Row;
}

export interface Ordered<Row> {
  table: Table;
  /** How many relations lie between it and the record that was asked for. */
  depth: number;
  references: Reference<Row>[];
}

/** After this many waves, a chain of nullable references, such as a linked list, is no longer waited for. */
const EXACT_WAVES = 12;

/**
 * Sorts rows by their foreign keys into waves: sets that can be written together, each of which refers only to earlier ones.
 * Where references form a cycle or a long chain, some point at the same or a later wave: those that are cheapest
 * to fill in afterwards.
 */
export function inWaves<Row extends Ordered<Row>>(rows: readonly Row[]): Row[][] {
  const waves: Row[][] = [];
  const waiting = new Set(rows);
  const allowances: ((reference: Reference<Row>, from: Row) => boolean)[] = [
    () => false,
    isOrderOnly,
    (reference, from) => isOrderOnly(reference) || (isNullable(reference) && reference.to.depth >= from.depth),
    (reference) => isOrderOnly(reference) || isNullable(reference),
    (reference, { table }) => isNullable(reference) || !reference.columns.some((each) => table.primary.includes(each)),
    () => true,
  ];
  while (waiting.size > 0) {
    for (const allows of allowances.slice(waves.length < EXACT_WAVES ? 0 : 2)) {
      const wave = [...waiting].filter((row) =>
        row.references.every((each) => each.to === row || !waiting.has(each.to) || allows(each, row)),
      );
      if (wave.length === 0) continue;
      for (const row of wave) waiting.delete(row);
      waves.push(wave);
      break;
    }
  }
  return waves;
}

/** The columns of a reference that can be set to NULL, which suspends it. */
export function nullableOf({ columns }: { columns: Column[] }): Column[] {
  return columns.filter(({ metadata }) => metadata.isNullable);
}

function isOrderOnly({ columns }: { columns: Column[] }): boolean {
  return columns.length === 0;
}

function isNullable(reference: { columns: Column[] }): boolean {
  return nullableOf(reference).length > 0;
}
