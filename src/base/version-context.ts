import { AsyncLocalStorage } from "node:async_hooks";
import { checkAnnotations } from "./annotations";
import { checkChoice, checkOptionNames, invalidOption } from "./options-check";

/** An entity instance, `{ type, id }`, or a name. */
export type Actor = object | string | number | { type: string | null; id: string | number | bigint };

export interface VersionContext {
  /** A function is called at each write. `null` stands for nobody, whatever the enclosing context says. */
  actor?: Actor | null | (() => Actor | null | undefined);
  comment?: string | null;
  /** Merged with that of the enclosing context. */
  metadata?: Record<string, unknown> | null;
  label?: string | null;
  /** With `labels: "semantic"`, starts a new major version. */
  major?: boolean;
  /** Folds updates into each record's latest version instead of adding one. */
  amend?: boolean;
}

export interface ActiveContext extends VersionContext {
  paused?: boolean;
}

const storage = new AsyncLocalStorage<ActiveContext>();
const NONE: ActiveContext = Object.freeze({});

/** Gives every version that `work` writes this actor, comment and metadata. Inner contexts override outer ones. */
export function withVersionContext<T>(context: VersionContext, work: () => T): T {
  const call = "withVersionContext()";
  checkOptionNames(call, context, ["actor", "comment", "metadata", "label", "major", "amend"]);
  checkAnnotations(call, context);
  for (const name of ["major", "amend"] as const) checkChoice(call, name, context[name], [true, false]);
  if (typeof work !== "function") throw invalidOption(call, "its second argument must be a function");

  const outer = currentContext();
  const given = Object.entries(context).filter(([, value]) => value !== undefined);
  const inner: ActiveContext = { ...outer, ...Object.fromEntries(given) };
  if (context.metadata) inner.metadata = { ...outer.metadata, ...context.metadata };
  if (typeof context.actor === "function") inner.actor = () => firstActor([context.actor, outer.actor]);
  return storage.run(inner, work);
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
  return storage.run({ ...currentContext(), paused: true }, work);
}

export function currentContext(): ActiveContext {
  return storage.getStore() ?? NONE;
}
