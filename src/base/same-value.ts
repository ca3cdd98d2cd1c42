import { types } from "node:util";

type Pairs = Map<object, Set<object>>;

/**
 * Whether two decoded values hold the same data. Key order, prototypes and properties set to `undefined` do not count,
 * and `NaN` equals itself. Nothing here uses `instanceof`, which fails for values made in another realm.
 */
export function sameValue(a: unknown, b: unknown): boolean {
  return same(a, b, []);
}

type Compare = (a: unknown, b: unknown) => boolean;

/** Members wait in a list and not on the stack, which deeply nested JSON would overflow. */
function same(first: unknown, second: unknown, enclosing: readonly Pairs[]): boolean {
  if (!isObject(first) || !isObject(second)) return first === second || Object.is(first, second);
  const pairs: Pairs = new Map();
  const met = [...enclosing, pairs];
  const pending: [object, object][] = [[first, second]];
  const now: Compare = (a, b) => same(a, b, met);
  const later: Compare = (a, b) => {
    if (!isObject(a) || !isObject(b)) return now(a, b);
    pending.push([a, b]);
    return true;
  };
  while (pending.length > 0) {
    const [a, b] = pending.pop()!;
    // A pair that was met before may close a cycle: a difference, if there is one, shows elsewhere.
    if (a === b || met.some((each) => each.get(a)?.has(b))) continue;
    pairs.set(a, (pairs.get(a) ?? new Set<object>()).add(b));
    if (!sameContents(a, b, later, now)) return false;
  }
  return true;
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

/** `equal` may put off its answer; `now` is for where that decides what to compare next. */
function sameContents(a: object, b: object, equal: Compare, now: Compare): boolean {
  if (types.isDate(a) || types.isDate(b)) {
    return types.isDate(a) && types.isDate(b) && Object.is(a.getTime(), b.getTime());
  }
  const [bytesA, bytesB] = [bytesOf(a), bytesOf(b)];
  if (bytesA || bytesB) return bytesA !== undefined && bytesB !== undefined && bytesA.equals(bytesB);
  if (Array.isArray(a) || Array.isArray(b)) {
    if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
    for (let i = 0; i < a.length; i++) if (!equal(a[i], b[i])) return false;
    return true;
  }
  if (types.isMap(a) || types.isMap(b)) return types.isMap(a) && types.isMap(b) && sameMembers([...a], [...b], now);
  if (types.isSet(a) || types.isSet(b)) return types.isSet(a) && types.isSet(b) && sameMembers([...a], [...b], now);

  const [left, right] = [definedEntries(a), definedEntries(b)];
  if (left.size !== right.size) return false;
  for (const [key, value] of left) if (!right.has(key) || !equal(value, right.get(key))) return false;
  const isOneClass = Object.getPrototypeOf(a) === Object.getPrototypeOf(b);
  if (left.size > 0 && !isOneClass) return true;
  // Beside its visible properties, a value object may have #private ones.
  return now(hiddenState(a), hiddenState(b)) && (!isOneClass || equal(getterValues(a), getterValues(b)));
}

/** What the getters of an object's class give. Objects are left out: each may have getters that make further ones. */
export function getterValues(value: object): [name: string, value: unknown][] {
  const values: [string, unknown][] = [];
  for (
    let type = Object.getPrototypeOf(value) as object;
    type && Object.getPrototypeOf(type);
    type = Object.getPrototypeOf(type) as object
  ) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(type))) {
      try {
        if (!descriptor.get) continue;
        const result: unknown = Reflect.get(value, name);
        if (Object(result) !== result) values.push([name, result]);
      } catch {
        // A getter that does not apply to this value says nothing of it.
      }
    }
  }
  return values;
}

function sameMembers(a: unknown[], b: unknown[], equal: Compare): boolean {
  if (a.length !== b.length) return false;
  const unmatched = new Set(b.keys());
  return a.every((member) => {
    for (const index of unmatched) if (equal(member, b[index])) return unmatched.delete(index);
    return false;
  });
}

function definedEntries(value: object): Map<string, unknown> {
  return new Map(Object.entries(value).filter(([, member]) => member !== undefined));
}

/** What an object without visible properties, such as a URL or a class with #private fields, serializes to. */
export function hiddenState(value: object): unknown {
  const { toJSON, toString } = value as { toJSON?: unknown; toString?: unknown };
  if (typeof toJSON === "function") return toJSON.call(value);
  const text: unknown = typeof toString === "function" ? toString.call(value) : undefined;
  return text === "[object Object]" ? undefined : text;
}

/** The bytes of a Buffer, typed array or ArrayBuffer, without a copy. */
export function bytesOf(value: unknown): Buffer | undefined {
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return types.isAnyArrayBuffer(value) ? Buffer.from(value) : undefined;
}
