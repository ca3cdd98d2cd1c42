import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { VersioningError } from "../../base/errors";
import { grouped } from "../../base/grouped";
import type { WriteScope } from "../../capture/entry/scope";
import type { Field } from "../../model/field";
import type { Model } from "../../model/model";
import { Reference } from "../../model/reference";
import { otherTenant } from "../../model/tenant";
import { changedKeys } from "../../read/history/loaded-versions";
import { isOfOtherTenant, type PartAction, PARTS, readParts, type StoredPart } from "../../store/draft-parts";
import { supersededAmong } from "../../store/reuses";
import { readByKeys } from "../../store/table-rows";
import { isSoftDeleted, LiveRows } from "../rows/live-rows";
import { restoredState } from "../rows/restored-state";

/** What publishing does to one record. */
export interface Step {
  model: Model;
  /** The draft, or its part. */
  version: EntityVersion;
  /** Absent for the drafted record. */
  part?: StoredPart;
  action: PartAction;
  /** Its locked row. */
  live: State | undefined;
  /** Those that it writes, and their values. */
  fields: Field[];
  wanted: State;
  /** The new records that it is to refer to, and the members of its state that will then hold their keys. */
  pending: { reference: Reference; target: Step }[];
  awaited: Set<string>;
}

/** Locks the related records of a locked draft. Returns a step for each, after that of the drafted record. */
export async function stepsOf(
  work: WriteScope,
  model: Model,
  draft: EntityVersion,
  live: State,
  action: string,
): Promise<Step[]> {
  const { db, runtime } = work;
  // Rows are locked before their versions, as redact() and purge() lock them.
  const parts = await readParts(db, runtime.catalog, draft);
  if (parts.some((part) => isOfOtherTenant(part, work.tenant))) {
    throw otherTenant(work.tenant!, `${action}, which also changes another tenant's record`);
  }
  const rows = await lockRows(work, parts);
  const steps = new Map([[0, stepOf({ model, version: draft, action: "update", live }, action)]]);
  for (const part of await readParts(db, runtime.catalog, draft, { locking: true })) {
    const { model, version, place } = part;
    steps.set(place, stepOf({ model, version, part, action: part.action, live: rows.get(place) }, action));
  }
  for (const target of steps.values()) {
    for (const { place, relation } of target.part?.referrers ?? []) {
      const step = steps.get(place);
      const reference = step && Reference.named(step.model, relation, target.model.table);
      // A redaction takes the change out of the draft.
      if (!reference || (step.action === "update" && !reference.keys.every((key) => key in step.version.previous!)))
        continue;
      step.pending.push({ reference, target });
      for (const key of reference.keys) step.awaited.add(key);
    }
  }
  return [...steps.values()];
}

function stepOf(given: Omit<Step, "fields" | "wanted" | "pending" | "awaited">, action: string): Step {
  const { model, version } = given;
  const keys = given.action === "create" ? Object.keys(version.state) : changedKeys(version);
  const strange = keys.filter((key) => !model.keys.includes(key) && key !== PARTS);
  if (strange.length > 0) {
    throw new VersioningError(
      "SCHEMA_MISMATCH",
      `Cannot ${action}: it changes ${strange.join(", ")} of ${model.entityName}, which is no longer ` +
        `versioned. If that was renamed, declare it; otherwise save the draft's toEntity() yourself.`,
    );
  }
  const fields = model.fields.filter((field) => field.keys.some((key) => keys.includes(key)));
  return { ...given, fields, wanted: restoredState(model, version, fields), pending: [], awaited: new Set() };
}

/** The rows of parts, by place. A row that another record has taken the key of is not among them. */
async function lockRows({ db, runtime }: WriteScope, parts: readonly StoredPart[]): Promise<Map<number, State>> {
  const reader = new LiveRows(db, runtime.catalog, runtime.dialect.lock("values"));
  const rows = new Map<number, State>();
  const keyed = parts.filter(({ entityId }) => entityId !== undefined);
  for (const [model, group] of grouped(keyed, (part) => part.model)) {
    const { table, key: by } = model;
    const keys = group.map(({ entityId }) => model.rowOfId(entityId!));
    // On MySQL, locking a row that is not there would block the insert of its neighbours.
    const present = table.dialect.locksGaps ? await readByKeys(db, table, keys, { by, columns: by }) : keys;
    const found = new Map((await reader.find(table, present, by)).map((row) => [model.idOf(row), row]));
    const versions = group.filter(({ action }) => action !== "create").map(({ version }) => version);
    const superseded = await supersededAmong(db, model, versions);
    for (const { place, entityId, version, action } of group) {
      const row = found.get(entityId!);
      if (row && !superseded.has(version) && !(action === "softDelete" && isSoftDeleted(table, row)))
        rows.set(place, row);
    }
  }
  return rows;
}
