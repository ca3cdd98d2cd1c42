import { EntityVersion, type VersionEvent } from "../../../../entities/entity-version";
import type { State } from "../../../../entities/state";
import { VersioningError } from "../../../base/errors";
import { grouped } from "../../../base/grouped";
import { pagesOf } from "../../../base/sql/pages";
import type { CallScope } from "../../../capture/entry/scope";
import { captionOf, inWords } from "../../../model/captions";
import type { Field } from "../../../model/field";
import { type JsonValue, toJsonValue } from "../../diff/json-value";
import { readable } from "../loaded-versions";
import { idOf } from "../record";
import { loadByIds } from "../stream";
import { checkOwnVersions } from "../tenant-tables";
import { checkVisible, wantedOfVersions } from "../visibility";
import { tableOfType } from "./mentions";
import { summaryOf } from "./summary";
import { Titles, untitled } from "./titles";

/** A version for people to read. Plain JSON, whose text is not escaped. */
export interface VersionDescription {
  /** One line in English, such as `Ada changed Status of Post "Hello" from draft to live`. */
  summary: string;
  /** What made the version. */
  event: VersionEvent;
  /** `null` for a draft or a note. */
  version: number | null;
  /** In ISO 8601, in UTC. */
  createdAt: string;
  /** Shared by all versions of one transaction. */
  changesetId: string;
  /** Why the change was made. */
  comment: string | null;
  /** `type` and `id` are the version's `entityType` and `entityId`. */
  record: { type: string; id: string; title: string };
  /** Who made it; `null` for nobody. */
  actor: { type: string | null; id: string; title: string } | null;
  /** The fields that changed or, where the record appeared or went, all that are not `null`. */
  changes: ChangeDescription[];
}

/** What a version did to one field. */
export interface ChangeDescription<Value = JsonValue> {
  /** The property path. */
  field: string;
  /** The field's name for people: from `captions`, or its name in words. */
  caption: string;
  /** The value before. Dates and bigints are text, binary is base64, and a relation is its key. */
  old: Value;
  /** The value after, in the same form. */
  new: Value;
  /** For a relation whose `old` is not `null`: the title of that record or, for a many-to-many, one for each key. */
  oldTitle?: string | string[];
  /** Likewise for `new`. */
  newTitle?: string | string[];
}

export async function describe(scope: CallScope, given: unknown): Promise<VersionDescription[]> {
  if (!Array.isArray(given) || ![...(given as unknown[])].every((each) => each instanceof EntityVersion)) {
    throw new VersioningError("INVALID_ARGUMENT", "describe() takes a list of versions, such as history() gives.");
  }
  checkOwnVersions(scope, given as EntityVersion[]);
  const versions = await asStoredNow(scope, given as EntityVersion[]);
  const titles = new Titles(scope);
  await titles.load(versions);
  return versions.map((version) => descriptionOf(scope, titles, version));
}

/** Versions may have been redacted since they were loaded, or loaded in part, or by a role that sees more. */
async function asStoredNow(scope: CallScope, versions: readonly EntityVersion[]): Promise<EntityVersion[]> {
  const { catalog } = scope.runtime;
  const nameOf = (version: EntityVersion): string =>
    JSON.stringify([version.entityType, version.entityId, idOf(version)]);
  const stored = new Map<string, EntityVersion>();
  for (const [model, own] of grouped(versions, ({ entityType }) => catalog.modelOfType(entityType))) {
    for (const page of model ? pagesOf(own) : []) {
      const ids = page.map(idOf);
      await checkVisible(scope, wantedOfVersions(model!, page));
      for (const version of await loadByIds(scope, model!.store, ids)) stored.set(nameOf(version), version);
    }
  }
  // One that was pruned meanwhile must not fail the page.
  const current = versions.map((version) => stored.get(nameOf(version)) ?? version);
  for (const each of current) readable(each, ["previous", "event", "createdAt", "changesetId", "actorType", "actorId"]);
  return current;
}

/** `titles` must have loaded the version. */
export function descriptionOf(scope: CallScope, titles: Titles, of: EntityVersion): VersionDescription {
  const { event, version, changesetId, comment, entityType, entityId, actorType, actorId } = of;
  const [own, kind] = [titles.own(of), titles.kind(of)];
  const title = own ?? untitled(kind, entityId, scope.runtime.catalog.modelOfType(entityType)?.key.length);
  const actor = actorId === null ? null : { type: actorType, id: actorId, title: actorTitle(scope, titles, of) };
  const changes = changesOf(scope, titles, of).map((change) => ({
    ...change,
    old: toJsonValue(change.old),
    new: toJsonValue(change.new),
  }));
  return {
    summary: summaryOf(of, actor?.title, own ? `${kind} "${own}"` : title, changes),
    event,
    version,
    createdAt: of.createdAt.toISOString(),
    changesetId,
    comment,
    record: { type: entityType, id: entityId, title },
    actor,
    changes,
  };
}

/** A version's changes, with their values as the entity holds them. */
export function changesOf(
  { runtime: { catalog } }: CallScope,
  titles: Titles,
  version: EntityVersion,
): ChangeDescription<unknown>[] {
  // Nothing tells which fields of an entity that is no longer versioned are hidden.
  const model = catalog.modelOfType(version.entityType);
  if (!model) return [];
  const [{ state, previous }, { changes }] = [readable(version), version];
  const titleIn = (field: Field, side: State, value: unknown): string | string[] | undefined => {
    const found =
      value === null ? undefined : titles.related(version, field, side)?.map(({ title, name }) => title ?? name);
    return field.link ? found : found?.[0];
  };
  return model.fields.flatMap((field) => {
    const change = Object.hasOwn(changes, field.path) && changes[field.path];
    if (!change) return [];
    const oldTitle = titleIn(field, { ...state, ...previous }, change.old);
    const newTitle = titleIn(field, state, change.new);
    const described = { field: field.path, caption: captionOf(model, field), old: change.old, new: change.new };
    return { ...described, ...(oldTitle && { oldTitle }), ...(newTitle && { newTitle }) };
  });
}

function actorTitle({ runtime: { catalog } }: CallScope, titles: Titles, version: EntityVersion): string {
  const [type, id] = [version.actorType, version.actorId!];
  const table = type === null ? undefined : tableOfType(catalog, type);
  const kind = type === null ? "" : inWords(table?.entityName ?? type);
  return titles.actor(version) ?? untitled(kind, id, table?.recordKey.length);
}
