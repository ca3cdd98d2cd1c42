import { withinStack } from "../../base/nesting";
import type { FieldKind } from "../../model/field";
import type { DiffSettings } from "./diff-options";
import { type FieldChange, keyChanges } from "./field-change";
import { type DiffHunk, type DiffLine, textHunks } from "./hunks";
import { jsonChanges, type JsonPath } from "./json-changes";
import { type JsonValue, toJsonValue } from "./json-value";
import { stripTags } from "./strip-tags";
import { jsonTexts, valueTexts } from "./value-text";
import { WorkBudget } from "./work-budget";

/** What changed in one field, or at one path of a JSON field. Plain JSON. */
export interface FieldDiff {
  /** The property path. That of a related record follows its relation and key, as in `lines[5].quantity`. */
  field: string;
  /** The keys and indexes that lead to the change inside a JSON field; otherwise empty. */
  path: JsonPath;
  /** Both as one text, such as `settings.tags[2]`. */
  name: string;
  /** The kind of value that the field holds. */
  kind: FieldKind;
  /** `added` and `removed` say that the field or path is absent on one side. */
  status: "added" | "removed" | "changed";
  /** Comparing in detail was too much work, so more is shown as changed than may have. */
  coarse: boolean;
  /** The changed lines, with their context. */
  hunks: DiffHunk[];
  /** For a relation: the keys that it gained and lost. */
  keys?: { added: JsonValue[]; removed: JsonValue[] };
}

export const COARSE_NOTICE = "Too large or too different to compare in detail: this diff is coarser.";

/** The model behind the text and HTML formats. It leaves out what differs only in ways that the options hide. */
export function fieldDiffs(changes: readonly FieldChange[], settings: DiffSettings): FieldDiff[] {
  const budget = new WorkBudget();

  function compared(change: FieldChange, path: JsonPath, tooManyPaths = false): FieldDiff[] {
    const [before, after] = [change.before, change.after].map((value) =>
      settings.stripTags && typeof value === "string" ? stripTags(value) : value,
    );
    if (before === after) return [];
    const texts = change.kind === "json" ? jsonTexts(before, after) : valueTexts(before, after);
    const { hunks, coarse } = textHunks(texts, settings, budget);
    return hunks.length > 0 ? [fieldDiff(change, path, hunks, coarse || tooManyPaths)] : [];
  }

  function diffsOf(change: FieldChange): FieldDiff[] {
    const { kind, before, after } = change;
    if (kind === "reference" || kind === "links") {
      const keys = keyChanges(change);
      // With no key on either side, as from absent to null, only the values themselves show the change.
      if (keys.added.length + keys.removed.length === 0) return compared(change, []).map((diff) => ({ ...diff, keys }));
      return [{ ...fieldDiff(change, [], [keysHunk(keys.removed, keys.added)], false), keys }];
    }
    if (kind !== "json" || before === undefined || after === undefined) return compared(change, []);

    const inner = jsonChanges(toJsonValue(before), toJsonValue(after), budget);
    if (!inner?.length) return compared(change, [], inner === undefined);
    return inner.flatMap(({ shownPath, before, after }) => compared({ ...change, before, after }, shownPath));
  }

  return changes.flatMap((change) => withinStack(`compare ${change.field}`, () => diffsOf(change)));
}

function fieldDiff(change: FieldChange, path: JsonPath, hunks: DiffHunk[], coarse: boolean): FieldDiff {
  const { field, kind, before, after } = change;
  const step = (key: string | number) =>
    typeof key === "string" && /^[\p{L}_$][\p{L}\p{N}_$]*$/u.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  const status = before === undefined ? "added" : after === undefined ? "removed" : "changed";
  return { field, path, name: field + path.map(step).join(""), kind, status, coarse, hunks };
}

function keysHunk(removed: JsonValue[], added: JsonValue[]): DiffHunk {
  const lines = (type: DiffLine["type"], keys: JsonValue[]) => keys.map((key) => ({ type, text: JSON.stringify(key) }));
  return {
    oldStart: 1,
    oldLines: removed.length,
    newStart: 1,
    newLines: added.length,
    lines: [...lines("removed", removed), ...lines("added", added)],
  };
}
