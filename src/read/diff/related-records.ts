import type { FieldKind } from "../../model/field";
import { type DiffSide, type FieldChange, fieldChanges, presentFields } from "./field-change";
import { jsonPatch, type JsonPatchOperation, pointer } from "./json-patch";
import { isJsonObject, type JsonObject, type JsonValue, toJsonValue } from "./json-value";

/** Two states of a record, with those of its relations. */
export interface Comparison {
  from: DiffSide;
  to: DiffSide;
  kinds: ReadonlyMap<string, FieldKind>;
  relations: readonly RelationComparison[];
}

export interface RelationComparison {
  /** The property path. */
  relation: string;
  isMany: boolean;
  /** All that it leads to on either side, changed or not, in the order of their keys. */
  records: readonly RelatedComparison[];
}

export interface RelatedComparison extends Comparison {
  key: unknown;
  presence: "added" | "removed" | "both";
}

/** Such as `lines[5]`. */
export function relatedName(relation: string, key: unknown): string {
  return `${relation}[${JSON.stringify(toJsonValue(key))}]`;
}

export function changesIn({ from, to, kinds }: Comparison): FieldChange[] {
  return fieldChanges(presentFields(from), presentFields(to), kinds);
}

/** A patch for a document in which each followed relation holds its records, a list of them in the order of their keys. */
export function patchOf(comparison: Comparison): JsonPatchOperation[] {
  const { from, to, relations } = comparison;
  const followed = relations.map(({ relation }) => relation);
  const changes = changesIn(comparison).filter(({ field }) => !followed.includes(field));
  const fieldsOf = (side: DiffSide): string[] => [...presentFields(side).keys(), ...followed];
  return [...jsonPatch(changes, fieldsOf(from), fieldsOf(to)), ...relations.flatMap(relationPatch)];
}

function relationPatch(compared: RelationComparison): JsonPatchOperation[] {
  const { relation, isMany, records } = compared;
  const start = pointer(relation.split("."));
  if (!isMany && records.some(({ presence }) => presence !== "both")) {
    return [{ op: "replace", path: start, value: newValueOf(compared) }];
  }
  let index = 0;
  return records.flatMap((record): JsonPatchOperation[] => {
    const path = isMany ? `${start}/${index}` : start;
    if (record.presence === "removed") return [{ op: "remove", path }];
    index++;
    if (record.presence === "added") return [{ op: "add", path, value: newDocumentOf(record) }];
    return patchOf(record).map((operation) => ({ ...operation, path: path + operation.path }));
  });
}

function newValueOf({ isMany, records }: RelationComparison): JsonValue {
  const documents = records.filter(({ presence }) => presence !== "removed").map(newDocumentOf);
  return isMany ? documents : (documents[0] ?? null);
}

function newDocumentOf({ to, relations }: Comparison): JsonObject {
  const document: JsonObject = {};
  const set = (path: string, value: JsonValue): void => {
    const names = path.split(".");
    let holder = document;
    for (const name of names.slice(0, -1)) {
      if (!Object.hasOwn(holder, name) || !isJsonObject(holder[name])) holder[name] = {};
      holder = holder[name];
    }
    holder[names.at(-1)!] = value;
  };
  for (const [field, value] of presentFields(to)) set(field, toJsonValue(value));
  for (const compared of relations) set(compared.relation, newValueOf(compared));
  return document;
}
