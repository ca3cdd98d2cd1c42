import type { Changes } from "../../../entities/changes";
import type { FieldKind } from "../../model/field";
import { type DiffOptions, type DiffSettings, diffSettings } from "./diff-options";
import type { DiffSide, FieldChange } from "./field-change";
import { type FieldDiff, fieldDiffs } from "./field-diff";
import { formatHtml } from "./html-format";
import type { JsonPatchOperation } from "./json-patch";
import { type JsonValue, toJsonValue } from "./json-value";
import { changesIn, type Comparison, patchOf, relatedName, type RelationComparison } from "./related-records";
import { formatText } from "./text-format";

export type { FieldKind } from "../../model/field";
export { DIFF_OPTION_NAMES, type DiffOptions } from "./diff-options";
export type { DiffSide } from "./field-change";

/** A related record that came, went or changed. */
export interface RelatedDiff {
  /** The property path of the relation. */
  relation: string;
  /** Its one part, or an object of its parts; `null` for an entity in memory that has no key yet. */
  key: unknown;
  /** `added` and `removed` say that it is related on one side only. It may exist on both. */
  status: "added" | "removed" | "changed";
  /** Its own `related` has the records beyond it. */
  diff: VersionDiff;
}

/** A `VersionDiff` as JSON. */
export interface DiffJson {
  /** The label of the old side, such as `Post 7 (version 1)`. */
  from: string;
  /** The label of the new side. */
  to: string;
  /** Whether nothing differs. */
  isEmpty: boolean;
  /** The hunks of the record's own fields. */
  fields: FieldDiff[];
  /** Only where relations were compared. */
  related?: (Pick<RelatedDiff, "relation" | "status"> & { key: JsonValue; diff: DiffJson })[];
}

/** The difference between two states. Options given to a method override those that the diff was made with. */
export class VersionDiff<T = unknown> {
  /** What the old side is, such as `Post 7 (version 1)`. */
  readonly from: string;
  /** What the new side is. */
  readonly to: string;
  /** The old and new value of each field that differs, by property path. `null` also stands for an absent field. */
  readonly changes: Changes<T>;
  /** The records that differ along the `relations` that were asked for, by relation and key. */
  readonly related: RelatedDiff[];
  /** Whether no field and no related record differs. */
  readonly isEmpty: boolean;

  readonly #comparison: Comparison;
  readonly #changes: readonly FieldChange[];
  readonly #settings: DiffSettings;

  constructor(
    from: DiffSide,
    to: DiffSide,
    kinds: ReadonlyMap<string, FieldKind>,
    options?: DiffOptions,
    relations: readonly RelationComparison[] = [],
  ) {
    this.#settings = diffSettings("diff()", options);
    this.#comparison = { from, to, kinds, relations };
    this.#changes = changesIn(this.#comparison);
    this.from = from.label;
    this.to = to.label;
    this.changes = Object.fromEntries(
      this.#changes.map(({ field }) => [field, { old: valueOf(from, field), new: valueOf(to, field) }]),
    ) as Changes<T>;
    this.related = relations.flatMap(({ relation, records }) =>
      records.flatMap((record): RelatedDiff[] => {
        const { key, presence } = record;
        const diff = new VersionDiff(record.from, record.to, record.kinds, options, record.relations);
        if (presence !== "both") return [{ relation, key, status: presence, diff }];
        return diff.isEmpty ? [] : [{ relation, key, status: "changed", diff }];
      }),
    );
    this.isEmpty = this.#changes.length === 0 && this.related.length === 0;
  }

  /** A unified or context diff that is safe to print, or `""` if there is nothing to show. */
  toText(options?: DiffOptions): string {
    const settings = diffSettings("toText()", options, this.#settings);
    // Plain text cannot show marks, so it should neither pay for them nor report that they were given up.
    const fields = fieldDiffs(this.#allChanges(), settings.color ? settings : { ...settings, granularity: "line" });
    return formatText(fields, this.from, this.to, settings);
  }

  /** An HTML fragment in which all text is escaped. Style it with `diffStylesheet`. */
  toHtml(options?: DiffOptions): string {
    const settings = diffSettings("toHtml()", options, this.#settings);
    return formatHtml(fieldDiffs(this.#allChanges(), settings), this.from, this.to, settings);
  }

  /** The hunks of each changed field as plain JSON, for a renderer of your own. Their text is not escaped. */
  toHunks(options?: DiffOptions): FieldDiff[] {
    return fieldDiffs(this.#allChanges(), diffSettings("toHunks()", options, this.#settings));
  }

  /** The RFC 6902 patch that turns the old state into the new one. */
  toJsonPatch(): JsonPatchOperation[] {
    return patchOf(this.#comparison);
  }

  /** What `JSON.stringify` writes. It holds the hunks, because `changes` may hold values that JSON cannot. */
  toJSON(): DiffJson {
    const own = {
      from: this.from,
      to: this.to,
      isEmpty: this.isEmpty,
      fields: fieldDiffs(this.#changes, this.#settings),
    };
    if (this.#comparison.relations.length === 0) return own;
    const related = this.related.map(({ relation, key, status, diff }) => ({
      relation,
      key: toJsonValue(key),
      status,
      diff: diff.toJSON(),
    }));
    return { ...own, related };
  }

  /** Its own changes, and then those of each related record under that record's name. */
  #allChanges(): FieldChange[] {
    const related = this.related.flatMap(({ relation, key, diff }) =>
      diff.#allChanges().map((change) => ({ ...change, field: `${relatedName(relation, key)}.${change.field}` })),
    );
    return [...this.#changes, ...related];
  }
}

function valueOf({ values }: DiffSide, field: string): unknown {
  return (Object.hasOwn(values, field) ? values[field] : null) ?? null;
}
