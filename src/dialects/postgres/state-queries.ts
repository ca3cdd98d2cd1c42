import { join, sql } from "../../base/sql/sql";
import { LOOSE_LENGTH, type StateQueries } from "../../model/state-queries";
import { amongAsText, comparesAsText, materialized } from "../shared/state-queries";
import { postgresLookups } from "./lookups";
import { literal } from "./syntax";
import { postgresValueType } from "./value-types";

const member = (state: string, key: string): string => `(${state} -> ${literal(key)})`;

export const postgresStateQueries: StateQueries = {
  valueType: postgresValueType,
  has: (state, key) => `${member(state, key)} IS NOT NULL`,
  member,
  memberText: (state, key) => `(${state} ->> ${literal(key)})`,
  looseText: (text) =>
    `regexp_replace(lower(left(CAST(${text} AS text) COLLATE "C", ${LOOSE_LENGTH})), '^0+|[.]0*$| +$', '', 'g')`,
  lookups: postgresLookups,
  milliseconds: (column) => `CAST(extract(epoch FROM ${column}) * 1000 AS bigint)`,
  item: (json, index) => `(${json} -> ${index})`,
  wrap: (key, json) => `jsonb_build_object(${literal(key)}, ${json})`,
  items: (json, alias) => ({ table: `jsonb_array_elements(${json}) ${alias}(item)`, item: `${alias}.item` }),
  orderedJoin: "JOIN",
  // Otherwise a filter might cast the values of other entities, or of other times, and fail on them.
  fence: " OFFSET 0",
  once: materialized,
  joinable: (_column, value) => value,
  amongTexts(table, columns, keys) {
    // Asked once and before any row is read, this spares a scan of a table whose columns are as declared.
    const misdeclared = columns.map(
      (column) => sql`pg_typeof((SELECT ${column.sql} FROM ${table.sql} LIMIT 0))::text <> ${column.type}`,
    );
    return sql`(${join(misdeclared, " OR ")}) AND ${amongAsText(table, columns, keys)}`;
  },
  comparesAsText,
};
