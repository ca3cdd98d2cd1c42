import type { Store } from "./store";

export async function addHistory({ dataSource, versions }: Store): Promise<void> {
  for (const { name } of await dataSource.runMigrations()) console.log(`Ran the migration ${name}.`);
  const { recorded } = await versions.backfill();
  console.log(`Gave ${recorded} rows a first version.`);
}
