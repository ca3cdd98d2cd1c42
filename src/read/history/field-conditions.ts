import { join, type Sql, sql } from "../../base/sql/sql";
import { hasKey } from "../../dialects/has-key";
import type { Field } from "../../model/field";
import type { Model } from "../../model/model";

/** The condition that the state `reference` holds a part of one of `fields`, under its present name or a former one. */
export function holdsAny(model: Model, reference: string, fields: readonly Field[]): Sql {
  const names = fields.flatMap((field) => field.keys).flatMap((key) => model.namesOf(key));
  const tests = names.map((name) => hasKey(model.table.dialect, reference, name));
  return sql`(${join(tests, " OR ")})`;
}
