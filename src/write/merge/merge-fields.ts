import type { State, StoredValue } from "../../../entities/state";
import { invalidOption } from "../../base/options-check";
import type { Column } from "../../model/column";
import { type Field, partOf } from "../../model/field";
import { fieldRow } from "../../model/field-row";
import { sameField } from "../../model/fitted";
import { fieldValue, shownFields } from "../../model/hydrate";
import type { Model } from "../../model/model";
import { entriesBeyond } from "../rows/write-rows";
import { mergeText } from "./merge-text";

/** A field that both sides changed. The values are decoded as in `changes`. */
export interface MergeConflict {
  /** The field's property path. */
  field: string;
  /** In the common version; `undefined` if that does not hold the field. */
  base: unknown;
  /** In the target. */
  ours: unknown;
  /** In the branch. */
  theirs: unknown;
  /** For text: the merged lines, with both sides between `<<<<<<<` and `>>>>>>>` where they conflict. */
  marked?: string;
}

/** The target's value, the branch's, or a third one. */
export type MergeResolution<V = unknown> = "ours" | "theirs" | { value: V };

export type Sides = Record<"base" | "ours" | "theirs", State>;

/** Not the fields that make a record itself, nor those whose history `onStore` has altered. */
export function mergeableFields(model: Model): Field[] {
  const masked = model.pick(Object.keys(model.options.onStore ?? {}), "onStore");
  const isOwn = (column: Column): boolean => {
    const { isPrimary, isGenerated, isCreateDate, isDeleteDate, isDiscriminator } = column.metadata;
    return isPrimary || isGenerated || isCreateDate || isDeleteDate || isDiscriminator || column.isComputed;
  };
  // While the branch holds such a value, the target cannot.
  const isUnique = ({ columns }: Field): boolean =>
    model.table.uniqueKeys.some((key) => key.every((column) => columns.includes(column)));
  return shownFields(model).filter(
    (field) => !masked.includes(field) && !field.columns.some(isOwn) && !isUnique(field),
  );
}

/** What to write over `ours`, in stored form. `readable` has the same states in the form that decoding takes. */
export function mergeField(field: Field, stored: Sides, readable: Sides): { row: State } | { conflict: MergeConflict } {
  const [base, ours, theirs] = [readable.base, readable.ours, readable.theirs].map((state) => fieldValue(field, state));
  const same = (first: keyof Sides, second: keyof Sides): boolean => sameField(field, stored[first], stored[second]);

  if (same("ours", "theirs") || same("base", "theirs")) return { row: {} };
  if (same("base", "ours")) return { row: partOf(stored.theirs, [field]) };

  const conflict = { field: field.path, base, ours, theirs };
  const [key] = field.keys;
  if (field.link && base !== undefined) {
    const removed = entriesBeyond(field.link, stored.base[key], stored.theirs[key]);
    const added = entriesBeyond(field.link, stored.theirs[key], stored.base[key]);
    return { row: { [key]: entriesBeyond(field.link, [...(stored.ours[key] as StoredValue[]), ...added], removed) } };
  }
  if (field.kind !== "value" || typeof base !== "string" || typeof ours !== "string" || typeof theirs !== "string") {
    return { conflict };
  }
  const { text, clean } = mergeText(base, ours, theirs);
  return clean ? { row: { [key]: field.columns[0].encode(text) } } : { conflict: { ...conflict, marked: text } };
}

/** What to write over `ours` for a conflict that is settled so. */
export function resolvedRow(model: Model, field: Field, resolution: MergeResolution, theirs: State): State {
  if (typeof resolution === "string") return resolution === "ours" ? {} : partOf(theirs, [field]);
  const row = fieldRow(model.table, field, resolution.value);
  if (field.keys.every((key) => key in row)) return row;
  throw invalidOption("merge()", `the value for "${field.path}" must be an entity with its key, or that key`);
}
