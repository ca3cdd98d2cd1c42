import { AsyncLocalStorage } from "node:async_hooks";
import { processWide } from "../../decorators/process-wide";
import { checkAnnotations } from "./annotations";
import { startingInside } from "./lazy-work";
import { checkChoice, checkOptionNames, invalidOption } from "./options-check";

/** An entity instance, `[Entity, key]`, `{ type, id }`, an object with an `id`, `sub` or `userId`, or a name. */
export type Actor = object | string | number | { type: string | null; id: string | number | bigint };

/** Who writes and why, for all that is written inside `withVersionContext()`. */
export interface VersionContext {
  /** A function is called at each write. `null` stands for nobody, whatever the enclosing context says. */
  actor?: Actor | null | (() => Actor | null | undefined);
  /** Why the change is made. Stored with each version. */
  comment?: string | null;
  /** Merged with that of the enclosing context. */
  metadata?: Record<string, unknown> | null;
  /** A name for each version, by which `{ label }` selects it. Up to 128 characters. */
  label?: string | null;
  /** With `labels: "semantic"`, starts a new major version. */
  major?: boolean;
  /** Folds updates into each record's latest version instead of adding one. */
  amend?: boolean;
  /** Inherits nothing from the enclosing context, not even `withoutVersioning()`. For requests and queued jobs. */
  fresh?: boolean;
}

// A symbol, so that a request does not show up where an application logs or stores a context.
const REQUEST = Symbol.for("typeorm-versioned.request");

export interface ActiveContext extends VersionContext {
  paused?: boolean;
  [REQUEST]?: unknown;
}

const storage = processWide("context", () => new AsyncLocalStorage<ActiveContext>());
const NONE: ActiveContext = Object.freeze({});

/** Gives every version that `work` writes this actor, comment and metadata. Inner contexts override outer ones. */
export function withVersionContext<T>(context: VersionContext, work: () => T): T {
  const inner = innerContext(context);
  if (typeof work !== "function") throw invalidOption("withVersionContext()", "its second argument must be a function");
  return runIn(inner, work);
}

/**
 * The context of a request is fresh, since a queue or a pool may call its handler from the code of another request.
 * Only the contexts of one and the same request nest.
 */
export function withRequestContext<T>(request: unknown, context: VersionContext, work: () => T): T {
  // Fastify wraps Node's request, which is what its middleware is given.
  const raw = (each: unknown): unknown => (each as { raw?: unknown } | null | undefined)?.raw;
  const outer = currentContext()[REQUEST];
  const fresh = outer === undefined || (outer !== request && outer !== raw(request));
  return runIn({ ...innerContext({ ...context, fresh }), [REQUEST]: request }, work);
}

/** `request.user` of the request that a context belongs to. */
export function requestUser(context: ActiveContext): unknown {
  return (context[REQUEST] as { user?: unknown } | null | undefined)?.user;
}

function innerContext(context: VersionContext): ActiveContext {
  const call = "withVersionContext()";
  checkOptionNames(call, context, ["actor", "comment", "metadata", "label", "major", "amend", "fresh"]);
  checkAnnotations(call, context);
  for (const name of ["major", "amend", "fresh"] as const) checkChoice(call, name, context[name], [true, false]);

  const outer = context.fresh ? NONE : currentContext();
  const given = Object.entries(context).filter(([name, value]) => value !== undefined && name !== "fresh");
  const inner: ActiveContext = { ...outer, ...Object.fromEntries(given) };
  if (context.metadata) inner.metadata = { ...outer.metadata, ...context.metadata };
  if (typeof context.actor === "function") inner.actor = () => firstActor([context.actor, outer.actor]);
  return inner;
}

function runIn<T>(context: ActiveContext, work: () => T): T {
  return startingInside(storage.run(context, work), (start) => storage.run(context, start));
}

/** A function that gives `undefined` names no actor, and leaves that to the enclosing context. */
function firstActor(actors: VersionContext["actor"][]): Actor | null | undefined {
  for (const each of actors) {
    const actor = typeof each === "function" ? (each as () => Actor | null | undefined)() : each;
    if (actor !== undefined) return actor;
  }
  return undefined;
}

/** Records nothing of what `work` writes. Concurrent work is unaffected. */
export function withoutVersioning<T>(work: () => T): T {
  if (typeof work !== "function") throw invalidOption("withoutVersioning()", "its argument must be a function");
  return runIn({ ...currentContext(), paused: true }, work);
}

export function currentContext(): ActiveContext {
  return storage.getStore() ?? NONE;
}
