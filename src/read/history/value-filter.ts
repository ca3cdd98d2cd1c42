import type { Change } from "../../../entities/changes";
import type { StoredValue } from "../../../entities/state";
import { invalidOption } from "../../base/options-check";
import { sameValue } from "../../base/same-value";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Field } from "../../model/field";
import { hasPlainText, isBoolean } from "../../model/field-index";
import { fieldRow } from "../../model/field-row";
import { fieldValue } from "../../model/hydrate";
import type { Model } from "../../model/model";
import { holdsAny } from "./field-conditions";

type Side = keyof Change;

export interface ValueFilter {
  /** Holds for every version under the alias `v` that `accepts` takes, and perhaps for more. */
  condition: Sql;
  accepts: (change: Change) => boolean;
  /** What the field's columns hold in every such change, where an index can find that. */
  stored?: StoredValue[];
}

/** Finds the changes of a field that have `sought` on one side. */
export function valueFilter(model: Model, field: Field, side: Side, sought: unknown): ValueFilter {
  if (typeof sought === "function") {
    return { condition: ALL_ROWS, accepts: (change) => Boolean((sought as (value: unknown) => unknown)(change[side])) };
  }
  if (sought === null && !field.link) return { condition: ALL_ROWS, accepts: (change) => change[side] === null };

  const isMember = field.link && sought !== null && !Array.isArray(sought);
  const row = fieldRow(model.table, field, isMember ? [sought] : sought);
  // Encoded and decoded again, so that 5 finds the decimal "5.00" and an entity finds its key.
  const value = fieldValue(field, row);
  if (value === undefined) throw invalidOption("search()", `"${side}" must be an entity with its key, or that key`);
  if (!field.link) {
    const condition = storedAs(model, field, side, row[field.keys[0]]);
    const [column] = field.columns;
    // A value object may have only private fields, which cannot be compared.
    const isValueObject = !field.relation && column.metadata.transformer && typeof value === "object";
    const isSought = (held: unknown): boolean =>
      sameValue(held, value) && (!isValueObject || column.storesAlike(held, value));
    // Text that today's type cannot hold is lost by encoding it.
    const isShownAsStored = (held: unknown): boolean => typeof held === "string" && held === sought;
    const stored = field.keys.map((key) => row[key]);
    const canLookUp = field.columns.every(
      (each, at) => isPlain(model, each, stored[at]) || (isBoolean(each) && stored[at] !== null),
    );
    const accepts = (change: Change): boolean => isSought(change[side]) || isShownAsStored(change[side]);
    return { condition, accepts, stored: canLookUp ? stored : undefined };
  }

  const wanted = value as unknown[];
  const list = (keys: unknown): unknown[] => (keys ?? []) as unknown[];
  const hasAll = (keys: unknown): boolean => wanted.every((key) => list(keys).some((each) => sameValue(each, key)));
  const other = side === "old" ? "new" : "old";
  return {
    condition: ALL_ROWS,
    accepts: (change) =>
      hasAll(change[side]) && (isMember ? !hasAll(change[other]) : list(change[side]).length === wanted.length),
  };
}

function isPlain(model: Model, column: Column, stored: StoredValue): boolean {
  return (
    hasPlainText(model, column) && (typeof stored === "string" ? !stored.includes("\0") : Number.isSafeInteger(stored))
  );
}

function storedAs(model: Model, field: Field, side: Side, stored: StoredValue): Sql {
  const [column] = field.columns;
  const { name, isInteger } = column;
  // Of a composite key, a patch and `previous` may hold any part.
  if (field.columns.length > 1 || !isPlain(model, column, stored)) return ALL_ROWS;

  const text = `${stored as string}`;
  // Before its column was retyped, an integer may have been "5.00", "005" or true.
  const test = (member: Sql): Sql =>
    isInteger
      ? sql`${member} LIKE ${`%${text.replace("-", "")}%`} OR ${member} IN ('true', 'false')`
      : sql`${member} = ${text}`;
  const heldBy = (reference: string): Sql => {
    const tests = model.namesOf(name).map((key) => test(raw(model.table.dialect.states.memberText(reference, key))));
    return sql`(${join(tests, " OR ")})`;
  };
  // A patch that lacks the column leaves it to its base.
  const inState = sql`(${heldBy("v.state")} OR v.base_version IS NOT NULL AND NOT ${holdsAny(model, "v.state", [field])})`;
  return side === "new" ? inState : sql`${heldBy("v.previous")} OR v.event = 'delete' AND ${inState}`;
}
