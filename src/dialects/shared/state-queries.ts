import { type Sql, sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";

export const materialized = (query: Sql): Sql => sql`WITH past_rows AS MATERIALIZED (${query}) SELECT * FROM past_rows`;

/** For a database whose default collation tells all texts apart. */
export function comparesAsText({ isInteger, type, metadata }: Column): boolean {
  return isInteger || (/^(uuid|text|varchar|character varying)$/.test(type) && !metadata.collation);
}
