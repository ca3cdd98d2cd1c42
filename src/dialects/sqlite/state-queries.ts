import { LOOSE_LENGTH, type StateQueries } from "../../model/state-queries";
import { comparesAsText, materialized } from "../shared/state-queries";
import { sqliteLookups } from "./lookups";
import { literal, member, state as stateOf } from "./syntax";
import { sqliteValueType } from "./value-types";

export const sqliteStateQueries: StateQueries = {
  valueType: sqliteValueType,
  has: (state, key) => `${member(state, key, "type")} IS NOT NULL`,
  member: (state, key) =>
    /["\\]/.test(key)
      ? `(SELECT ${itemJson("json_each")} FROM json_each(${state}) WHERE key = ${literal(key)})`
      : `(${state} -> ${literal(`$."${key}"`)})`,
  memberText: (state, key) => `CAST(${member(state, key)} AS TEXT)`,
  looseText(text) {
    const short = `lower(substr(${text}, 1, ${LOOSE_LENGTH}))`;
    return `ltrim(CASE WHEN instr(${text}, '.') THEN rtrim(rtrim(${short}, '0'), '.') ELSE rtrim(${short}) END, '0')`;
  },
  lookups: sqliteLookups,
  milliseconds: (column) => `CAST(round((julianday(${column}) - 2440587.5) * 86400000) AS INTEGER)`,
  item: (json, index) => `(${json} -> ${index})`,
  wrap: (key, json) => stateOf([[key, json]]),
  items: (json, alias) => ({ table: `json_each(${json}) ${alias}`, item: itemJson(alias) }),
  orderedJoin: "CROSS JOIN",
  fence: "",
  once: materialized,
  joinable: (_column, value) => value,
  amongTexts: (table, columns, keys) => table.among(keys, columns),
  comparesAsText,
};

/** The value in a row of `json_each()`, as JSON. */
function itemJson(row: string): string {
  return `iif(${row}.type IN ('array', 'object'), ${row}.value, json_quote(${row}.value))`;
}
