import type { ObjectLiteral } from "typeorm";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { currentContext } from "../../base/version-context";
import { type CallScope, reading } from "../../capture/entry/scope";
import { isRecorded } from "../../capture/record/policy";
import type { Runtime } from "../../capture/runtime/runtime";
import { toRow } from "../../model/dehydrate";
import type { Field } from "../../model/field";
import { shownFields } from "../../model/hydrate";
import { localize } from "../../model/localize";
import type { Model } from "../../model/model";
import { addLinks, readByKeys } from "../../store/table-rows";
import { fieldChanges, presentFields } from "../diff/field-change";
import { stateSides } from "../diff/state-sides";

/** Whether saving `entity` would make a version, `beforeVersion` hooks aside. */
export async function hasChanges(scope: CallScope, entity: unknown): Promise<boolean> {
  const model = modelOfEntity(scope.runtime, "hasChanges()", entity);
  const { table } = model;
  const given = toRow(table, model.fields, entity as ObjectLiteral);
  if (!scope.runtime.records(currentContext())) return false;
  const isNew = table.primary.some(({ name }) => (given[name] ?? null) === null);
  const check = async (db: Connection): Promise<boolean> => {
    const [live] = await readByKeys(db, table, isNew ? [] : [given]);
    if (!live) return isRecorded(model, null, given);
    await addLinks(db, model.links, [live]);
    const saved = { ...live, ...given };
    const changed = await changedFields(db, model, live, saved);
    return changed.some(({ keys }) => keys.some((key) => !model.minor.has(key))) && isRecorded(model, live, saved);
  };
  return reading(scope, check, "master");
}

export function modelOfEntity({ catalog }: Runtime, call: string, entity: unknown): Model {
  if (typeof entity === "object" && entity && !Array.isArray(entity)) return catalog.modelOf(entity.constructor);
  throw new VersioningError("INVALID_ARGUMENT", `${call} needs an entity instance, with the values to be saved.`);
}

/** The fields that differ once decoded: an entity's values may be spelt, or its links ordered, unlike the row's. */
export async function changedFields(db: Connection, model: Model, first: State, second: State): Promise<Field[]> {
  const fields = shownFields(model);
  const [before, after] = await localize(db, model.table, [first, second]);
  const [from, to] = stateSides(fields, before, after).map(presentFields);
  const changes = fieldChanges(from, to, new Map(fields.map(({ path, kind }) => [path, kind])));
  return fields.filter(({ path }) => changes.some(({ field }) => field === path));
}
