import { raw, type Sql, sql } from "../base/sql/sql";
import type { Dialect } from "../model/dialect";

/** The condition that the state `reference` has the member `key`, even if that is `null`. */
export function hasKey({ name }: Dialect, reference: string, key: string): Sql {
  const state = raw(reference);
  if (name === "postgres") return sql`(${state} -> ${key}::text) IS NOT NULL`;
  if (name === "sqlite") return sql`EXISTS (SELECT 1 FROM json_each(${state}) WHERE json_each.key = ${key})`;
  return sql`JSON_CONTAINS_PATH(${state}, 'one', ${`$.${JSON.stringify(key)}`})`;
}
