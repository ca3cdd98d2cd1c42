import { randomBytes } from "node:crypto";
import type { State, StoredValue } from "../../../entities/state";
import { grouped } from "../../base/grouped";
import { sql } from "../../base/sql/sql";
import type { Column } from "../../model/column";
import type { Table } from "../../model/table";
import { sameStored } from "../../store/patches";
import { isComplete } from "./row-graph";
import { patchRows, type Writer } from "./write-rows";

/** A locked row, or none, and what is to be written over it. Without `wanted`, it is to be deleted. */
export interface Rewrite {
  table: Table;
  live: State | undefined;
  wanted?: State;
}

/**
 * Where rows are about to trade unique values, as lines do their positions, gives each row that has such a value a temporary
 * one, and notes that in its `live`. They can then be written one by one in any order.
 */
export async function vacateUniqueValues(writer: Writer, rewrites: readonly Rewrite[]): Promise<void> {
  for (const [table, group] of grouped(rewrites, (each) => each.table)) {
    for (const key of table.uniqueKeys.slice(1)) {
      const future = group.flatMap(({ live, wanted }) => (wanted ? [{ ...live, ...wanted }] : []));
      const claimed = new Set(future.filter((row) => isComplete(row, key)).map((row) => table.keyText(row, key)));
      const patches: [State, State][] = [];
      for (const { live, wanted } of group) {
        if (!live || !claimed.has(table.keyText(live, key))) continue;
        const changes = ({ name }: Column): boolean =>
          !wanted || (name in wanted && !sameStored(wanted[name], live[name]));
        if (!key.some(changes)) continue;
        for (const column of key.filter((each) => !each.isComputed && !table.primary.includes(each))) {
          const value = await temporaryValue(writer, table, column, live[column.name], future, patches.length);
          if (value === undefined) continue;
          patches.push([live, { [column.name]: value }]);
          if (wanted && !(column.name in wanted)) wanted[column.name] = live[column.name];
          break;
        }
      }
      await patchRows(writer, table, patches);
      for (const [live, values] of patches) Object.assign(live, values);
    }
  }
}

/** A value that no row has or is going to have; `undefined` where none can be made up. */
async function temporaryValue(
  { db }: Writer,
  table: Table,
  column: Column,
  value: StoredValue,
  future: readonly State[],
  taken: number,
): Promise<StoredValue | undefined> {
  const { metadata, name } = column;
  if (table.referrers.some(({ referenced }) => referenced.includes(column))) return undefined;
  if (metadata.isNullable) return null;
  if (metadata.enum || metadata.isArray || table.foreignKeys.some((key) => key.columns.includes(column)))
    return undefined;
  if (metadata.type === String || /char|text/.test(String(metadata.type))) {
    return randomBytes(16)
      .toString("hex")
      .slice(0, Number(metadata.length) || undefined);
  }
  if (typeof value !== "number") return undefined;
  const [{ top }] = await db.rows<{ top: unknown }>(sql`SELECT MAX(${column.sql}) AS top FROM ${table.sql}`);
  return future.reduce((most, row) => Math.max(most, Number(row[name] ?? 0)), Number(top)) + 1 + taken;
}
