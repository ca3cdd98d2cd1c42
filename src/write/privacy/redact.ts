import type { DeepPartial } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { checkOptionNames, invalidOption } from "../../base/options-check";
import { sql } from "../../base/sql/sql";
import { type CallScope, explained, transact, type WriteScope } from "../../capture/entry/scope";
import { valuesToRow } from "../../model/dehydrate";
import { type Field, pickFields } from "../../model/field";
import type { Model } from "../../model/model";
import { lockRow } from "../../read/history/live-record";
import type { ResolvedRecord } from "../../read/history/record";
import { subjectQuery } from "../../read/history/version-query";
import { rewriteVersions, without } from "../../store/rewrite";
import { putRow } from "../rows/put-row";
import { holdersOf, keepInOtherPatches } from "./holders";

export interface RedactOptions<T = unknown> {
  /** Written to the row first. A row that keeps a redacted value passes it on to its next version. */
  values?: DeepPartial<T>;
  /** For the note that `redactions()` lists. */
  comment?: string;
}

/**
 * Removes fields from a record's versions and drafts, and from the copies that branches inherited. Nothing takes their
 * place: a state that lacks a field is one that every reader and writer knows already, from added columns.
 */
export async function redact(
  scope: CallScope,
  record: ResolvedRecord,
  paths: unknown,
  options: RedactOptions = {},
): Promise<{ versions: number }> {
  checkOptionNames("redact()", options, ["values", "comment"]);
  const { model, entityId } = record;
  const { table, store, entityType } = model;
  const fields = redactable(model, paths);
  const keys = fields.flatMap((field) => field.keys).flatMap((key) => model.namesOf(key));
  const given = valuesToRow(table, model.allFields, options.values ?? {});
  if (identifying(model).some((name) => name in given)) {
    throw invalidOption("redact()", `"values" cannot change the key or the class of ${model.describe(entityId)}`);
  }

  const run = async (work: WriteScope): Promise<{ versions: number }> => {
    const { db, operation } = work;
    const live = await lockRow(work, table, model.rowOfId(entityId), model.key);
    if (live && Object.keys(given).length > 0) {
      await putRow(work, table, live, given, `redact ${model.describe(entityId)}`);
    }
    // The version of that write holds the old values too.
    await operation.flush();
    if (!live && (await subjectQuery(work, record).select("v.id").limit(1).getRawOne()) === undefined) {
      throw new VersioningError(
        "RECORD_NOT_FOUND",
        `Cannot redact ${model.describe(entityId)}: it has neither a row nor a history. Check its key.`,
      );
    }

    let versions = 0;
    for await (const holders of holdersOf(work, record)) {
      await keepInOtherPatches(work, model, holders, keys);
      versions += await rewriteVersions(
        db,
        store,
        sql`${holders.record} AND ${holders.among}`,
        ({ state, previous }) => ({
          state: without(state, keys),
          previous: previous && without(previous, keys),
        }),
      );
    }
    // It has no number: as a record's latest version, it would make a deleted record look alive.
    const { context, actor, transaction } = operation;
    const note = {
      ...({ entityType, entityId, version: null, event: "redact", state: {}, previous: null, actor } as const),
      changesetId: transaction.changesetId,
      comment: context.comment,
      metadata: { ...context.metadata, fields: fields.map((field) => field.path), versions },
    };
    await store.dialect.keepingInsertId(db, () => store.insert(db, [note], context));
    return { versions };
  };
  return transact(scope, run, options);
}

/** The notes that `redact()` left, oldest first. */
export function redactions(scope: CallScope, record: ResolvedRecord): Promise<EntityVersion[]> {
  const query = subjectQuery(scope, record).where("v.version IS NULL AND v.event = 'redact'").orderBy("v.id");
  return explained(scope, query.getMany());
}

/** Fields that are ignored today count too: older versions may hold them. */
function redactable(model: Model, paths: unknown): Field[] {
  const fields = pickFields(model.allFields, paths, model.entityName, "fields");
  if (fields.length === 0) throw invalidOption("redact()", "it needs at least one field");
  const needed = [...identifying(model), model.deleteDate?.name];
  const refused = fields.find(({ keys }) => keys.some((key) => needed.includes(key)));
  if (!refused) return fields;
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `Cannot redact ${model.entityName}.${refused.path}: its history cannot be read without it. Use purge() instead.`,
  );
}

function identifying({ table, key }: Model): string[] {
  const discriminator = table.columns.filter(({ metadata }) => metadata.isDiscriminator);
  return [...table.primary, ...key, ...discriminator].map(({ name }) => name);
}
