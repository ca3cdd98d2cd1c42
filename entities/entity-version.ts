import type { Changes } from "./changes";
import type { State } from "./state";
import { readerOf } from "./version-reader";

/** What made a version: a write, or the call of that name. A `baseline` is a row's state when its history began. */
export type VersionEvent =
  | "create"
  | "update"
  | "delete"
  | "softDelete"
  | "recover"
  | "baseline"
  | "snapshot"
  | "revert"
  | "branch"
  | "fork"
  | "merge"
  | "draft"
  | "redact";

/** One state of one record: a row of the version table. */
export class EntityVersion<T = unknown> {
  /** A 64-bit number as text, never reused. */
  id!: string;
  /** The name of the entity's table, or the one given to `@Versioned()`. */
  entityType!: string;
  /** The record's key as text; a composite key is a JSON array of its parts. */
  entityId!: string;
  /** 1, 2, 3… for each key; `null` for a draft and for a note, such as that of a redaction. */
  version!: number | null;
  /** What made this version. */
  event!: VersionEvent;
  /** The row after the write, by column name; for `delete`, its last state. */
  state!: State;
  /** What the changed columns held before; `null` where the row appeared or went. */
  previous!: State | null;
  /** Shared by all versions of one outermost transaction. */
  changesetId!: string;
  /** The actor's entity or type; `null` for nobody, and for an actor that is only an id. */
  actorType!: string | null;
  /** The actor's key as text; `null` for nobody. */
  actorId!: string | null;
  /** With the option `tenant`: the tenant of `state` as text, or `null` for none. */
  declare tenantKey?: string | null;
  /** Why the change was made, as its context or call said. */
  comment!: string | null;
  /** The JSON that its context or call gave it. */
  metadata!: Record<string, unknown> | null;
  /** The name by which `{ label }` selects it. */
  label!: string | null;
  /** Whether it is spared from retention, and from erasing without `force`. */
  pinned!: boolean;
  /** When `trash()` hid it; `null` if it is not trashed. */
  trashedAt!: Date | null;
  /** The `id` of the version that a revert, branch, fork, merge, draft or inherited copy came from. */
  sourceId!: string | null;
  /** True for the copies of earlier history that a branch starts with. */
  inherited!: boolean;
  /** With diff storage, the version whose full state the stored one amends. A loaded `state` is always complete. */
  baseVersion!: number | null;
  /** The version of the storage format. */
  format!: number;
  /** By the database's clock, and never before the record's previous version. */
  createdAt!: Date;

  /** The record as `findOne()` would have built it then. Relations are stubs that hold only their key. */
  toEntity(): T {
    return readerOf(this).toEntity() as T;
  }

  /** What this version changed, decoded, by property path. */
  get changes(): Changes<T> {
    return readerOf(this).changes() as Changes<T>;
  }

  /** What `JSON.stringify()` writes: its columns, and `changes`. For a response, prefer `describe()`. */
  toJSON(): object {
    const changes = readerOf(this).changesAsJson?.();
    return changes === undefined ? { ...this } : { ...this, changes };
  }
}
