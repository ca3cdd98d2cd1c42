import type { DeepPartial, FindOptionsRelations, ObjectLiteral } from "typeorm";
import type { FieldPath } from "../../../decorators/field-path";
import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { DataLossError } from "../../base/data-loss";
import { checkChoice, checkCount, checkOptionNames, invalidOption } from "../../base/options-check";
import { type Connection, connectionThrough } from "../../base/sql/connection";
import { type CallScope, reading, transact, type WriteScope } from "../../capture/entry/scope";
import type { Intent } from "../../capture/record/operation";
import { valuesToRow } from "../../model/dehydrate";
import { loadRecord, lockRecord } from "../../read/history/live-record";
import { keyTaken, type ResolvedRecord } from "../../read/history/record";
import { joinsOf } from "../../read/history/related/joins";
import { findVersion, type VersionSelector } from "../../read/history/selector";
import { differing, sameStored } from "../../store/patches";
import { addLinks, readByKeys } from "../../store/table-rows";
import { seenBy } from "../../store/tenant-scope";
import { discardLater } from "../retention/erase";
import { checkFit } from "../rows/check-fit";
import { checkLosses, type Consequences, consequencesOf, OR_FORCE } from "../rows/consequences";
import { passValues } from "../rows/obstacles";
import { putRow } from "../rows/put-row";
import { Planner } from "../../model/relation-plan";
import { checkRenames, restoredState } from "../rows/restored-state";
import { checkSameTargets } from "../rows/reused-keys";
import type { Rewrite } from "../rows/vacate";
import { deletedWith, type Returning, type Undelete } from "./deleted-with";
import { checkLatest } from "./if-version";
import { checkPastPlan } from "./past-rows";
import { entityAfter, entityAfterDraft } from "./preview-related";
import { familyChanges, type FamilyRevert, revertFamily, undeleteFamily } from "./revert-children";
import { watchRevert } from "./unrecorded";
import { childVersions, isUnrecordedAt, versionToRestore } from "./version-to-restore";

/** The options of `preview()`, which `revert()` takes too. */
export interface PreviewOptions<T = unknown> {
  /** Restore only these fields. */
  fields?: readonly FieldPath<T>[];
  /** Written over the restored state. */
  values?: DeepPartial<T>;
  /** Children to restore, re-create or remove as they were then, in the shape of TypeORM's find option. */
  relations?: FindOptionsRelations<T>;
  /** Clears the record's delete date, and brings back the records that refer to it and were deleted with it. */
  undelete?: boolean;
  /** Go on even where the revert destroys what history cannot bring back. */
  force?: boolean;
}

/** The options of `revert()`. */
export interface RevertOptions<T = unknown> extends PreviewOptions<T> {
  /** The comment of the new version. */
  comment?: string;
  /** `false` writes the row and makes no version. */
  record?: boolean;
  /** Erases the record's versions after the one reverted to. */
  discardLater?: boolean;
  /** Fails with `CONFLICT` unless the record's latest version has this number. */
  ifVersion?: number;
}

type Options = Omit<RevertOptions, "fields"> & { fields?: readonly string[] };

