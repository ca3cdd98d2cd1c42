import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { masked } from "../../capture/record/policy";
import type { Field } from "../../model/field";
import { fieldValue, shownFields } from "../../model/hydrate";
import { localize } from "../../model/localize";
import { changedFields } from "../../read/history/unsaved";
import type { Step } from "./steps";

/** A field that a draft changes, or relies on, and that has been given another value since. */
export interface DraftConflict {
  /** The field's property path. */
  field: string;
  /** Its value when the draft was made; `undefined` for a record that the draft creates. */
  base: unknown;
  /** `undefined` for a record that has been deleted since. */
  live: unknown;
  /** `undefined` for a record that the draft deletes, and for a reference to a record that has no key yet. */
  draft: unknown;
  /** The related record that has the field. Absent for the drafted record's own. */
  record?: { relation: string; entityType: string; entityId: string };
}

export async function conflictsOf(db: Connection, step: Step): Promise<DraftConflict[]> {
  const { model, part, version, action, fields, awaited } = step;
  const { state, previous } = version;
  // There is nothing in the way of a new record, and nothing left to do for a deleted one.
  if (!step.live && action !== "update") return [];
  const live = step.live ? masked(model, model.stateOf(step.live)) : {};
  const base: State = action === "create" ? {} : { ...state, ...previous };
  const wanted: State = action === "create" || action === "update" ? state : {};

  let conflicting: readonly Field[] = fields;
  if (step.live && action === "create")
    conflicting = model.fields.filter(({ columns }) => model.key.includes(columns[0]));
  else if (step.live) {
    const [moved, apart] = [await changedFields(db, model, base, live), await changedFields(db, model, state, live)];
    const compared = part ? shownFields(model).filter(({ keys }) => keys.every((key) => key in base)) : fields;
    const isApart = (field: Field): boolean => apart.includes(field) || field.keys.some((key) => awaited.has(key));
    conflicting = compared.filter((field) => moved.includes(field) && isApart(field));
  }
  if (conflicting.length === 0) return [];

  const sides = await localize(db, model.table, [base, live, wanted]);
  const record = part && { relation: part.relation, entityType: model.entityType, entityId: version.entityId };
  return conflicting.map((field) => {
    const values = sides.map((side) => fieldValue(field, side));
    return { field: field.path, base: values[0], live: values[1], draft: values[2], ...(record && { record }) };
  });
}
