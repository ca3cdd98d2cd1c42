import { AsyncResource } from "node:async_hooks";
import { types } from "node:util";

const STARTS_WORK: unknown[] = ["then", "catch", "finally"];

/**
 * A thenable such as a query builder starts its work only when it is awaited, which is after the function that made it
 * has returned. Gives a stand-in that starts it inside `enter`, and any other result as it is.
 */
export function startingInside<T>(result: T, enter: <R>(work: () => R) => R): T {
  if (!isLazy(result)) return result;
  // A proxy may not replace the methods of a frozen object.
  if (Object.isFrozen(result)) return enter(() => Promise.resolve(result)) as T;
  return new Proxy(result, {
    get(target, name): unknown {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== "function" || name === "constructor") return member;
      if (!STARTS_WORK.includes(name)) return member.bind(target);
      return (...callbacks: unknown[]): unknown => {
        // What comes after the work belongs to the caller's context.
        const bound = callbacks.map((each) => (typeof each === "function" ? AsyncResource.bind(each as never) : each));
        return enter((): unknown => member.apply(target, bound));
      };
    },
  });
}

function isLazy<T>(value: T): value is T & object {
  if (typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then !== "function") return false;
  // By name: a promise may come from another realm, and a subclass may be lazy.
  return !types.isPromise(value) || value.constructor.name !== "Promise";
}
