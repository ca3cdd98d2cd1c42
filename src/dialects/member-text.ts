import { raw, type Sql, sql } from "../base/sql/sql";
import type { Dialect } from "../model/dialect";

/** The text of a string or a whole number that the state `reference` holds under `key`. It casts to no column type. */
export function memberText({ name }: Dialect, reference: string, key: string): Sql {
  const state = raw(reference);
  if (name === "postgres") return sql`(${state} ->> ${key}::text)`;
  if (name === "sqlite") return sql`(SELECT CAST(value AS TEXT) FROM json_each(${state}) WHERE json_each.key = ${key})`;
  return sql`JSON_UNQUOTE(JSON_EXTRACT(${state}, ${`$.${JSON.stringify(key)}`}))`;
}
