import { NOTHING, type Parameter, raw, type Sql } from "../../base/sql/sql";
import type { BuiltStatement } from "../../model/statement";
import type { Table } from "../../model/table";
import type { Step } from "./pipeline";

/** For each table and variant. An application that builds ever new texts must not fill the memory. */
const MOST_KEPT = 100;
const LONGEST_KEPT = 10_000;

/** The parts of a statement as text, with marks for its parameters. Those that it lacks are empty. */
export type Parts = Record<"prefix" | "action" | "where" | "returning", string>;

/** A step whose text has marks for its parameters. */
export type MarkedStep = Omit<Step, "values">;

/** A step whose values are still to be taken from these places of a list. */
interface Template extends MarkedStep {
  places: number[];
}

const kept = new WeakMap<Table, Map<string, Map<string, Template[]>>>();

/**
 * The steps that are sent in place of a builder's statement. `compile` runs once for each text and `variant`, and is
 * given the marks for the values of `more`.
 */
export function compiled(
  statement: BuiltStatement,
  variant: string,
  more: readonly unknown[],
  compile: (parts: Parts, more: string[]) => MarkedStep[],
): Step[] {
  const { table, rendered } = statement;
  const [text, own] = rendered;
  if (!kept.has(table)) kept.set(table, new Map());
  const variants = kept.get(table)!;
  if (!variants.has(variant)) variants.set(variant, new Map());
  const byText = variants.get(variant)!;
  let templates = byText.get(text);
  if (!templates) {
    const marks = more.map((_, place) => markOf(own.length + place));
    templates = compile(partsOf(statement), marks).map(templateOf);
    if (byText.size >= MOST_KEPT) byText.clear();
    if (text.length <= LONGEST_KEPT) byText.set(text, templates);
  }
  const values = own.concat(more);
  return templates.map(({ text, name, places }) => ({ text, name, values: places.map((place) => values[place]) }));
}

function markOf(place: number): string {
  return `\0${place}\0`;
}

/** Numbers the parameters that a step has: the server cannot tell the type of one that is left out. */
function templateOf({ text, name }: MarkedStep): Template {
  const numbers = new Map<number, number>();
  const pieces = text.split("\0").map((piece, at) => {
    if (at % 2 === 0) return piece;
    if (!numbers.has(Number(piece))) numbers.set(Number(piece), numbers.size + 1);
    return `$${numbers.get(Number(piece))}`;
  });
  return { text: pieces.join(""), name, places: [...numbers.keys()] };
}

function partsOf({ prefix = NOTHING, action, where = NOTHING, returning = NOTHING }: BuiltStatement): Parts {
  const marks = new Map<Parameter, Sql>();
  const mark = (parameter: Parameter): Sql => {
    if (!marks.has(parameter)) marks.set(parameter, raw(markOf(marks.size)));
    return marks.get(parameter)!;
  };
  const texts = [prefix, action, where, returning].map((part) => part.replacing(mark).text);
  return { prefix: texts[0], action: texts[1], where: texts[2], returning: texts[3] };
}
