import { join, NOTHING, Sql } from "../../base/sql/sql";
import type { BuiltStatement } from "../../model/statement";
import type { Table } from "../../model/table";
import { markReusable } from "./prepared-statements";

/** For each table and variant. An application that builds ever new texts must not fill the memory. */
const MOST_KEPT = 100;
const LONGEST_KEPT = 10_000;

/** The parts of a statement as text, with its parameters numbered. Those that it lacks are empty. */
export type Parts = Record<"prefix" | "action" | "where" | "returning", string>;

export interface Compiled {
  text: string;
  /** Whether one plan serves all values. */
  reusable: boolean;
}

/** SQL whose parameters are numbered already. Nothing can be added to it. */
export class Numbered extends Sql {
  constructor(
    text: string,
    private readonly values: unknown[],
  ) {
    super([text]);
  }

  override render(): [string, unknown[]] {
    return [this.parts[0] as string, this.values];
  }
}

const kept = new WeakMap<Table, Map<string, Map<string, Compiled>>>();

/**
 * What is sent in place of a builder's statement. `compile` runs once for each text and `variant`, and is given the
 * placeholders for the values of `more`.
 */
export function compiled(
  statement: BuiltStatement,
  variant: string,
  more: readonly unknown[],
  compile: (parts: Parts, more: string[]) => Compiled,
): Sql {
  const { table, rendered } = statement;
  const [text, own] = rendered;
  if (!kept.has(table)) kept.set(table, new Map());
  const variants = kept.get(table)!;
  if (!variants.has(variant)) variants.set(variant, new Map());
  const byText = variants.get(variant)!;
  let result = byText.get(text);
  if (!result) {
    const placeholders = more.map((_, place) => `$${own.length + place + 1}`);
    result = compile(partsOf(statement), placeholders);
    if (byText.size >= MOST_KEPT) byText.clear();
    if (text.length <= LONGEST_KEPT) byText.set(text, result);
  }
  const values = own.concat(more);
  if (result.reusable) markReusable(values);
  return new Numbered(result.text, values);
}

function partsOf({ prefix = NOTHING, action, where = NOTHING, returning = NOTHING }: BuiltStatement): Parts {
  const texts = join([prefix, action, where, returning], "\0").render(true)[0].split("\0");
  return { prefix: texts[0], action: texts[1], where: texts[2], returning: texts[3] };
}
