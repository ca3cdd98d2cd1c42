import type { State, StoredValue } from "../../entities/state";
import type { Column } from "./column";
import type { Field } from "./field";
import type { Link } from "./link";
import type { Model } from "./model";
import { keyText } from "./table";

/** A state of any age as today's columns would store it. A value that does not fit stays as it is. */
export function fittedState({ columns, links }: Model, state: State): State {
  const fitted = { ...state };
  for (const column of columns)
    if (column.name in state) fitted[column.name] = fittedOrStored(column, state[column.name]);
  for (const link of links)
    if (Array.isArray(state[link.name])) fitted[link.name] = fittedEntries(link, state[link.name]);
  return fitted;
}

/** Whether two states, which may be of different ages, both hold a field and give it the same value. */
export function sameField({ keys, columns, link }: Field, first: State, second: State): boolean {
  if (keys.some((key) => first[key] === undefined || second[key] === undefined)) return false;
  if (link) return sameLinks(link, first[link.name], second[link.name]);
  return columns.every((column) => column.same(first[column.name], second[column.name]));
}

/** Links are a set. */
export function sameLinks(link: Link, first: StoredValue, second: StoredValue): boolean {
  const [left, right] = [first, second].map(
    (list) => new Set(fittedEntries(link, list ?? []).map((entry) => keyText(link.partsOf(entry)))),
  );
  return left.size === right.size && [...left].every((key) => right.has(key));
}

function fittedEntries(link: Link, list: StoredValue): StoredValue[] {
  const { referenced } = link.target;
  return (list as StoredValue[]).map((entry) => {
    const stored = link.partsOf(entry);
    if (stored.length !== referenced.length) return entry;
    const parts = referenced.map((column, index) => fittedOrStored(column, stored[index]));
    return parts.length === 1 ? parts[0] : parts;
  });
}

function fittedOrStored(column: Column, value: StoredValue): StoredValue {
  return column.fit(value) ?? value;
}
