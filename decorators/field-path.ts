type Opaque = Date | Uint8Array | readonly unknown[] | Promise<unknown>;
type Method = (...parameters: never[]) => unknown;

type Paths<T, Depth extends unknown[]> = {
  [K in keyof T & string]-?: NonNullable<T[K]> extends Method
    ? 0 extends 1 & T[K]
      ? K
      : never
    : K | Nested<K, NonNullable<T[K]>, Depth>;
}[keyof T & string];

type Nested<K extends string, V, Depth extends unknown[]> = Depth extends [unknown, ...infer Rest]
  ? V extends Opaque
    ? never
    : V extends object
      ? `${K}.${Paths<V, Rest>}`
      : never
  : never;

/** A property of `T`, or a dotted path into one of its embeddeds. Any string when `T` is not known. */
export type FieldPath<T> = [keyof T] extends [never] ? string : string extends keyof T ? string : Paths<T, [1, 1, 1]>;

/** The type of the field at `Path`. */
export type FieldValue<T, Path> = Path extends keyof T
  ? T[Path]
  : Path extends `${infer Head extends keyof T & string}.${infer Rest}`
    ? FieldValue<NonNullable<T[Head]>, Rest>
    : unknown;
