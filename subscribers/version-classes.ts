import { EntityVersion } from "../entities/entity-version";

type VersionClass = new () => EntityVersion;

/**
 * The class of another version table. Its instances are instances of `base`, but the constructor does not extend
 * `base`: TypeORM would then give this table the indexes of that one, under the same names.
 */
export function siblingClass(base: VersionClass, name: string): VersionClass {
  const sibling = class extends (base as new () => object) {};
  const constructor = function (): object {
    return Reflect.construct(base, [], constructor) as object;
  };
  constructor.prototype = Object.defineProperty(sibling.prototype, "constructor", { value: constructor });
  return Object.defineProperty(constructor, "name", { value: name }) as unknown as VersionClass;
}

/** Stands for the classes of all version tables in `listenTo()`, whose result TypeORM tests with `isPrototypeOf()`. */
export const ALL_VERSION_CLASSES = Object.assign(class {}, {
  isPrototypeOf: (target: any): boolean => target === EntityVersion || target?.prototype instanceof EntityVersion,
});
