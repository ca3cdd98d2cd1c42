import { types } from "node:util";
import type { ObjectLiteral } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Column } from "../../model/column";
import { microsecondsOf } from "../../model/given-key";
import { keyOfRow } from "../../model/hydrate";
import { BYTES, JSON_VALUE, kindOf, TIMESTAMP } from "../../model/key-values";
import type { Model } from "../../model/model";
import { keyText, rowOfKeyText, type Table } from "../../model/table";

/** The `entityId` for a key as people type it: `7`, `page=1,locale=en`, or a composite one as JSON. */
export function readKey(model: Model, text: string): string {
  const { key, entityName } = model;
  const parts = key.length === 1 ? [text] : (jsonParts(key, text) ?? namedParts(key, text));
  if (!parts) {
    const form = key.map((column) => `${nameOf(column)}=…`).join(",");
    throw new VersioningError("INVALID_ARGUMENT", `"${text}" is no key of ${entityName}. Write it as ${form}`);
  }
  return keyText(parts);
}

/** An `entityId` in the form that is easiest to read, and that `readKey` takes back. */
export function writeKey({ key }: Model, entityId: string): string {
  const parts = key.length > 1 && jsonParts(key, entityId);
  if (!parts) return entityId;
  const named = key.map((column, i) => `${nameOf(column)}=${parts[i]}`).join(",");
  return namedParts(key, named) ? named : entityId;
}

/** The key of the record `entityId` in the entity's terms. A number that SQLite's drivers would round stays text. */
export function exactKey({ recordKey }: Table, entityId: string): ObjectLiteral {
  const key = keyOfRow(recordKey, rowOfKeyText(recordKey, entityId));
  const parts = recordKey.length === 1 ? [entityId] : (JSON.parse(entityId) as string[]);
  recordKey.forEach(({ metadata }, i) => {
    const value: unknown = metadata.getEntityValue(key);
    if (Number.isInteger(value) && !Number.isSafeInteger(value)) metadata.setEntityValue(key, parts[i]);
  });
  return key;
}

/** The key to hand to the repository for an `entityId` that may have been typed. Times keep their microseconds. */
export function keyFromText(model: Model, entityId: string): ObjectLiteral {
  const key: ObjectLiteral = {};
  const row = model.rowOfId(entityId);
  const parts = model.key.length === 1 ? [entityId] : (JSON.parse(entityId) as string[]);
  model.key.forEach((column, i) => {
    const { metadata, isInteger } = column;
    let value: unknown = parts[i];
    // Decoding would read "7up" as 7. Such text is passed on as it is, and the repository refuses it.
    if (!isReadable(column, parts[i])) {
      if (metadata.transformer || kindOf(column) === JSON_VALUE) {
        throw new VersioningError(
          "INVALID_ARGUMENT",
          `${model.entityName} has no key "${entityId}": its ${nameOf(column)} is ${kindOf(column).name}.`,
        );
      }
    } else if (!isInteger || metadata.transformer) value = column.decode(row[column.name]);
    if (kindOf(column) === TIMESTAMP && types.isDate(value) && !metadata.transformer) {
      value = value.toJSON()?.replace("Z", `${microsecondsOf(parts[i]) ?? "000"}Z`) ?? parts[i];
    }
    metadata.setEntityValue(key, value);
  });
  return key;
}

function isReadable(column: Column, text: string): boolean {
  const kind = kindOf(column);
  if (kind === JSON_VALUE) return parsedJson(text) !== undefined;
  return kind === BYTES
    ? /^((\\x)?([\da-f]{2})*|\{"blob":"([\da-f]{2})*"\})$/i.test(text)
    : kind.read(text) !== undefined;
}

function parsedJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function jsonParts(key: readonly Column[], text: string): string[] | undefined {
  const json = parsedJson(text);
  if (typeof json !== "object" || json === null) return undefined;
  const values: unknown[] | undefined = Array.isArray(json) ? json : inKeyOrder(key, Object.entries(json));
  // A number beyond the safe ones has been rounded, perhaps to another record's key.
  const isPart = (value: unknown): boolean =>
    typeof value === "number"
      ? Math.abs(value) <= Number.MAX_SAFE_INTEGER
      : ["string", "boolean"].includes(typeof value);
  return values?.length === key.length && values.every(isPart) ? values.map(String) : undefined;
}

/** A comma separates two parts only before the name of one, so values need no quoting. */
function namedParts(key: readonly Column[], text: string): string[] | undefined {
  const entries: [string, string][] = [];
  for (const piece of text.split(",")) {
    const [, name = "", value] = /^\s*([^=]+)=(.*)$/s.exec(piece) ?? [];
    if (key.some((column) => isNamed(column, name))) entries.push([name, value]);
    else if (entries.length > 0) entries[entries.length - 1][1] += `,${piece}`;
    else return undefined;
  }
  return inKeyOrder(key, entries);
}

function inKeyOrder<T>(key: readonly Column[], entries: [string, T][]): T[] | undefined {
  const found = key.map((column) => entries.find(([name]) => isNamed(column, name)));
  return entries.length === key.length && found.every(Boolean) ? found.map((entry) => entry![1]) : undefined;
}

function nameOf({ metadata }: Column): string {
  return metadata.propertyPath;
}

function isNamed(column: Column, name: string): boolean {
  return [nameOf(column), column.name].some((each) => each.toLowerCase() === name.toLowerCase());
}
