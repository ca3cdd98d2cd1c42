import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Field } from "../../model/field";
import type { Model } from "../../model/model";

/** The condition that the state `reference` holds a part of one of `fields`, under its present name or a former one. */
export function holdsAny(model: Model, reference: string, fields: readonly Field[]): Sql {
  const names = fields.flatMap((field) => field.keys).flatMap((key) => model.namesOf(key));
  const tests = names.map((name) => raw(model.table.dialect.states.has(reference, name)));
  return sql`(${join(tests, " OR ")})`;
}
