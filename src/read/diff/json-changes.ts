import { alignSequences, type Replacement } from "./align-sequences";
import { isJsonObject, type JsonValue } from "./json-value";
import type { WorkBudget } from "./work-budget";

export type JsonPath = (string | number)[];

/** One difference inside a JSON value. A side is `undefined` where it has nothing at that path. */
export interface JsonChange {
  /** Valid once the changes before this one have been made, as a JSON patch needs. */
  path: JsonPath;
  /** The same place for a reader: an element that is removed keeps the index that it had. */
  shownPath: JsonPath;
  before: JsonValue | undefined;
  after: JsonValue | undefined;
}

const COST_OF_A_PATH = 100;

/** The differences between two JSON values, path by path, or `undefined` if there are too many to list. */
export function jsonChanges(before: JsonValue, after: JsonValue, budget: WorkBudget): JsonChange[] | undefined {
  const changes: JsonChange[] = [];
  const path: JsonPath = [];
  const limit = budget.jsonPaths.share;
  let cost = 0;

  function compare(a: JsonValue | undefined, b: JsonValue | undefined, oldIndex?: number): void {
    if (a === b || cost > limit) return;
    if (Array.isArray(a) && Array.isArray(b)) return compareArrays(a, b);
    if (isJsonObject(a) && isJsonObject(b)) {
      for (const key of Object.keys(a)) descend(key, a[key], Object.hasOwn(b, key) ? b[key] : undefined);
      for (const key of Object.keys(b)) if (!Object.hasOwn(a, key)) descend(key, undefined, b[key]);
      return;
    }
    cost += COST_OF_A_PATH + path.join("/").length;
    const shownPath = oldIndex === undefined ? [...path] : path.with(-1, oldIndex);
    changes.push({ path: [...path], shownPath, before: a, after: b });
  }

  function compareArrays(a: JsonValue[], b: JsonValue[]): void {
    for (const { oldStart, oldEnd, newStart, newEnd } of alignElements(a, b, budget)) {
      const paired = Math.min(oldEnd - oldStart, newEnd - newStart);
      for (let i = 0; i < paired; i++) descend(newStart + i, a[oldStart + i], b[newStart + i]);
      for (let i = oldStart + paired; i < oldEnd; i++) descend(newEnd, a[i], undefined, i);
      for (let i = newStart + paired; i < newEnd; i++) descend(i, undefined, b[i]);
    }
  }

  function descend(key: string | number, a: JsonValue | undefined, b: JsonValue | undefined, oldIndex?: number): void {
    path.push(key);
    compare(a, b, oldIndex);
    path.pop();
  }

  compare(before, after);
  budget.jsonPaths.spend(cost);
  return cost > limit ? undefined : changes;
}

/** Aligned, an element put in front is one change. Paired by index, it is still right but changes every element. */
function alignElements(before: JsonValue[], after: JsonValue[], budget: WorkBudget): Replacement[] {
  if (budget.jsonText.share === 0) return [{ oldStart: 0, oldEnd: before.length, newStart: 0, newEnd: after.length }];
  const serialise = (element: JsonValue) => {
    const text = JSON.stringify(element);
    budget.jsonText.spend(text.length);
    return text;
  };
  return alignSequences(before.map(serialise), after.map(serialise), budget.lineSteps).replacements;
}
