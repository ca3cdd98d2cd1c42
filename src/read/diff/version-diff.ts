import type { Changes } from "../../../entities/changes";
import type { FieldKind } from "../../model/field";
import { type DiffOptions, type DiffSettings, diffSettings } from "./diff-options";
import { type DiffSide, type FieldChange, fieldChanges, presentFields } from "./field-change";
import { type FieldDiff, fieldDiffs } from "./field-diff";
import { formatHtml } from "./html-format";
import { jsonPatch, type JsonPatchOperation } from "./json-patch";
import { formatText } from "./text-format";

export type { FieldKind } from "../../model/field";
export { DIFF_OPTION_NAMES, type DiffOptions } from "./diff-options";
export type { DiffSide } from "./field-change";

/** The difference between two states. Options given to a method override those that the diff was made with. */
export class VersionDiff<T = unknown> {
  /** What the old side is, such as `Post 7 (version 1)`. */
  readonly from: string;
  /** What the new side is. */
  readonly to: string;
  /** The old and new value of each field that differs, by property path. `null` also stands for an absent field. */
  readonly changes: Changes<T>;
  /** Whether no field differs. */
  readonly isEmpty: boolean;

  readonly #changes: readonly FieldChange[];
  readonly #oldFields: readonly string[];
  readonly #newFields: readonly string[];
  readonly #settings: DiffSettings;

  constructor(from: DiffSide, to: DiffSide, kinds: ReadonlyMap<string, FieldKind>, options?: DiffOptions) {
    const [before, after] = [presentFields(from), presentFields(to)];
    this.#settings = diffSettings("diff()", options);
    this.#changes = fieldChanges(before, after, kinds);
    this.#oldFields = [...before.keys()];
    this.#newFields = [...after.keys()];
    this.from = from.label;
    this.to = to.label;
    this.changes = Object.fromEntries(
      this.#changes.map(({ field }) => [field, { old: valueOf(from, field), new: valueOf(to, field) }]),
    ) as Changes<T>;
    this.isEmpty = this.#changes.length === 0;
  }

  /** A unified or context diff that is safe to print, or `""` if there is nothing to show. */
  toText(options?: DiffOptions): string {
    const settings = diffSettings("toText()", options, this.#settings);
    // Plain text cannot show marks, so it should neither pay for them nor report that they were given up.
    const fields = fieldDiffs(this.#changes, settings.color ? settings : { ...settings, granularity: "line" });
    return formatText(fields, this.from, this.to, settings);
  }

  /** An HTML fragment in which all text is escaped. Style it with `diffStylesheet`. */
  toHtml(options?: DiffOptions): string {
    const settings = diffSettings("toHtml()", options, this.#settings);
    return formatHtml(fieldDiffs(this.#changes, settings), this.from, this.to, settings);
  }

  /** The hunks of each changed field as plain JSON, for a renderer of your own. Their text is not escaped. */
  toHunks(options?: DiffOptions): FieldDiff[] {
    return fieldDiffs(this.#changes, diffSettings("toHunks()", options, this.#settings));
  }

  /** The RFC 6902 patch that turns the old state into the new one. */
  toJsonPatch(): JsonPatchOperation[] {
    return jsonPatch(this.#changes, this.#oldFields, this.#newFields);
  }

  /** What `JSON.stringify` writes. It holds the hunks, because `changes` may hold values that JSON cannot. */
  toJSON(): { from: string; to: string; isEmpty: boolean; fields: FieldDiff[] } {
    return { from: this.from, to: this.to, isEmpty: this.isEmpty, fields: this.toHunks() };
  }
}

function valueOf({ values }: DiffSide, field: string): unknown {
  return (Object.hasOwn(values, field) ? values[field] : null) ?? null;
}
