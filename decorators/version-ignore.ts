import { ignoredProperties } from "./registry";

/** Keeps a column, a relation or a whole embedded out of the history: it is never stored and makes no version. */
export function VersionIgnore(): PropertyDecorator {
  return ({ constructor }, property) => {
    const properties = ignoredProperties.get(constructor) ?? new Set();
    ignoredProperties.set(constructor, properties.add(String(property)));
  };
}
