import { types } from "node:util";

type Pairs = Map<object, Set<object>>;

/**
 * Whether two decoded values hold the same data. Key order, prototypes and properties set to `undefined` do not count,
 * and `NaN` equals itself. Nothing here uses `instanceof`, which fails for values made in another realm.
 */
export function sameValue(a: unknown, b: unknown): boolean {
  return same(a, b, undefined);
}

function same(a: unknown, b: unknown, inProgress: Pairs | undefined): boolean {
  if (a === b || Object.is(a, b)) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;

  if (types.isDate(a) || types.isDate(b)) {
    return types.isDate(a) && types.isDate(b) && Object.is(a.getTime(), b.getTime());
  }
  const [bytesA, bytesB] = [bytesOf(a), bytesOf(b)];
  if (bytesA || bytesB) return bytesA !== undefined && bytesB !== undefined && bytesA.equals(bytesB);

  // A pair that is already being compared closes a cycle: a difference, if there is one, shows elsewhere.
  const pairs = inProgress ?? new Map<object, Set<object>>();
  const partners = pairs.get(a) ?? new Set<object>();
  if (partners.has(b)) return true;
  pairs.set(a, partners.add(b));
  const result = sameContents(a, b, (x, y) => same(x, y, pairs));
  partners.delete(b);
  if (partners.size === 0) pairs.delete(a);
  return result;
}

function sameContents(a: object, b: object, equal: (a: unknown, b: unknown) => boolean): boolean {
  if (Array.isArray(a) || Array.isArray(b)) {
    if (!Array.isArray(a) || !Array.isArray(b) || a.length !== b.length) return false;
    for (let i = 0; i < a.length; i++) if (!equal(a[i], b[i])) return false;
    return true;
  }
  if (types.isMap(a) || types.isMap(b)) return types.isMap(a) && types.isMap(b) && sameMembers([...a], [...b], equal);
  if (types.isSet(a) || types.isSet(b)) return types.isSet(a) && types.isSet(b) && sameMembers([...a], [...b], equal);

  const [left, right] = [definedEntries(a), definedEntries(b)];
  if (left.size !== right.size) return false;
  for (const [key, value] of left) if (!right.has(key) || !equal(value, right.get(key))) return false;
  const isOneClass = Object.getPrototypeOf(a) === Object.getPrototypeOf(b);
  if (left.size > 0 && !isOneClass) return true;
  // Beside its visible properties, a value object may have #private ones.
  return equal(hiddenState(a), hiddenState(b)) && (!isOneClass || equal(getterValues(a), getterValues(b)));
}

/** What the getters of an object's class give. Objects are left out: each may have getters that make further ones. */
function getterValues(value: object): unknown[] {
  const values: unknown[] = [];
  for (
    let type = Object.getPrototypeOf(value) as object;
    type && Object.getPrototypeOf(type);
    type = Object.getPrototypeOf(type) as object
  ) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(type))) {
      try {
        const result: unknown = descriptor.get && Reflect.get(value, name);
        if (Object(result) !== result) values.push(result);
      } catch {
        // A getter that does not apply to this value says nothing of it.
      }
    }
  }
  return values;
}

function sameMembers(a: unknown[], b: unknown[], equal: (a: unknown, b: unknown) => boolean): boolean {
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
