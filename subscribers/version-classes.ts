import { EntityVersion } from "../entities/entity-version";

type VersionClass = new () => EntityVersion;

/** A class whose instances are those of `base`, but which TypeORM does not take to inherit its table's indexes. */
export function siblingClass(base: VersionClass, name: string): VersionClass {
  const sibling = class extends (base as new () => object) {};
  const constructor = function (): object {
    return Reflect.construct(base, [], constructor) as object;
  };
  constructor.prototype = Object.defineProperty(sibling.prototype, "constructor", { value: constructor });
  return Object.defineProperty(constructor, "name", { value: name }) as unknown as VersionClass;
}

/** For a subscriber's `listenTo()`, which TypeORM asks by `isPrototypeOf()`: the classes of all version tables. */
export const ALL_VERSION_CLASSES = Object.assign(class {}, {
  isPrototypeOf: (target: any): boolean => target === EntityVersion || target?.prototype instanceof EntityVersion,
});
