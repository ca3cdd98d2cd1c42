const SHARED = Symbol.for("typeorm-versioned");

/**
 * A value that all copies of this package in a process share. They may be of different releases, so the meaning of a
 * name, and the shape of its value, can never change.
 */
export function processWide<T>(name: string, create: () => T): T {
  const values = ((globalThis as { [SHARED]?: Record<string, unknown> })[SHARED] ??= {});
  return (values[name] ??= create()) as T;
}
