import type { State } from "../../../entities/state";
import type { Field } from "../../model/field";
import { sameField } from "../../model/fitted";
import { fieldValue } from "../../model/hydrate";
import type { DiffSide } from "./field-change";
import { toJsonValue } from "./json-value";

type Side = Record<Exclude<keyof DiffSide, "label">, Record<string, unknown>>;

/**
 * Two states, decoded for a diff. What is stored decides where decoded values mislead: "2.5" and "2.50" are one
 * number, and two value objects may look alike from outside.
 */
export function stateSides(fields: readonly Field[], from: State, to: State): [from: Side, to: Side] {
  const [before, after] = [from, to].map((state): Side => ({
    values: Object.fromEntries(fields.map((field) => [field.path, fieldValue(field, state)])),
    shown: {},
  }));
  for (const field of fields) {
    const { path, keys } = field;
    if (sameField(field, from, to)) after.values[path] = before.values[path];
    else if (onlyLookAlike(field, before.values[path], after.values[path])) {
      [before.shown[path], after.shown[path]] = [from[keys[0]], to[keys[0]]];
    }
  }
  return [before, after];
}

/** Whether two objects from a transformer would be printed alike, and stored differently. */
function onlyLookAlike({ columns: [column], relation }: Field, first: unknown, second: unknown): boolean {
  if (relation || !column.metadata.transformer || typeof first !== "object" || typeof second !== "object") return false;
  if (JSON.stringify(toJsonValue(first)) !== JSON.stringify(toJsonValue(second))) return false;
  return !column.storesAlike(first, second);
}
