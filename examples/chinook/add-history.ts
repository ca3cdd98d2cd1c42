import type { Store } from "./store";

export async function addHistory({ dataSource, versions }: Store): Promise<void> {
  const [migration] = await dataSource.runMigrations();
  console.log(`Ran the migration ${migration.name}.`);
  const { recorded } = await versions.backfill();
  console.log(`Gave ${recorded} rows a first version.`);
}
