import type { Sql } from "../../base/sql/sql";
import type { BuiltStatement } from "../../model/statement";
import { Rendered } from "../shared/rendered";

/** The column that the plugin adds to a statement's result. */
export const EXTRA = "versioning_extra";

/** A list of result columns: the caller's, and then `extras` under one name, so that the last hides the others. */
export function resultColumns(returning: string, extras: readonly string[]): string {
  return [returning, ...extras.map((extra) => `${extra} AS ${EXTRA}`)].filter(Boolean).join(", ");
}

/** An insert that also returns `extra`, without going through its rows again. It can bind `more` after its own values. */
export function insertReturning({ rendered, returning }: BuiltStatement, extra: string, more: unknown[] = []): Sql {
  const [text, values] = rendered;
  return new Rendered(`${text}${returning ? "," : " RETURNING"} ${extra} AS ${EXTRA}`, values.concat(more));
}
