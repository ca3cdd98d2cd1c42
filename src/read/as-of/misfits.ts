import type { State } from "../../../entities/state";
import type { Correction } from "../../base/typeorm/corrected-rows";
import type { BuiltQuery, TableUse } from "../../base/typeorm/redirected-builder";
import type { Column } from "../../model/column";
import type { Model } from "../../model/model";

// A column of a query has one type, so to SQL a value from before a migration may be NULL or rounded. A row that has
// such a value brings its state along, from which its entity gets what `toEntity()` would give.

/** The column that holds a version's own state and its base, where one of its values does not fit. */
export const MISFIT_STATE = "history_misfit_state";

export function misfitCorrections(model: Model, selected: readonly { databaseName: string }[]): Correction[] {
  const { table } = model;
  if (!table.named(selected).some(({ valueType }) => valueType.misfit)) return [];
  let last: { text: string; state: State } | undefined;
  const correction: Correction = {
    select: (alias) => `${alias}.${MISFIT_STATE}`,
    valueOf(metadata, given, text) {
      const column = table.column(metadata.databaseName);
      if (!column) return undefined;
      if (last?.text !== text) {
        const { own, base } = JSON.parse(text) as Record<"own" | "base", State | null>;
        last = { text, state: model.upgrade({ ...base, ...own }) };
      }
      const stored = last.state[column.name] ?? null;
      if (stored === null || (given !== null && !column.brokenLimit(stored))) return undefined;
      return { raw: stored, decoded: column.read(stored, metadata) };
    },
  };
  return [correction];
}

/** Whether a query reads the state that `misfitCorrections` asks for from this use of a table. */
export function needsMisfitState(use: TableUse, { text }: BuiltQuery): boolean {
  return text.includes(`${use.alias}.${MISFIT_STATE}`);
}

const VALUE = String.raw`(?:'(?:[^']|'')*'|:(?:\.\.\.)?[\w.]+)`;
const COMPARED = String.raw`\s*(?:(?:=|<>|!=)\s*${VALUE}(?!::)|(?:NOT\s+)?IN\s*\(\s*${VALUE}(?:\s*,\s*${VALUE})*\s*\))`;

/**
 * Whether a query is to get an enum as text, which also holds the values that the enum has lost. It gets the enum's own
 * type where it may rely on that, as to sort by it, unless it names a value that this type would refuse.
 */
export function wantsText(column: Column, use: TableUse, { text, parameters, isSent }: BuiltQuery): boolean {
  if (!column.valueType.extractText) return false;
  const reference = use.reference(column).replace(/[^\w"]/g, "\\$&");
  const comparisons = new RegExp(`${reference}(${COMPARED})`, "gi");
  const named = [...text.matchAll(comparisons)]
    .flatMap(([, comparison]) => comparison.match(new RegExp(VALUE, "g"))!)
    .flatMap((value): unknown =>
      value.startsWith("'") ? value.slice(1, -1).replaceAll("''", "'") : parameters[value.replace(/^:(\.\.\.)?/, "")],
    );
  if (named.some((value) => typeof value === "string" && column.valueType.limitBrokenBy?.(value))) return true;
  // What an outer query does with the column cannot be seen from here.
  if (!isSent || /(?<!\()\*/.test(text)) return false;

  const selections = new RegExp(`${reference} AS "([^"]+)"`, "g");
  const [, order = ""] = /\bORDER BY\b(.*)/is.exec(text) ?? [];
  const isSorted = [...text.matchAll(selections)].some(([, name]) =>
    new RegExp(`\\b(${name.replace(/\W/g, ".")}|\\d+ (ASC|DESC))\\b`).test(order),
  );
  const otherwise = text
    .replace(selections, "")
    .replace(comparisons, "")
    .replace(new RegExp(`${reference}\\s+IS (NOT )?NULL`, "gi"), "")
    .replace(/\bGROUP BY [\w", .]+?(?= HAVING| ORDER BY| LIMIT|$)/i, "");
  return !isSorted && !otherwise.toLowerCase().includes(column.name.toLowerCase());
}
