/** `null` stands for a side on which the record or the field did not exist. */
export interface Change<V = unknown> {
  /** The value before; `null` where the record was created. */
  old: V | null;
  /** The value after; `null` where the record was deleted. */
  new: V | null;
}

// A relation shows keys in place of entities, and the type of a property does not tell that it is a relation.
type Shown<V> = NonNullable<V> extends string | number | boolean | bigint | Date | Uint8Array ? V : unknown;

/** Decoded old and new values by property path. */
export type Changes<T = unknown> = { [K in keyof T]?: Change<Shown<T[K]>> } & Record<string, Change | undefined>;
