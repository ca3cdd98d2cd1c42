import type { FieldPath, FieldValue } from "./field-path";

/** Which versions retention keeps. A version stays while it is within every limit that is given. */
export interface KeepOptions {
  /** How many versions a record keeps. Pinned versions do not count. */
  count?: number;
  /** How long a version is kept, in milliseconds or with a unit: `"90m"`, `"12h"`, `"30d"`, `"4w"`. */
  age?: number | `${number}${"s" | "m" | "h" | "d" | "w"}`;
  /** Always keep a record's first version. */
  first?: boolean;
  /** Prune a record whenever it gets a version. Default: true. */
  onWrite?: boolean;
}

/** A version that is about to be written. Hooks may set its last four properties. */
export interface PendingVersion<T = unknown> {
  /** The entity's name in history. */
  readonly entityType: string;
  /** The record's key, as text. */
  readonly entityId: string;
  /** What makes the version, such as `"update"`. */
  readonly event: string;
  /** The record in its new state; for a deletion, in its last. */
  readonly entity: T;
  /** The old and the new value of each changed field, by property path. */
  readonly changes: Readonly<Record<string, { old: unknown; new: unknown } | undefined>>;
  /** Who is writing; `null` for nobody. */
  readonly actor: { type: string | null; id: string } | null;
  /** The context's comment. A hook may set another. */
  comment: string | null;
  /** The context's metadata. A hook may set other metadata. */
  metadata: Record<string, unknown> | null;
  /** The version's label. A hook may set another. */
  label: string | null;
  /** Set it to spare the version from retention. */
  pinned: boolean;
}

/** Runs inside the write's transaction. Returning `false` skips the version; throwing fails the write. */
export type VersionHook<T = unknown> = (version: PendingVersion<T>) => boolean | void | Promise<boolean | void>;

/** `"increment"` gives v1, v2…; `"semantic"` gives 1.0, 1.1…, and 2.0 for a write made with `major: true`. */
export type LabelStrategy<T = unknown> =
  "increment" | "semantic" | ((lastLabel: string | null, version: PendingVersion<T>) => string | null);

/** The options that `withVersioning()` sets for all entities and `@Versioned()` overrides for one. */
export interface VersionPolicy<T = unknown> {
  /** Which writes make a version by themselves. `false` leaves only explicit calls such as `snapshot()`. */
  auto?: boolean | { create?: boolean; update?: boolean; delete?: boolean };
  /**
   * Folds an actor's edits of a record into the version of their first, for this long after it: in milliseconds, or
   * with a unit as in `"5m"`. Default, and `false`: each edit keeps a version of its own.
   */
  autosave?: KeepOptions["age"] | false;
  /** Only states for which this returns true get an automatic version. */
  when?: (entity: T) => boolean;
  /** `"diff"` stores only the columns that differ from a recent full state. Default: `"snapshot"`. */
  storage?: "snapshot" | "diff";
  /** Default, and `false`: keep everything. */
  keep?: KeepOptions | false;
  /** Labels each new version: `"increment"` (v1, v2…), `"semantic"` (1.0, 1.1…) or a function. Default: `false`. */
  labels?: LabelStrategy<T> | false;
  /** Who records versions. Default: `"subscriber"`. */
  capture?: "subscriber" | "triggers";
  /** An entity's hooks run after the global ones. */
  beforeVersion?: VersionHook<T> | VersionHook<T>[];
}

/** Functions by field. Each takes and returns the field's value as the entity holds it. */
export type FieldHooks<T, F extends string> = { [P in F]?: { hook(value: FieldValue<T, P>): unknown }["hook"] };

/** How older versions hold a field. */
export interface FormerColumn {
  /** The name that its column, or its junction table, had. Default: the present one. */
  column?: string;
  /**
   * Takes a stored value other than `null` and returns what the entity would hold today; `undefined` keeps the stored
   * value. Without `column` it is given the values of all versions, so it must tell the old from the new.
   */
  convert?(stored: unknown): unknown;
}

/** The options of `@Versioned()`. A field is named by its property path, such as `address.city`. */
export interface VersionedOptions<T = unknown, F extends string = FieldPath<T>> extends VersionPolicy<T> {
  /** The `entityType` of its versions. Default: the table's name. */
  name?: string;
  /** Version these fields and no others. */
  only?: readonly F[];
  /** Never store these fields. */
  except?: readonly F[];
  /** Fields that are stored but make no version by themselves. */
  minor?: readonly F[];
  /** `select: false` columns to store all the same. */
  include?: readonly F[];
  /** A unique, non-null column that identifies records in place of the primary key. */
  key?: F;
  /** Its field that names the tenant, where that is not the `tenant` of `withVersioning()`; `false` for none. */
  tenant?: F | false;
  /** Alters or masks a value before it is stored. Such a field is restored only through `onRestore`. */
  onStore?: FieldHooks<T, F>;
  /** Alters a stored value before it is restored. Returning `undefined` leaves the field alone. */
  onRestore?: FieldHooks<T, F>;
  /**
   * Fields whose history gets an index, such as a child's reference to its parent. `synchronize` or a migration makes it.
   * Timelines, reverts with children, `search()` and joins in `asOf()` then read only the records that they need.
   */
  indexed?: readonly F[];
  /** What people call a record: a column, or a function of the entity. Default: a field such as `title` or `name`. */
  title?: F | ((entity: T) => string | null | undefined);
  /** What people call its fields. Default: their names in words, such as `Unit price`. */
  captions?: { [P in F]?: string };
  /** The former column names and types of fields, by which their older versions are read. */
  formerly?: { [P in F]?: string | FormerColumn | readonly (string | FormerColumn)[] };
}
