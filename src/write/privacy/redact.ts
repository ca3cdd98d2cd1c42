import type { DeepPartial, ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames, invalidOption } from "../../base/options-check";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, explained, type WriteScope } from "../../capture/entry/scope";
import { toRow, valuesToRow } from "../../model/dehydrate";
import { pickFields } from "../../model/field";
import { checkHasTenants, tenantOf } from "../../model/tenant";
import { lockRecord } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import { andWhere, listedQuery, subjectQuery } from "../../read/history/version-query";
import { byIds, inSpan, positionOf } from "../../store/reuses";
import { rewriteVersions, without } from "../../store/rewrite";
import { checkFormerNames, type UnclaimedOptions } from "../retention/former-names";
import type { KnownLifetime, Lifetime } from "../retention/lifetimes";
import { followMoves } from "../retention/moved-history";
import { transactSeeingAll } from "../retention/seeing-all";
import { putRow } from "../rows/put-row";
import { holdersOf, separatePatches } from "./holders";
import { counterparts, identifying, redactedFields, storedKeys } from "./redacted-keys";

/** The options of `redact()`. */
export interface RedactOptions<T = unknown> extends UnclaimedOptions {
  /** Written to the row first. A row that keeps a redacted value passes it on to its next version. */
  values?: DeepPartial<T>;
  /** For the note that `redactions()` lists. */
  comment?: string;
}

/**
 * Removes fields from a record's versions and drafts, under each key that it had, and from the copies that branches
 * inherited. Nothing takes their place: every reader and writer knows states that lack a field, from added columns.
 */
export async function redact(
  scope: CallScope,
  record: ResolvedRecord,
  paths: unknown,
  options: RedactOptions = {},
): Promise<{ versions: number }> {
  checkOptionNames("redact()", options, ["values", "comment", "ignoreUnclaimed"]);
  checkChoice("redact()", "ignoreUnclaimed", options.ignoreUnclaimed, [true, false]);
  const { model, entityId } = record;
  const { table, store, entityType } = model;
  checkHasTenants(scope.tenant, table, "redact");
  // Fields that are ignored today count too: older versions may hold them.
  const named = pickFields(model.allFields, paths, model.entityName, "fields");
  if (named.length === 0) throw invalidOption("redact()", "it needs at least one field");
  const fields = redactedFields(model, named);
  const given = valuesToRow(table, model.allFields, options.values ?? {});
  if (identifying(model).some((name) => name in given)) {
    throw invalidOption("redact()", `"values" cannot change the key or the class of ${model.describe(entityId)}`);
  }

  const run = async (work: WriteScope): Promise<{ versions: number }> => {
    const { db, operation } = work;
    const {
      live,
      record: { span },
    } = await lockRecord(work, record);
    if (live && Object.keys(given).length > 0) {
      await putRow(work, table, live, given, `redact ${model.describe(entityId)}`);
    }
    const { own, others } = await followMoves(work, { entityType, entityId, span }, { locking: true });
    const elsewhere = [...own.filter((each) => each.store !== store), ...others];
    if (!options.ignoreUnclaimed)
      await checkFormerNames(work, [record, ...others], `redact ${model.describe(entityId)}`);
    const movedOn = live ? undefined : others.find(({ isLive }) => isLive);
    if (movedOn && options.values) await overwriteMoved(work, movedOn, options.values);
    // The version of that write holds the old values too.
    await operation.flush();
    if (
      !(live && (work.tenant === undefined || tenantOf(model, live) === work.tenant)) &&
      (elsewhere.length === 0 || work.tenant !== undefined) &&
      (await subjectQuery(work, record).select("v.id").limit(1).getRawOne()) === undefined
    ) {
      throw new VersioningError(
        "RECORD_NOT_FOUND",
        `Cannot redact ${model.describe(entityId)}: it has neither a row nor a history. Check its key.`,
      );
    }

    const [known, keys] = [[...fields], storedKeys(model, fields)];
    let versions = await removeKeys(work, { entityType, entityId, store, model, ...span }, keys);
    for (const lifetime of elsewhere) {
      // Each move may have changed the name of the column or of the property.
      const theirs = lifetime.model ? redactedFields(lifetime.model, counterparts(lifetime.model, known, keys)) : [];
      known.push(...theirs);
      if (lifetime.model) keys.push(...storedKeys(lifetime.model, theirs));
      versions += await removeKeys(work, lifetime, keys);
    }
    // It has no number: as a record's latest version, it would make a deleted record look alive.
    const { context, actor, transaction } = operation;
    const note = {
      ...({ entityType, entityId, version: null, event: "redact", state: {}, previous: null, actor } as const),
      changesetId: transaction.changesetId,
      tenantKey: work.tenant ?? (live ? tenantOf(model, live) : await lastTenant(work, record)),
      comment: context.comment,
      // By its own id, the note would belong to the record that has the key now.
      sourceId: span?.until && own.find((each) => each.store === store)?.milestones[0].id,
      metadata: { ...context.metadata, fields: fields.map((field) => field.path), versions },
    };
    await store.dialect.keepingInsertId(operation.db, () => store.insert(db, [note], context));
    return { versions };
  };
  return transactSeeingAll(scope, `redact ${model.describe(entityId)}`, run, options);
}

/** The notes that `redact()` left, oldest first. */
export function redactions(scope: CallScope, record: ResolvedRecord): Promise<EntityVersion[]> {
  const query = subjectQuery(scope, { ...record, span: undefined }).where("v.version IS NULL AND v.event = 'redact'");
  const { span, model } = record;
  const isOwn = (alias: string): Sql => inSpan(span, positionOf(model.store, alias));
  const hasOwnSource = sql`COALESCE((SELECT ${isOwn("source")} FROM ${model.store.sql} source WHERE source.id = v.source_id),
    ${inSpan(byIds(span), raw("v.source_id"))})`;
  andWhere(query, sql`CASE WHEN v.source_id IS NULL THEN ${isOwn("v")} ELSE ${hasOwnSource} END`);
  return explained(scope, query.orderBy("v.id").getMany());
}

async function lastTenant(scope: CallScope, record: ResolvedRecord): Promise<string | null> {
  if (!record.model.table.tenant) return null;
  const query = listedQuery(scope, record, true).select(["v.id", "v.tenantKey"]).orderBy("v.version", "DESC").limit(1);
  return (await query.getOne())?.tenantKey ?? null;
}

async function removeKeys(work: WriteScope, lifetime: Lifetime, keys: string[]): Promise<number> {
  let versions = 0;
  for await (const holders of holdersOf(work, lifetime)) {
    await separatePatches(work, lifetime, holders, keys);
    const rows = sql`${holders.record} AND ${holders.among}`;
    versions += await rewriteVersions(work.db, lifetime.store, rows, ({ state, previous }) => ({
      state: without(state, keys),
      previous: previous && without(previous, keys),
    }));
  }
  return versions;
}

/** Writes `values` to the row that a record has been moved to, as far as that has their fields. */
async function overwriteMoved(
  work: WriteScope,
  { model, entityId }: KnownLifetime,
  values: ObjectLiteral,
): Promise<void> {
  const live = model && (await lockRecord(work, { model, entityId })).live;
  if (!live) return;
  const given = without(toRow(model.table, model.allFields, values), identifying(model));
  await putRow(work, model.table, live, given, `redact ${model.describe(entityId)}`);
}
