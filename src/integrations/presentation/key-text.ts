import type { ObjectLiteral } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";
import { keyText } from "../../model/table";

const WHOLE_NUMBER_TYPE = /^(tiny|small|medium|big)?int(eger|\d)?$/;

/** The `entityId` for a key as people type it: `7`, `page=1,locale=en`, or a composite one as JSON. */
export function readKey(model: Model, text: string): string {
  const { key, entityName } = model;
  const parts = key.length === 1 ? [text] : (jsonParts(key, text) ?? namedParts(key, text));
  if (!parts) {
    const form = key.map((column) => `${nameOf(column)}=…`).join(",");
    throw new VersioningError("INVALID_ARGUMENT", `"${text}" is no key of ${entityName}. Write it as ${form}`);
  }
  // Drivers would read "7up" as 7.
  const faulty = key.find((column, i) => holdsWholeNumbers(column) && !/^-?\d+$/.test(parts[i]));
  if (!faulty) return keyText(parts);
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `${entityName} has no key "${text}": its ${nameOf(faulty)} is a whole number.`,
  );
}

/** An `entityId` in the form that is easiest to read, and that `readKey` takes back. */
export function writeKey({ key }: Model, entityId: string): string {
  const parts = key.length > 1 && jsonParts(key, entityId);
  if (!parts) return entityId;
  const named = key.map((column, i) => `${nameOf(column)}=${parts[i]}`).join(",");
  return namedParts(key, named) ? named : entityId;
}

/** The key of the record `entityId` in the entity's terms. A number that SQLite's drivers would round stays text. */
export function exactKey(model: Model, entityId: string): ObjectLiteral {
  const key = model.keyOfId(entityId);
  const parts = model.key.length === 1 ? [entityId] : (JSON.parse(entityId) as string[]);
  model.key.forEach(({ metadata }, i) => {
    const value: unknown = metadata.getEntityValue(key);
    if (Number.isInteger(value) && !Number.isSafeInteger(value)) metadata.setEntityValue(key, parts[i]);
  });
  return key;
}

function jsonParts(key: readonly Column[], text: string): string[] | undefined {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch {
    return undefined;
  }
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

function holdsWholeNumbers({ metadata: { type } }: Column): boolean {
  return type === Number || WHOLE_NUMBER_TYPE.test(String(type));
}
