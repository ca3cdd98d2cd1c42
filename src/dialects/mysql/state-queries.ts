import { raw, sql } from "../../base/sql/sql";
import { LOOSE_LENGTH, type StateQueries } from "../../model/state-queries";
import { amongAsText } from "../shared/state-queries";
import { mysqlLookups } from "./lookups";
import { memberJson, path, state as stateOf } from "./syntax";
import { mysqlValueType } from "./value-types";

export const mysqlStateQueries: StateQueries = {
  valueType: mysqlValueType,
  has: (state, key) => `JSON_CONTAINS_PATH(${state}, 'one', ${path(key)})`,
  member: memberJson,
  memberText: (state, key) => `JSON_UNQUOTE(JSON_EXTRACT(${state}, ${path(key)}))`,
  looseText: (text) =>
    `REGEXP_REPLACE(LEFT(CONVERT(${text} USING utf8mb4), ${LOOSE_LENGTH}) COLLATE utf8mb4_general_ci, '^0+|[.]0*$', SPACE(0))`,
  lookups: mysqlLookups,
  milliseconds: (column) => `TIMESTAMPDIFF(MICROSECOND, '1970-01-01', ${column}) DIV 1000`,
  item: (json, index) => `JSON_EXTRACT(${json}, '$[${index}]')`,
  wrap: (key, json) => stateOf([[key, json]]),
  items: (json, alias) => ({
    table: `JSON_TABLE(${json}, '$[*]' COLUMNS (item JSON PATH '$')) ${alias}`,
    item: `${alias}.item`,
  }),
  orderedJoin: "STRAIGHT_JOIN",
  fence: "",
  // A derived table with a limit is not merged into the outer query.
  once: (query) => sql`${query} LIMIT ${raw(String(2n ** 63n - 1n))}`,
  joinable: ({ type, metadata }, value) =>
    /^(char|varchar|uuid|binary|varbinary)$/.test(type) ? `LEFT(${value}, ${Number(metadata.length) || 255})` : value,
  // The lenient comparison lets the index find the candidates.
  amongTexts: (table, columns, keys) => sql`${table.among(keys, columns)} AND ${amongAsText(table, columns, keys)}`,
  // Other text follows a collation that may ignore case and accents.
  comparesAsText: ({ isInteger, metadata }) =>
    isInteger || metadata.generationStrategy === "uuid" || Boolean(metadata.collation?.endsWith("_bin")),
};