export async function revert(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  options: Options = {},
): Promise<ObjectLiteral> {
  checkOptionNames("revert()", options, [
    "fields",
    "values",
    "relations",
    "comment",
    "record",
    "discardLater",
    "force",
    "ifVersion",
    "undelete",
  ]);
  checkCount("revert()", "ifVersion", options.ifVersion, 1);
  for (const name of ["record", "discardLater", "force"] as const)
    checkChoice("revert()", name, options[name], [true, false]);
  checkUndelete("revert()", options);
  const { model, entityId } = record;
  const plan = new Planner(scope.runtime.catalog).plan(model.metadata, options.relations);
  checkPastPlan(plan, "revert");
  return transact(
    scope,
    async (work) => {
      const { record: locked, live } = await lockRecord(work, record);
      if (options.ifVersion !== undefined && !locked.superseded) {
        await checkLatest(work, locked, options.ifVersion, live !== undefined);
      }
      const withChildren = plan.steps.length > 0;
      const version = await targetOf(work, record, selector, { withChildren, hasRow: live !== undefined });
      const action = actionOf(record, version);
      if (locked.superseded) throw keyTaken(record, action);
      const wanted = version ? await rowToWrite(work, record, version, live, options) : givenRow(record, options);
      if (version) await checkOldReferences(work.db, record, version, differing(wanted, live ?? {}), options);
      const intent: Intent = { event: "revert", skip: options.record === false };
      for (const { name } of plan.unlinked) delete wanted[name];
      const versionsThen = withChildren && (await childVersions(work, record, selector, version, action));
      const revived: Undelete["revived"] = (...child) => rowToWrite(work, ...child, undefined, {});
      const returning = options.undelete
        ? await deletedWith(work, work.db, { record, live, action, revived }, work.runtime.dialect.lock("values"))
        : [];
      if (version && options.discardLater) await discardLater(work, record, version);
      const announceIfUnrecorded = version && (await watchRevert(work, record, version));
      let childChanged = false;
      if (versionsThen) {
        const wantedOf: FamilyRevert["wantedOf"] = (...child) => rowToWrite(work, ...child, {});
        const family = { record, version, live, wanted, plan, versionsThen, intent, wantedOf };
        childChanged = await revertFamily(work, { ...family, action, force: options.force });
      } else if (returning.length > 0) {
        const own = { table: model.table, live, wanted: differing(wanted, live ?? {}) };
        await undeleteFamily(work, own, returning, { intent, action, force: options.force });
      } else {
        await checkLosses(work, [{ table: model.table, live, wanted }], { action, force: options.force });
        await putRow(work, model.table, live, wanted, action);
      }
      // Even an unchanged record gets a version where that marks the moment of its children's revert, or where the
      // version that is now its latest may differ from its row. One without history gets none, which would hide what
      // it was before.
      const needsVersion = childChanged || Boolean(options.discardLater && (options.fields ?? options.values));
      const force = version !== undefined && needsVersion && work.runtime.records(work.operation.context);
      if (force && live) await work.operation.touched(model).noteBefore([live], false);
      work.operation.intend(model, entityId, { ...intent, sourceId: version?.id, force });
      await announceIfUnrecorded?.();
      return (await loadRecord(work, record))!;
    },
    options,
  );
}

/** The entity that `revert` would leave, and what it would do to other rows. Nothing is written or locked. */
export async function preview(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  options: Options = {},
): Promise<{ entity: ObjectLiteral; consequences: Consequences; returning: Returning[] }> {
  checkOptionNames("preview()", options, ["fields", "values", "relations", "force", "undelete"]);
  checkUndelete("preview()", options);
  checkChoice("preview()", "force", options.force, [true, false]);
  const { model, entityId } = record;
  const { table } = model;
  const { runtime } = scope;
  const plan = new Planner(runtime.catalog).plan(model.metadata, options.relations);
  checkPastPlan(plan, "revert");
  const joins = joinsOf(runtime.catalog, "preview()", model, options.relations, "skip");
  const columns = table.columns.filter((column) => column.metadata.isSelect || model.columns.includes(column));
  const [live] = await reading(scope, async (db) => {
    const rows = await readByKeys(db, table, [model.rowOfId(entityId)], { by: model.key, columns });
    await addLinks(db, model.links, rows);
    return rows;
  });
  const version = await targetOf(scope, record, selector, {
    withChildren: plan.steps.length > 0,
    hasRow: live !== undefined,
  });
  const action = actionOf(record, version);
  if (record.superseded) throw keyTaken(record, action);
  const wanted = version ? await revertedRow(scope, record, version, live, options) : givenRow(record, options);
  if (version)
    await reading(scope, (db) => checkOldReferences(db, record, version, differing(wanted, live ?? {}), options));
  for (const { name } of plan.unlinked) delete wanted[name];

  // Versions are loaded through the scope meanwhile, so no connection is held between statements.
  const work = {
    db: seenBy(
      connectionThrough((statement) => reading(scope, (db) => db.query(statement))),
      scope.tenant,
    ),
    runtime,
  };
  const rewrites: Rewrite[] = [{ table, live, wanted }];
  const hidden: Rewrite[] = [];
  const isDraft = version?.event === "draft";
  if (plan.steps.length > 0 && !isDraft) {
    const versionsThen = await childVersions(scope, record, selector, version, action);
    const wantedOf: FamilyRevert["wantedOf"] = (...child) => revertedRow(scope, ...child, {});
    const family = await familyChanges(work, { record, version, live, wanted, plan, versionsThen, action, wantedOf });
    for (const child of family.children) rewrites.push(child);
    for (const each of family.toSoftDelete) hidden.push({ table: each.table, live: each.row });
  }
  const revived: Undelete["revived"] = (...child) => revertedRow(scope, ...child, undefined, {});
  const returning = options.undelete ? await deletedWith(scope, work.db, { record, live, action, revived }) : [];
  for (const each of returning) rewrites.push({ ...each, table: each.model.table });
  const consequences = await consequencesOf(work, rewrites, { locks: false });
  if (consequences.losses.length > 0 && !options.force) throw new DataLossError(action, consequences.losses, OR_FORCE);
  const row = { ...live, ...wanted };
  const entity = isDraft
    ? await entityAfterDraft(scope, model, row, joins, version)
    : await entityAfter(scope, model, row, joins, [...rewrites, ...hidden]);
  return { entity, consequences, returning };
}

