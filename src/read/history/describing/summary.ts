import type { EntityVersion, VersionEvent } from "../../../../entities/entity-version";
import { type JsonValue, toJsonValue } from "../../diff/json-value";
import { oneLine } from "../../diff/short-text";
import type { ChangeDescription } from "./describe";

const VERBS: Record<VersionEvent, string> = {
  create: "created",
  update: "changed",
  delete: "deleted",
  softDelete: "deleted",
  recover: "restored",
  baseline: "began the history of",
  snapshot: "took a snapshot of",
  revert: "reverted",
  branch: "branched off",
  fork: "forked off",
  merge: "merged changes into",
  draft: "drafted changes to",
  redact: "redacted the history of",
};
const NAMES_LISTED = 3;
const LONGEST_VALUE = 40;

/** One sentence on what a version did. `record` is what it calls the record. */
export function summaryOf(
  { event, previous }: EntityVersion,
  actor: string | undefined,
  record: string,
  changes: readonly ChangeDescription[],
): string {
  const isBack = event === "revert" && previous === null;
  const deed =
    event === "update" && changes.length > 0
      ? updateText(record, changes)
      : `${isBack ? VERBS.recover : (VERBS[event] ?? VERBS.update)} ${record}`;
  // A baseline is a side effect of a write, and holds what somebody else left.
  const sentence = actor && event !== "baseline" ? `${actor} ${deed}` : deed[0].toUpperCase() + deed.slice(1);
  return oneLine(sentence, Infinity);
}

function updateText(record: string, changes: readonly ChangeDescription[]): string {
  const general = `changed ${listed(changes.map(({ caption }) => caption))} of ${record}`;
  if (changes.length > 1) return general;
  const [change] = changes;
  const { caption, oldTitle, newTitle } = change;
  if (Array.isArray(oldTitle) || Array.isArray(newTitle)) {
    const steps = Object.entries(linkChanges(change)).filter(([, titles]) => titles.length > 0);
    return [general, steps.map(([verb, titles]) => `${verb} ${listed(titles)}`).join("; ")].filter(Boolean).join(": ");
  }
  const [before, after] = [oldTitle ?? briefly(change.old), newTitle ?? briefly(change.new)];
  if (change.new === null) return `cleared ${caption} of ${record}`;
  if (change.old === null && after) return `set ${caption} of ${record} to ${after}`;
  return before && after ? `${general} from ${before} to ${after}` : general;
}

/** The titles of the records that a many-to-many gained and lost. Two of them may have the same title. */
export function linkChanges(change: ChangeDescription<unknown>): Record<"added" | "removed", string[]> {
  const keysOf = (side: unknown): string[] =>
    (Array.isArray(side) ? side : []).map((key) => JSON.stringify(toJsonValue(key)));
  const [before, after] = [keysOf(change.old), keysOf(change.new)];
  const only = (titles: string | string[] = [], own: string[], others: Set<string>): string[] =>
    [titles].flat().filter((_, index) => !others.has(own[index]));
  return {
    added: only(change.newTitle, after, new Set(before)),
    removed: only(change.oldTitle, before, new Set(after)),
  };
}

/** `undefined` for a value that does not fit in a sentence. */
function briefly(value: JsonValue): string | undefined {
  const text = typeof value === "object" ? undefined : value === "" ? '""' : String(value);
  return text && text.length <= LONGEST_VALUE ? text : undefined;
}

function listed(names: readonly string[]): string {
  const [first, rest] = [names.slice(0, NAMES_LISTED), names.length - NAMES_LISTED];
  const last = rest > 0 ? `${rest} more` : first.pop();
  return first.length > 0 ? `${first.join(", ")} and ${last}` : `${last}`;
}
