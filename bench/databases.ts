import { DataSource, type EntitySchema } from "typeorm";
import { type VersioningOptions, withVersioning } from "../src";
import type { DatabaseKind } from "../test/support/database-kinds";
import { benchDatabase } from "./bench-database";

/** Runs `work` in a throwaway database, with all of `entities` versioned. */
export async function inBenchDatabase<T>(
  kind: DatabaseKind,
  entities: EntitySchema[],
  work: (dataSource: DataSource) => Promise<T>,
  versioning?: VersioningOptions,
): Promise<T> {
  const database = await benchDatabase(kind);
  const options = { ...database.options, entities, synchronize: true };
  const dataSource = new DataSource(withVersioning(options, { entities: "all", ...versioning }));
  try {
    return await work(await dataSource.initialize());
  } finally {
    if (dataSource.isInitialized) await dataSource.destroy();
    await database.drop();
  }
}

/** Copies the one row of `table`, whose `id` is 1, until it has `rows`. The subscriber does not see raw SQL. */
export async function multiplyRow(
  dataSource: DataSource,
  table: string,
  others: string[],
  rows: number,
): Promise<void> {
  for (let count = 1; count < rows; count *= 2) {
    await dataSource.query(`INSERT INTO ${table} (${["id", ...others].join()})
      SELECT ${[`id + ${count}`, ...others].join()} FROM ${table} WHERE id + ${count} <= ${rows}`);
  }
}
