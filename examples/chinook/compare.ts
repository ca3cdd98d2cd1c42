import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import type { DataSource } from "typeorm";
import type { Store } from "./store";

/** Every value as an SQL literal, which tells 1 from 1.0 and from '1'. No entity or history is involved. */
async function dump(dataSource: DataSource, table: string): Promise<unknown[]> {
  const escape = (name: string) => dataSource.driver.escape(name);
  const columns: { name: string }[] = await dataSource.query("SELECT name FROM pragma_table_info(?)", [table]);
  const literals = columns.map(({ name }) => `quote(${escape(name)})`).join(", ");
  return dataSource.query(`SELECT ${literals} FROM ${escape(table)} ORDER BY ${literals}`);
}

async function compare({
  dataSource,
  original,
}: Store): Promise<{ tables: number; rows: number; differing: string[] }> {
  const tables: { name: string }[] = await original.query(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%' ORDER BY name",
  );
  const result = { tables: tables.length, rows: 0, differing: [] as string[] };
  for (const { name } of tables) {
    const expected = await dump(original, name);
    result.rows += expected.length;
    if (!isDeepStrictEqual(await dump(dataSource, name), expected)) result.differing.push(name);
  }
  return result;
}

export async function proveChanged(store: Store): Promise<void> {
  const { differing } = await compare(store);
  assert.deepEqual(differing, ["Invoice", "InvoiceLine", "Track"]);
  console.log(`These tables differ from the original: ${differing.join(", ")}.`);
}

export async function proveRestored(store: Store): Promise<void> {
  const { tables, rows, differing } = await compare(store);
  assert.deepEqual(differing, []);
  console.log(`All ${tables} tables, ${rows} rows, equal the original value for value.`);
}
