import type { Runtime } from "../runtime/runtime";
import { mentionedTables } from "./mentions";

// A pooled connection runs statements in the order that they came. It needs no session for as long as they are only
// TypeORM's own, on tables that are not watched.

const BEGAN = Symbol("began");

/** Whether a statement can be sent on a runner that has no session, which the caller must then do. */
export function bypasses(runtime: Runtime, runner: { [BEGAN]?: boolean }, text: string, structured?: boolean): boolean {
  if (runtime.dialect.sharesConnection || runtime.hasQueryListeners()) return false;
  // TypeORM's builders ask for a structured result.
  if (structured) return text.startsWith("SELECT ") || writesUnwatched(runtime, text);
  if (text !== (runner[BEGAN] ? "COMMIT" : "START TRANSACTION")) return false;
  runner[BEGAN] = !runner[BEGAN];
  return true;
}

function writesUnwatched({ triggers, catalog }: Runtime, text: string): boolean {
  if (!text.startsWith("UPDATE ") && !text.startsWith("INSERT ") && !text.startsWith("DELETE ")) return false;
  return !(triggers.wanted || triggers.found) || mentionedTables(catalog, text).length === 0;
}
