import type { State } from "../../../entities/state";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import { keyText, type Table } from "../../model/table";

export const MATERIALIZED = "WITH past_rows AS MATERIALIZED";

/** Marks a condition with subqueries that a planner counts for each row, although few rows reach them. */
export const RARELY_REACHED = "/* rarely reached */";

export const materialized = (query: Sql): Sql => sql`${raw(MATERIALIZED)} (${query}) SELECT * FROM past_rows`;

/** For a database whose default collation tells all texts apart. */
export function comparesAsText({ isInteger, type, metadata }: Column): boolean {
  return isInteger || (/^(uuid|text|varchar|character varying)$/.test(type) && !metadata.collation);
}

/** The condition that `columns`, as text, hold one of `keys`. */
export function amongAsText({ dialect }: Table, columns: readonly Column[], keys: readonly State[]): Sql {
  const texts = columns.map((column) => raw(dialect.asText(column.sql.text)));
  const tuples = keys.map((key) => sql`(${join(columns.map(({ name }) => sql`${keyText([key[name]])}`))})`);
  return sql`(${join(texts)}) IN (${join(tuples)})`;
}
