import { DataSource, type DataSourceOptions } from "typeorm";
import type { DatabaseKind } from "../test/support/database-kinds";
import { throwawayDatabase } from "../test/support/throwaway-database";

export interface BenchDatabase {
  options: DataSourceOptions;
  drop(): Promise<void>;
}

/** A throwaway database that, unlike those of the tests, commits as durably as its server does. */
export async function benchDatabase(kind: DatabaseKind, flush = true): Promise<BenchDatabase> {
  const database = throwawayDatabase(kind, 1);
  await database.create();
  const options = database.options();
  if (kind === "postgres" && flush) {
    const dataSource = await new DataSource(options).initialize();
    await dataSource.query(`ALTER DATABASE ${options.database as string} RESET synchronous_commit`);
    await dataSource.destroy();
  }
  return { options, drop: () => database.drop() };
}
