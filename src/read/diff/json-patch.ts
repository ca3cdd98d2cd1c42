import { withinStack } from "../../base/nesting";
import type { FieldChange } from "./field-change";
import { jsonChanges, type JsonPath } from "./json-changes";
import { type JsonValue, toJsonValue } from "./json-value";
import { WorkBudget } from "./work-budget";

/** An operation of an RFC 6902 patch. */
export type JsonPatchOperation =
  { op: "add" | "replace"; path: string; value: JsonValue } | { op: "remove"; path: string };

/** A patch for a document shaped like the entity, in which the field `address.city` is at `/address/city`. */
export function jsonPatch(
  changes: readonly FieldChange[],
  oldFields: Iterable<string>,
  newFields: Iterable<string>,
): JsonPatchOperation[] {
  const budget = new WorkBudget();
  const [oldEmbeddeds, newEmbeddeds] = [embeddedsOf(oldFields), embeddedsOf(newFields)];
  const created = [...newEmbeddeds].filter((embedded) => !oldEmbeddeds.has(embedded));
  const emptied = [...oldEmbeddeds].filter((embedded) => !newEmbeddeds.has(embedded)).reverse();
  const operations = (wanted: (change: FieldChange) => boolean) =>
    changes
      .filter(wanted)
      .flatMap((change) => withinStack(`compare ${change.field}`, () => fieldOperations(change, budget)));

  // Removals come first, since a name can be a field on one side and an embedded on the other.
  return [
    ...operations(({ after }) => after === undefined),
    ...emptied.map((embedded) => operation(embedded.split("."), {}, undefined)),
    ...created.map((embedded) => operation(embedded.split("."), undefined, {})),
    ...operations(({ after }) => after !== undefined),
  ];
}

function fieldOperations({ field, kind, before, after }: FieldChange, budget: WorkBudget): JsonPatchOperation[] {
  const path = field.split(".");
  const [a, b] = [before, after].map((value) => (value === undefined ? undefined : toJsonValue(value)));
  const byPath = (kind === "json" || kind === "links") && a !== undefined && b !== undefined;
  const inner = byPath ? jsonChanges(a, b, budget) : undefined;
  return inner?.map((c) => operation([...path, ...c.path], c.before, c.after)) ?? [operation(path, a, b)];
}

/** An RFC 6901 pointer. */
export function pointer(keys: JsonPath): string {
  return keys.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");
}

function operation(keys: JsonPath, before: JsonValue | undefined, after: JsonValue | undefined): JsonPatchOperation {
  const path = pointer(keys);
  if (after === undefined) return { op: "remove", path };
  return { op: before === undefined ? "add" : "replace", path, value: after };
}

/** The paths of the objects that hold these fields, each after the one that holds it. */
function embeddedsOf(fields: Iterable<string>): Set<string> {
  const embeddeds = new Set<string>();
  for (const field of fields) {
    for (let dot = field.indexOf("."); dot >= 0; dot = field.indexOf(".", dot + 1)) embeddeds.add(field.slice(0, dot));
  }
  return embeddeds;
}
