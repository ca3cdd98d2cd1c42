import type { VersionEvent } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { MAX_KEY_LENGTH, MAX_NAME_LENGTH } from "../../../entities/version-schema";
import { type Annotations, checkAnnotations, checkText } from "../../base/annotations";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import type { Runtime } from "../../capture/runtime/runtime";
import { tenantOf } from "../../model/tenant";
import { checkFormat, type VersionStore } from "../../model/version-store";
import { UUID } from "../../read/history/when";
import { isInternalNote } from "../../store/notes";
import { MAX_VERSION } from "../../store/numbers";
import { without } from "../../store/rewrite";
import { type Incoming, instantOf, isObject } from "./incoming";
import { badInput } from "./json-values";

const NUMBERED = "create update delete softDelete recover baseline snapshot revert branch fork merge".split(" ");
const STANDARD = new Set([
  ..."id entityType entityId version event state previous changesetId actorType actorId tenantKey comment".split(" "),
  ..."metadata label pinned trashedAt sourceId inherited baseVersion format createdAt".split(" "),
]);
/** What a line may have besides its columns. */
const ADDED = ["changes", "changesetSize", "versionTable"];

/** The columns that the user has added to a version table. */
export function ownColumns({ metadata }: VersionStore): ColumnMetadata[] {
  return metadata.columns.filter(({ propertyName }) => !STANDARD.has(propertyName));
}

/** Checks a line of `export`. */
export function readLine({ catalog, stores }: Runtime, place: string, line: Record<string, unknown>): Incoming {
  const need = <T>(name: string, kind: string, read: (value: unknown) => T | undefined): T => {
    const value = read(line[name]);
    if (value === undefined) throw badInput(place, `needs ${kind} as its "${name}"`);
    return value;
  };
  const optional = <T>(name: string, kind: string, read: (value: unknown) => T | undefined): T | null =>
    (line[name] ?? null) === null ? null : need(name, kind, read);
  const text = (name: string, limit: number) => (value: unknown) => {
    checkText(place, name, value, limit);
    return typeof value === "string" ? value : undefined;
  };

  checkFormat(optional("format", "a number", count) ?? 1);
  const entityType = need("entityType", "a text", text("entityType", MAX_NAME_LENGTH));
  const model = catalog.modelOfType(entityType);
  const store = model?.store ?? stores.find(({ metadata }) => metadata.tableName === line.versionTable) ?? stores[0];
  const event = need("event", "the event of a version", (value) => {
    const event = String(value);
    return [...NUMBERED, "draft", "redact"].includes(event) || isInternalNote({ event }) ? event : undefined;
  });
  const own = ownColumns(store);
  for (const [name, value] of Object.entries(line)) {
    if (value === null || STANDARD.has(name) || ADDED.includes(name)) continue;
    if (own.some(({ propertyName }) => propertyName === name)) continue;
    throw badInput(place, `has "${name}", for which ${store.metadata.tableName} has no column`);
  }
  const { comment = null, metadata = null, label = null } = line as Annotations;
  checkAnnotations(place, { comment, metadata, label });
  const hidden = model?.hiddenIn(event as VersionEvent) ?? [];
  const stored = (value: unknown): State | undefined =>
    isObject(value) ? without(model?.upgrade(value as State) ?? (value as State), hidden) : undefined;
  const state = need("state", "an object", stored);
  const previous = optional("previous", "an object", stored);
  // A draft is of the tenant that its row has, and not of one that it would give it.
  const owned = NUMBERED.includes(event) ? state : { ...state, ...previous };
  const actorId = optional("actorId", "a text", text("actorId", MAX_KEY_LENGTH));
  const actorType = optional("actorType", "a text", text("actorType", MAX_NAME_LENGTH));
  const tenantKey = optional("tenantKey", "a text", text("tenantKey", MAX_KEY_LENGTH));

  return {
    ...{ place, store, model, entityType, event, state, comment, metadata, label },
    entityId: need("entityId", "a text", text("entityId", MAX_KEY_LENGTH)),
    line: {
      id: need("id", "a whole number", id),
      version: NUMBERED.includes(event) ? need("version", "a number from 1 on", count) : null,
      sourceId: optional("sourceId", "a whole number", (value) => (value === "0" ? value : id(value))),
      inherited: optional("inherited", "true or false", flag) ?? false,
      changesetSize: line.changesetSize === undefined ? undefined : optional("changesetSize", "a number", count),
    },
    previous,
    createdAt: need("createdAt", "an ISO 8601 time with its zone", instantOf),
    trashedAt: optional("trashedAt", "an ISO 8601 time with its zone", instantOf),
    changesetId: need("changesetId", "a UUID", (value) =>
      typeof value === "string" && UUID.test(value) ? value.toLowerCase() : undefined,
    ),
    actor: actorId === null ? null : { type: actorType, id: actorId },
    pinned: optional("pinned", "true or false", flag) ?? false,
    tenantKey: tenantKey ?? (model ? tenantOf(model, owned) : null),
    own: new Map(
      own.filter((each) => each.propertyName in line).map((each) => [each, revived(each, line[each.propertyName])]),
    ),
  };
}

function count(value: unknown): number | undefined {
  return Number.isInteger(value) && Number(value) >= 1 && Number(value) <= MAX_VERSION ? Number(value) : undefined;
}

function id(value: unknown): string | undefined {
  return (typeof value === "string" || Number.isSafeInteger(value)) && /^[1-9]\d{0,17}$/.test(String(value))
    ? String(value)
    : undefined;
}

function flag(value: unknown): boolean | undefined {
  return typeof value === "boolean" ? value : undefined;
}

/** What `JSON.stringify()` made of a Date or a Buffer, as that again. */
function revived({ type }: ColumnMetadata, value: unknown): unknown {
  if (type === Date || /^(timestamp|datetime)/.test(String(type))) return instantOf(value) ?? value;
  const isBuffer = !/json/.test(String(type)) && isObject(value) && value.type === "Buffer";
  return isBuffer ? Buffer.from(value.data as number[]) : value;
}
