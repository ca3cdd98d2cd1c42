import { ALL_ROWS, join, NOTHING, raw, type Sql, sql } from "../../base/sql/sql";
import type { BuiltQuery, TableUse } from "../../base/typeorm/redirected-builder";
import type { Column } from "../../model/column";
import type { Link } from "../../model/link";
import type { Model } from "../../model/model";
import { onlyIfVisible } from "../history/visibility";
import { MISFIT_STATE, needsMisfitState, wantsText } from "./misfits";

/** Versions of one entity whose states are to be read as rows. */
export interface Source {
  model: Model;
  /** A FROM clause that gives them as `past_version`. */
  from: Sql;
  where?: Sql;
  /** Further columns for each row, by name. */
  extra?: Record<string, Sql>;
}

/** The query that the rows are for, and the place where it reads them. */
export type Reader = [use: TableUse, query: BuiltQuery];

/** Whether SQL can give this column from the states of its table's records. */
export function isQueryable(model: Model, column: Column): boolean {
  return model.columns.includes(column) && !model.converted.has(column.name);
}

/** A query that gives the entity's table, with these of its columns. */
export function entityRows(source: Source, columns: readonly Column[], reader?: Reader): Sql {
  const list = columns.map((column): Selected => [column, stateWith(source.model, column.name)]);
  return select(source, list, "", reader);
}

/** A query that gives a junction table from its owners' lists of links. */
export function junctionRows(source: Source, { name, owner, target }: Link): Sql {
  const { model } = source;
  const queries = model.table.dialect.states;
  const { table, item } = queries.items(queries.member(stateWith(model, name), name), "past_link");
  const list = new Map<Column, Selected>();
  target.columns.forEach((column, index) => {
    const typed = target.referenced[index];
    const part = target.columns.length > 1 ? queries.item(item, index) : item;
    list.set(column, [column, queries.wrap(typed.name, part), typed]);
  });
  owner.columns.forEach((column, index) => {
    const typed = owner.referenced[index];
    list.set(column, [column, stateWith(model, typed.name), typed]);
  });
  return select(source, [...list.values()], ` CROSS JOIN ${table}`);
}

/** A column of the result, the state that holds its value, and the column that it is stored as, if another. */
type Selected = [column: Column, state: string, storedAs?: Column];

function select(
  { model, from, where = ALL_ROWS, extra = {} }: Source,
  selected: Selected[],
  joined: string,
  reader?: Reader,
): Sql {
  const { table, store, entityType } = model;
  const { dialect } = table;
  const queries = dialect.states;
  const keys = new Set([...table.primary, ...table.foreignKeys.flatMap((key) => key.columns)]);
  const list = selected.map(([column, state, storedAs]) => {
    const isText = reader && wantsText(column, ...reader);
    const value = isText ? column.valueType.extractText!(state) : (storedAs ?? column).extract(state);
    const isKey = storedAs || keys.has(column);
    return sql`${raw(isKey ? queries.joinable(storedAs ?? column, value) : value)} AS ${column.sql}`;
  });
  if (reader && needsMisfitState(...reader)) {
    const misfits = selected.flatMap(([{ valueType }, state]) => valueType.misfit?.(state) ?? []);
    const states = dialect.state([
      ["own", "past_state.own"],
      ["base", "COALESCE(past_state.base, 'null')"],
    ]);
    list.push(raw(`CASE WHEN ${misfits.join(" OR ")} THEN ${dialect.asText(states)} END AS ${MISFIT_STATE}`));
  }
  const extras = Object.entries(extra);
  const condition = onlyIfVisible([model]);
  // Shards can neither test it, nor take a condition that is the same for all rows beside an outer join.
  const [visible, outerTest] = store.access.isSharded
    ? [undefined, sql` WHERE past_state.own IS NULL OR ${condition!}`]
    : [condition, NOTHING];
  const inner = extras.map(([name, value]) => sql`, ${value} AS ${raw(name)}`);
  // Any version may be a patch, whatever the entity's storage is today.
  return sql`SELECT ${join([...list, ...extras.map(([name]) => raw(`past_state.${name}`))])} FROM (
    SELECT past_version.state AS own, past_base.state AS base${join(inner, "")}
    FROM ${from} LEFT JOIN ${store.sql} past_base ON past_base.entity_type = ${entityType}
      AND past_base.entity_id = past_version.entity_id AND past_base.version = past_version.base_version
    WHERE past_version.event <> 'delete' AND ${visible ? sql`${visible} AND ${where}` : where}${raw(queries.fence)}) past_state${raw(joined)}${outerTest}`;
}

/** SQL for a state that has the version's value of `key` under that name, whichever name it was stored under. */
function stateWith(model: Model, key: string): string {
  const queries = model.table.dialect.states;
  const holding = (name: string): string =>
    `CASE WHEN past_state.base IS NULL OR ${queries.has("past_state.own", name)} ` +
    `THEN past_state.own ELSE past_state.base END`;
  const names = model.namesOf(key);
  if (names.length === 1) return `(${holding(key)})`;
  const cases = names.map((name) => {
    const state = `(${holding(name)})`;
    return `WHEN ${queries.has(state, name)} THEN ${queries.wrap(key, queries.member(state, name))}`;
  });
  return `(CASE ${cases.join(" ")} END)`;
}
