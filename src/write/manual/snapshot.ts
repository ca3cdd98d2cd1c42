import type { FieldPath } from "../../../decorators/field-path";
import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { type Annotations, checkAnnotations } from "../../base/annotations";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import { masked } from "../../capture/record/policy";
import { writeVersions as recordOutcomes } from "../../capture/record/recorder";
import type { Head } from "../../model/dialect";
import { type Field, pickFields } from "../../model/field";
import { chooseFields } from "../../model/field-choice";
import type { Model } from "../../model/model";
import { noRow } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import { findVersion, needVersion } from "../../read/history/selector";
import { headStates } from "../../store/patches";
import { addLinks, readByKeys } from "../../store/table-rows";
import { setLabel, setPinned } from "../retention/marks";
import { agree } from "../rows/agreement";

/** The options of `snapshot()`. */
export interface SnapshotOptions<T = unknown> extends Annotations {
  /** Spare the version from retention. */
  pinned?: boolean;
  /** Make a version even if the latest one has this state. */
  force?: boolean;
  /** Store only these of the versioned fields. */
  only?: readonly FieldPath<T>[];
  /** Leave these fields out. */
  except?: readonly FieldPath<T>[];
  /** `select: false` columns to store all the same. */
  include?: readonly FieldPath<T>[];
}

/** Records a row as it is, whatever `auto` and `when` say. */
export async function snapshot(
  scope: CallScope,
  record: ResolvedRecord,
  options: SnapshotOptions = {},
): Promise<EntityVersion> {
  const call = "snapshot()";
  checkOptionNames(call, options, ["comment", "label", "metadata", "pinned", "force", "only", "except", "include"]);
  checkAnnotations(call, options);
  for (const name of ["pinned", "force"] as const) checkChoice(call, name, options[name], [true, false]);
  const { model, entityId } = record;
  const { store, entityType } = model;
  const fields = chosenFields(model, options);

  return transact(scope, async (work) => {
    const { db, operation } = work;
    // Called from a subscriber, it joins a save() whose own versions must come first.
    await operation.flush();
    const state = await lockState(work, record, fields);
    const stored = masked(model, state);
    const head = (await store.heads(db, entityType, [entityId])).get(entityId);
    const [asStored] = head && head.event !== "delete" ? await headStates(db, store, entityType, [head]) : [];
    const last = asStored && model.upgrade(asStored);
    const previous = last ? replaced(model, last, stored) : null;
    if (last && !options.force && isIdentical(model, last, stored)) {
      const existing = await adopt(work, record, head!, options);
      if (existing) return existing;
    }

    const { comment, metadata, label, pinned } = options;
    const intent = { event: "snapshot" as const, force: true, previous, comment, metadata, label, pinned };
    operation.intend(model, entityId, intent);
    const [written] = await recordOutcomes(operation, model, [{ entityId, before: state, after: state }]);
    // Forgets the intent, which the rest of a joined operation must not find.
    await operation.flush();
    if (written) return needVersion(work, record, written.version!);
    throw new VersioningError(
      "VERSION_NOT_FOUND",
      `No snapshot of ${model.describe(entityId)} was made: a beforeVersion hook skipped it. Let that hook pass ` +
        `versions whose event is "snapshot".`,
    );
  });
}

function chosenFields(model: Model, { only, except, include = [] }: SnapshotOptions): Field[] {
  const { table, allFields, key, options, entityName } = model;
  const paths = (fields: Field[]): string[] => fields.map(({ path }) => path);
  // What the entity's own options rule out stays out.
  const hidden = allFields.filter(({ columns }) => columns.some(({ metadata }) => !metadata.isSelect));
  const allowed = chooseFields(table, allFields, key, { ...options, include: paths([...model.fields, ...hidden]) });
  const included = pickFields(allowed, include, entityName, "include");
  const base = only === undefined ? model.fields : model.pick(only, "only");
  return chooseFields(table, allowed, key, { only: paths([...base, ...included]), except });
}

async function lockState({ db }: WriteScope, record: ResolvedRecord, fields: readonly Field[]): Promise<State> {
  const { model, entityId } = record;
  const { table } = model;
  const links = fields.flatMap(({ link }) => link ?? []);
  const columns = [
    ...new Set([...fields.flatMap((field) => field.columns), ...links.flatMap((l) => l.owner.referenced)]),
  ];
  const locking = table.dialect.lock("values");
  const [row] = await readByKeys(db, table, [model.rowOfId(entityId)], { by: model.key, columns, locking });
  // A collation may find a row under another spelling of its key, and that is another record's history.
  if (!row || !model.covers(row) || model.idOf(row) !== entityId) throw noRow(record, "take a snapshot of");
  await addLinks(db, links, [row]);
  return row;
}

/** The latest version, given the snapshot's pin and label; `null` if it is trashed or that would replace its label. */
async function adopt(
  work: WriteScope,
  record: ResolvedRecord,
  head: Head,
  { label, pinned }: SnapshotOptions,
): Promise<EntityVersion | null> {
  const latest = await findVersion(work, record, head.version);
  if (latest?.id !== head.id || (label && latest.label !== null && latest.label !== label)) return null;
  if (label) {
    latest.label = label;
    await setLabel(work, record, latest, label);
  }
  if (pinned) {
    latest.pinned = true;
    await setPinned(work, record, latest, true);
  }
  return latest;
}

/** What `last` holds in those of `state`'s keys that differ. */
function replaced(model: Model, last: State, state: State): State {
  return Object.fromEntries(
    Object.entries(last).filter(([key]) => key in state && !agree(model, key, last[key], state[key])),
  );
}

function isIdentical(model: Model, last: State, state: State): boolean {
  const keys = [last, state].map((each) => Object.keys(each).sort().join());
  return keys[0] === keys[1] && Object.keys(replaced(model, last, state)).every((key) => model.bookkeeping.has(key));
}
