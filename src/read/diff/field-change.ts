import { sameValue } from "../../base/same-value";
import type { FieldKind } from "../../model/field";
import { type JsonValue, toJsonValue } from "./json-value";

/** One of the two states that a diff compares. */
export interface DiffSide {
  /** Such as `Post 7 (version 2)`. */
  label: string;
  /** Decoded values by property path. */
  values: Readonly<Record<string, unknown>>;
  /** What to compare and print in place of some of `values`, which do not show how they differ. */
  shown?: Readonly<Record<string, unknown>>;
}

/** A field that differs. A side is `undefined` where the field is absent. */
export interface FieldChange {
  field: string;
  kind: FieldKind;
  before: unknown;
  after: unknown;
}

export function presentFields(side: Omit<DiffSide, "label">): Map<string, unknown> {
  return new Map(Object.entries({ ...side.values, ...side.shown }).filter(([, value]) => value !== undefined));
}

export function fieldChanges(
  from: ReadonlyMap<string, unknown>,
  to: ReadonlyMap<string, unknown>,
  kinds: ReadonlyMap<string, FieldKind>,
): FieldChange[] {
  return [...new Set([...from.keys(), ...to.keys()])]
    .map((field) => ({ field, kind: kinds.get(field) ?? "value", before: from.get(field), after: to.get(field) }))
    .filter((change) => {
      if (sameValue(change.before, change.after)) return false;
      if (change.kind !== "links" || !Array.isArray(change.before) || !Array.isArray(change.after)) return true;
      const { added, removed } = keyChanges(change);
      return added.length + removed.length > 0;
    });
}

/** The keys that a relation gained and lost. */
export function keyChanges({ kind, before, after }: FieldChange): { added: JsonValue[]; removed: JsonValue[] } {
  const [oldKeys, newKeys] = [before, after].map((value) => keysOf(kind, value));
  return { added: missingFrom(oldKeys, newKeys), removed: missingFrom(newKeys, oldKeys) };
}

function keysOf(kind: FieldKind, value: unknown): JsonValue[] {
  const keys: unknown[] = kind === "links" && Array.isArray(value) ? value : [value];
  return keys.map((key) => toJsonValue(key)).filter((key) => key !== null);
}

function missingFrom(known: JsonValue[], keys: JsonValue[]): JsonValue[] {
  const identity = (key: JsonValue) => (typeof key === "number" ? key : JSON.stringify(key));
  const identities = new Set(known.map(identity));
  return keys.filter((key) => !identities.has(identity(key)));
}
