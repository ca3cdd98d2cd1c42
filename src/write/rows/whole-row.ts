import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import type { Model } from "../../model/model";
import { checkRenames, restoredState } from "./restored-state";

/** The row of a version as it was, with its key, its update date and its version column. */
export function wholeRow(model: Model, version: EntityVersion, action: string): State {
  checkRenames(model, version, model.fields, {}, `${action} for ${model.describe(version.entityId)}`);
  const stamps = Object.entries(version.state).filter(([key]) => model.bookkeeping.has(key));
  return { ...model.rowOfId(version.entityId), ...Object.fromEntries(stamps), ...restoredState(model, version) };
}
