import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { sameValue } from "../../base/same-value";
import type { Connection } from "../../base/sql/connection";
import { masked } from "../../capture/record/policy";
import { type Field, partOf } from "../../model/field";
import { Reference } from "../../model/reference";
import { tenantOf } from "../../model/tenant";
import { changedFields } from "../../read/history/unsaved";
import type { DraftPart } from "../../store/draft-parts";
import { without } from "../../store/rewrite";
import { checkRequired } from "../rows/obstacles";
import { holdsDefault, unkeptFields } from "../rows/unkept";
import { entriesBeyond } from "../rows/write-rows";
import type { Unsaved } from "./unsaved-graph";

/** What a draft stores of a graph. */
export interface DraftedChanges {
  state: State;
  previous: State;
  parts: DraftPart[];
  /** The changed fields of the drafted record itself that history does not store. */
  omitted: string[];
}

/** Compares the records of a graph with their rows, and refuses the changes that could not be published. */
export async function draftedChanges(
  db: Connection,
  [root, ...related]: readonly Unsaved[],
  action: string,
): Promise<DraftedChanges> {
  const { model } = root;
  const changed = await changesOf(db, root, action);
  // A new record would be stored with nothing to tie it to this one.
  const untied = unstoredChanges(root).filter(({ keys }) => keys.some((key) => pendingKeys(root).includes(key)));
  checkStored(root, untied, action);

  const parts = new Map<Unsaved, DraftPart>();
  for (const record of related.filter((each) => each.live ?? each.isNew)) {
    const part = await partFor(db, record, action);
    if (part) parts.set(record, { ...part, place: parts.size + 1 });
  }
  for (const record of [root, ...parts.keys()].filter(({ removal }) => !removal)) {
    const place = parts.get(record)?.place ?? 0;
    for (const { relation, target } of record.pending) {
      parts.get(target)!.referrers.push({ place, relation: relation.propertyPath });
    }
  }
  return {
    state: masked(model, stateAfter(root, changed)),
    previous: masked(model, partOf(root.live!, changed)),
    parts: [...parts.values()],
    omitted: unstoredChanges(root).map(({ path }) => path),
  };
}

async function partFor(db: Connection, record: Unsaved, action: string): Promise<Omit<DraftPart, "place"> | undefined> {
  const { model, live, removal, values, path } = record;
  const { table } = model;
  const common = {
    model,
    relation: path.join("."),
    previous: null,
    referrers: [],
    tenantKey: live && tenantOf(model, live),
  };
  if (live && removal) {
    return { ...common, entityId: model.idOf(live), action: removal, state: masked(model, model.stateOf(live)) };
  }
  checkStored(record, unstoredChanges(record), action);
  const changed = await changesOf(db, record, action);
  if (!live) {
    const awaited = Object.fromEntries(pendingKeys(record).map((key) => [key, true]));
    checkRequired(table, { ...values, ...awaited }, `${action} with a new ${model.entityName}`, () => "set it first");
    const entityId = model.key.every(({ name }) => name in values) ? model.idOf(values) : undefined;
    return { ...common, entityId, action: "create", state: masked(model, model.stateOf(values)) };
  }
  if (changed.length === 0) return undefined;
  const emptied = changed
    .flatMap(({ columns }) => columns)
    .find((c) => values[c.name] === null && !c.metadata.isNullable);
  if (emptied)
    checkRequired(table, record.row, `${action} with ${nameOf(record)}`, () => "set it, or delete that record");
  // A child that has gone to another parent since, or has been soft-deleted, is a conflict too.
  const watched = [...model.key.map(({ name }) => name), ...record.belongsBy, model.deleteDate?.name];
  const kept = changed.flatMap(({ keys }) => keys);
  const rest = model.keys.filter((key) => !kept.includes(key) && !watched.includes(key));
  const state = masked(model, without(stateAfter(record, changed), rest));
  return {
    ...common,
    entityId: model.idOf(live),
    action: "update",
    state,
    previous: masked(model, partOf(live, changed)),
  };
}

/** The stored fields that a record is given other values in. */
async function changesOf(db: Connection, record: Unsaved, action: string): Promise<Field[]> {
  const { model, live, values } = record;
  const pending = pendingKeys(record);
  const differing = live
    ? await changedFields(db, model, live, record.row)
    : model.fields.filter(({ keys }) => keys.some((key) => key in values));
  const changed = model.fields.filter((each) => differing.includes(each) || each.keys.some((k) => pending.includes(k)));
  const lost = unkeptFields(model).find((field) => changed.includes(field));
  if (!lost) return changed;
  throw new VersioningError(
    "NOT_SUPPORTED",
    `Cannot ${action}: "onStore" masks ${model.entityName}.${lost.path}, so its new value could not be ` +
      `published. Save that field directly, or give it an "onRestore" hook.`,
  );
}

/** A reference to a record whose key is not known yet is left out, as any unknown value is. */
function stateAfter(record: Unsaved, changed: readonly Field[]): State {
  const { model, live, values } = record;
  const unknown = pendingKeys(record).filter((key) => !(key in values) && model.table.column(key));
  return without(model.stateOf({ ...live, ...partOf(record.row, changed) }), unknown);
}

function pendingKeys({ model, pending }: Unsaved): string[] {
  return pending.flatMap(({ relation, target }) => new Reference(model, relation, target.model.table).keys);
}

/** The fields that history does not store and that `save()` would change. */
function unstoredChanges(record: Unsaved): Field[] {
  const { model, live, values, row } = record;
  const pending = pendingKeys(record);
  return model.allFields.filter((field) => {
    const { keys, link, columns } = field;
    if (model.fields.includes(field)) return false;
    if (keys.some((key) => pending.includes(key))) return true;
    if (!keys.some((key) => key in values)) return false;
    if (link) {
      const [now, then] = [live?.[link.name], values[link.name]];
      return entriesBeyond(link, now, then).length + entriesBeyond(link, then, now).length > 0;
    }
    if (!live) return !holdsDefault(field, values);
    return columns.some((column) => {
      const [now, then] = [live[column.name], row[column.name]];
      return !column.same(now, then) && !sameValue(column.read(now), column.read(then));
    });
  });
}

function checkStored(record: Unsaved, unstored: readonly Field[], action: string): void {
  if (unstored.length === 0) return;
  throw new VersioningError(
    "NOT_SUPPORTED",
    `Cannot ${action}: history does not store ${unstored.map(({ path }) => path).join(", ")} of ${nameOf(record)}, ` +
      `so that change could not be published. Leave it undefined, and save it directly.`,
  );
}

function nameOf({ model, live }: Unsaved): string {
  return live ? model.describe(model.idOf(live)) : `a new ${model.entityName}`;
}
