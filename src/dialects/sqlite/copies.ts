import type { Column } from "../../model/column";
import type { Shape } from "../../model/shape";
import { affinityOf } from "./codec";
import { concat, literal } from "./syntax";

// A row is compared with a copy of its values from before a write, which is far cheaper than comparing two states. A
// copy is a row of a table whose columns have no type. Each function returns SQL, and takes the aliases of the two.

/** The columns of a copy, in the order of the shape's. */
export function copyColumns({ columns }: Shape): string[] {
  return columns.map((_, place) => `value_${place}`);
}

export function copied({ columns }: Shape, copy: string, column: Column): string {
  return `${copy}.value_${columns.indexOf(column)}`;
}

/** The condition that a column has changed which is enough for a version. */
export function hasChanged(shape: Shape, copy: string, row: string): string {
  const major = shape.columns.filter(({ name }) => !shape.model.minor.has(name));
  // Not by OR: an expression may be only 1,000 deep.
  const cases = major.map((column) => `WHEN ${differs(shape, copy, row, column)} THEN 1`);
  return cases.length > 0 ? `CASE ${cases.join(" ")} END` : "0";
}

/** A version's `previous`. */
export function replacedValues(shape: Shape, copy: string, row: string): string {
  const entries = shape.columns.map((column) => {
    const entry = `${literal(`,${JSON.stringify(column.name)}:`)} || ${column.codec.store(copied(shape, copy, column))}`;
    return `iif(${differs(shape, copy, row, column)}, ${entry}, '')`;
  });
  return `('{' || substr(${concat(entries)}, 2) || '}')`;
}

/** The event of a change to a row that stays. */
export function changeEvent(shape: Shape, copy: string, row: string): string {
  const { deleteDate } = shape.model;
  if (!deleteDate || !shape.columns.includes(deleteDate)) return "'update'";
  return `CASE (${row}.${deleteDate.sql.text} IS NULL) - (${copied(shape, copy, deleteDate)} IS NULL)
    WHEN 0 THEN 'update' WHEN 1 THEN 'recover' ELSE 'softDelete' END`;
}

/** The condition that the two values of a column have different stored forms. */
function differs(shape: Shape, copy: string, row: string, column: Column): string {
  const { type, codec } = column;
  const [before, after] = [copied(shape, copy, column), `${row}.${column.sql.text}`];
  // To SQL, 2 and 2.0 are equal, and two spellings of one JSONB value are not.
  if (type === "jsonb" || affinityOf(type) === "BLOB") return `(${codec.store(before)}) IS NOT (${codec.store(after)})`;
  return `${before} IS NOT +${after} COLLATE BINARY`;
}