function checkUndelete(call: string, { undelete, relations }: Options): void {
  checkChoice(call, "undelete", undelete, [true, false]);
  if (undelete && relations)
    throw invalidOption(call, `"undelete" finds the children itself, so leave out "relations"`);
}

/** `undefined` for a row that has no history, whose children can go back to a changeset all the same. */
async function targetOf(
  scope: CallScope | WriteScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  { withChildren, hasRow }: { withChildren: boolean; hasRow: boolean },
): Promise<EntityVersion | undefined> {
  if (withChildren && hasRow && (await isUnrecordedAt(scope, record, selector))) return undefined;
  return versionToRestore(scope, record, selector, { withChildren });
}

/** What the caller writes over the restored state. */
function givenRow({ model, entityId }: ResolvedRecord, options: Options): State {
  const given = valuesToRow(model.table, model.allFields, options.values ?? {});
  const key = model.rowOfId(entityId);
  if (model.key.some(({ name }) => name in given && !sameStored(given[name], key[name]))) {
    throw invalidOption(
      "revert()",
      `"values" cannot change the key of ${model.describe(entityId)}. Use fork() for that`,
    );
  }
  return options.undelete && model.deleteDate ? { [model.deleteDate.name]: null, ...given } : given;
}

/** `revertedRow`, refused if today's table does not take one of its old values. */
async function rowToWrite(...given: Parameters<typeof revertedRow>): Promise<State> {
  const [scope, record, version, live] = given;
  const row = await revertedRow(...given);
  const last = !live && (await findVersion(scope, record, "latest", true));
  for (const source of last ? [version, last] : [version]) {
    checkFit(record.model, { version: source, row, live, action: actionOf(record, version), remedy: passValues });
  }
  return row;
}

async function revertedRow(
  scope: CallScope,
  record: ResolvedRecord,
  version: EntityVersion,
  live: State | undefined,
  options: Options,
): Promise<State> {
  const { model, entityId } = record;
  const { table } = model;
  const fields = options.fields ? model.pick(options.fields, "fields") : model.fields;
  const given = givenRow(record, options);
  const key = model.rowOfId(entityId);
  checkRenames(model, version, fields, given, actionOf(record, version));
  const restored = restoredState(model, version, fields);
  if (live) {
    for (const { name } of [...table.primary, ...model.key]) delete restored[name];
    return { ...restored, ...given };
  }

  // What this version does not give, a deleted record takes from its last one.
  const last = (await findVersion(scope, record, "latest", true)) ?? version;
  const revived = { ...restoredState(model, last), ...restored, ...key };
  for (const { name } of model.columns.filter((column) => column.metadata.isVersion)) {
    if (last.state[name] !== undefined) revived[name] = Number(last.state[name]) + 1;
  }
  return { ...revived, ...given };
}

/** The caller's own `values` mean the records of today. */
function checkOldReferences(
  db: Connection,
  record: ResolvedRecord,
  version: EntityVersion,
  changes: State,
  options: Options,
): Promise<void> {
  const { model } = record;
  const values = differing(changes, valuesToRow(model.table, model.allFields, options.values ?? {}));
  return checkSameTargets(db, [{ model, version, values }], actionOf(record, version), passValues);
}

function actionOf({ model, entityId }: ResolvedRecord, target: EntityVersion | undefined): string {
  if (!target) return `revert the children of ${model.describe(entityId)}`;
  const { version } = target;
  return `revert ${model.describe(entityId)} to ${version === null ? "a draft" : `version ${version}`}`;
}
