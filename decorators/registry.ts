import type { VersionedOptions } from "./options";
import { processWide } from "./process-wide";

export const versionedClasses = processWide("versioned", () => new WeakMap<object, VersionedOptions>());
export const ignoredProperties = processWide("ignored", () => new WeakMap<object, Set<string>>());

/** A class and its base classes, the most basic first. */
export function lineage(target: unknown): object[] {
  return typeof target === "function" && target !== Function.prototype
    ? [...lineage(Object.getPrototypeOf(target)), target]
    : [];
}

export function isIgnored(target: unknown, property: string): boolean {
  return lineage(target).some((ancestor) => ignoredProperties.get(ancestor)?.has(property));
}
