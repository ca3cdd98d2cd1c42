import type { FieldPath } from "./field-path";
import type { VersionedOptions } from "./options";
import { versionedClasses } from "./registry";

type HasFields<E, F> = string extends F
  ? unknown
  : [F] extends [FieldPath<E>]
    ? unknown
    : { "is not a field of this entity": Exclude<F, FieldPath<E>> };

/**
 * Keeps the history of an entity and of the classes that extend it. Field names in the options are checked against
 * the class; write `@Versioned<Post>({ ... })` to type the callbacks too.
 */
export function Versioned<T = unknown, F extends string = FieldPath<T>>(
  options: VersionedOptions<T, F> = {},
): <E extends T & object>(target: (abstract new (...parameters: never[]) => E) & HasFields<E, F>) => void {
  return (target) => {
    versionedClasses.set(target, options as VersionedOptions);
  };
}
