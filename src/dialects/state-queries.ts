import { raw, type Sql, sql } from "../base/sql/sql";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { Column } from "../model/column";
import type { Dialect } from "../model/dialect";
import * as mysql from "./mysql/syntax";
import * as postgres from "./postgres/syntax";
import * as sqlite from "./sqlite/syntax";

/** What it takes to query stored states as if they were tables. `state` and `json` are SQL. */
export interface StateQueries {
  /** The condition that a state has the member `key`, even if that is `null`. */
  has(state: string, key: string): string;
  /** A member of a state, as JSON. */
  member(state: string, key: string): string;
  /** An item of a JSON array, as JSON. */
  item(json: string, index: number): string;
  /** A state with one member. */
  wrap(key: string, json: string): string;
  /** A table, to be joined, with a row for each item of a JSON array; and that item as JSON. */
  items(json: string, alias: string): { table: string; item: string };
  /** An inner join that reads its left side first. Without statistics, SQLite would scan the versions instead. */
  readonly orderedJoin: string;
  /** Ends a derived table whose rows must be chosen before the outer query looks into their states. */
  readonly fence: string;
  /** A query that is computed once, and can be indexed for a join, however often its rows are needed. */
  readonly once: (query: Sql) => Sql;
  /** An extracted key or foreign key in a type that `once` can index. */
  joinable(column: Column, value: string): string;
  /** Whether values of this column that compare equal have the same text. */
  readonly comparesAsText: (column: Column) => boolean;
}

export const INTEGER_TYPE = /^(tiny|small|medium|big)?int(eger)?$/;

export function typeOf({ metadata }: Column): string {
  return metadata.isArray ? "array" : dataSourceOf(metadata.entityMetadata).driver.normalizeType(metadata);
}

const materialized = (query: Sql): Sql => sql`WITH past_rows AS MATERIALIZED (${query}) SELECT * FROM past_rows`;

function comparesAsText(column: Column): boolean {
  const type = typeOf(column);
  return (
    INTEGER_TYPE.test(type) || (/^(uuid|text|varchar|character varying)$/.test(type) && !column.metadata.collation)
  );
}

const onPostgres: StateQueries = {
  has: (state, key) => `${onPostgres.member(state, key)} IS NOT NULL`,
  member: (state, key) => `(${state} -> ${postgres.literal(key)})`,
  item: (json, index) => `(${json} -> ${index})`,
  wrap: (key, json) => `jsonb_build_object(${postgres.literal(key)}, ${json})`,
  items: (json, alias) => ({ table: `jsonb_array_elements(${json}) ${alias}(item)`, item: `${alias}.item` }),
  orderedJoin: "JOIN",
  // Otherwise a filter might cast the values of other entities, or of other times, and fail on them.
  fence: " OFFSET 0",
  once: materialized,
  joinable: (_column, value) => value,
  comparesAsText,
};

const onSqlite: StateQueries = {
  has: (state, key) => `${sqlite.member(state, key, "type")} IS NOT NULL`,
  member: (state, key) =>
    /["\\]/.test(key)
      ? `(SELECT ${sqliteItem("json_each")} FROM json_each(${state}) WHERE key = ${sqlite.literal(key)})`
      : `(${state} -> ${sqlite.literal(`$."${key}"`)})`,
  item: (json, index) => `(${json} -> ${index})`,
  wrap: (key, json) => sqlite.state([[key, json]]),
  items: (json, alias) => ({ table: `json_each(${json}) ${alias}`, item: sqliteItem(alias) }),
  orderedJoin: "CROSS JOIN",
  fence: "",
  once: materialized,
  joinable: (_column, value) => value,
  comparesAsText,
};

function sqliteItem(row: string): string {
  return `iif(${row}.type IN ('array', 'object'), ${row}.value, json_quote(${row}.value))`;
}

const onMysql: StateQueries = {
  has: (state, key) => `JSON_CONTAINS_PATH(${state}, 'one', ${mysql.path(key)})`,
  member: mysql.memberJson,
  item: (json, index) => `JSON_EXTRACT(${json}, '$[${index}]')`,
  wrap: (key, json) => mysql.state([[key, json]]),
  items: (json, alias) => ({
    table: `JSON_TABLE(${json}, '$[*]' COLUMNS (item JSON PATH '$')) ${alias}`,
    item: `${alias}.item`,
  }),
  orderedJoin: "STRAIGHT_JOIN",
  fence: "",
  // A derived table with a limit is not merged into the outer query.
  once: (query) => sql`${query} LIMIT ${raw(String(2n ** 63n - 1n))}`,
  joinable: (column, value) =>
    /^(char|varchar|uuid|binary|varbinary)$/.test(typeOf(column))
      ? `LEFT(${value}, ${Number(column.metadata.length) || 255})`
      : value,
  // Other text follows a collation that may ignore case and accents.
  comparesAsText: (column) =>
    INTEGER_TYPE.test(typeOf(column)) ||
    column.metadata.generationStrategy === "uuid" ||
    Boolean(column.metadata.collation?.endsWith("_bin")),
};

export function stateQueries({ name }: Dialect): StateQueries {
  return { postgres: onPostgres, sqlite: onSqlite, mysql: onMysql }[name];
}
