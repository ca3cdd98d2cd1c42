import type { EntityManager, EntitySchema, FindOptionsRelations, ObjectLiteral } from "typeorm";
import type { FieldPath } from "./field-path";
import { processWide } from "./process-wide";

/** One record of a clone, and its copy. */
export interface CloneEvent<T = ObjectLiteral> {
  /** The record that is copied. */
  source: T;
  /** In `beforeClone`, what is set on it is written. In `afterClone`, it is the stored row. */
  copy: T;
  /** False for the record that `clone()` was called with. */
  isChild: boolean;
  /** Works in the transaction that writes the copies. */
  manager: EntityManager;
}

/** Runs inside the clone's transaction. Throwing fails the whole clone. */
export type CloneHook<T = ObjectLiteral> = (event: CloneEvent<T>) => unknown;

/** Duplicates the file that a field names. */
export interface FileCopier {
  /** Makes a new file with the content of `name`, and returns what the copy's field is to hold. */
  copy(name: string, origin: { source: ObjectLiteral; field: string }): string | Promise<string>;
  /** Removes a file that `copy` made for a clone that was rolled back. */
  remove(name: string): unknown;
}

/** How `clone()` copies an entity, unless a call says otherwise. */
export interface CloneableOptions<T = ObjectLiteral> {
  /** The relations to take along, in the shape of TypeORM's find option. */
  relations?: FindOptionsRelations<T>;
  /** Fields that a copy leaves to their defaults. */
  except?: readonly FieldPath<T>[];
  /** Fields that hold the name of a file, or a list of names. */
  files?: { [Field in FieldPath<T>]?: FileCopier };
  /** Runs for each copy of this entity before it is written, and may change it. */
  beforeClone?: CloneHook<T>;
  /** Runs for each copy of this entity after it is written. */
  afterClone?: CloneHook<T>;
}

export const cloneableEntities = processWide("cloneable", () => new WeakMap<object, CloneableOptions>());

/**
 * Says once how `clone()` copies an entity, versioned or not, and the classes that extend it. Write
 * `@Cloneable<Post>({ ... })` to have the options checked against the class.
 */
export function Cloneable<T extends ObjectLiteral = ObjectLiteral>(
  options: CloneableOptions<NoInfer<T>>,
): (target: (abstract new (...parameters: never[]) => T) | EntitySchema<T>) => void {
  return (target) => {
    cloneableEntities.set(target, options as CloneableOptions);
  };
}
