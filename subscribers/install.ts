import { DataSource, type DataSourceOptions } from "typeorm";
import { VersioningError } from "../src/base/errors";
import { Runtime, type Settings } from "../src/capture/runtime/runtime";
import { interceptBuilders } from "./builders";
import { interceptRunners } from "./runners";
import { interceptSaves } from "./saves";
import { allowRelationsToVersions } from "./version-relations";

export const settingsBySubscriber = new WeakMap<object, Settings>();

let installed = false;
let building = 0;

export function settingsAmong({ subscribers = [] }: Partial<DataSourceOptions>): Settings | undefined {
  return Object.values(subscribers)
    .map((subscriber) => settingsBySubscriber.get(subscriber as object))
    .find(Boolean);
}

/** Called by the subscriber's constructor. Another copy of TypeORM would accept the subscriber, and record nothing. */
export function refuseOtherTypeorm(): void {
  if (building > 0) return;
  throw new VersioningError(
    "NOT_SET_UP",
    `This DataSource comes from another copy of TypeORM than the one that typeorm-versioned loads, so its writes ` +
      `could not be recorded. Find the copies with "npm ls typeorm", and keep one.`,
  );
}

/** Wraps the few methods of TypeORM that capture needs. They do nothing more for a DataSource without the plugin. */
export function install(): void {
  if (installed) return;
  installed = true;
  const prototype = DataSource.prototype as any;
  const { buildMetadatas } = prototype;
  prototype.buildMetadatas = async function (this: DataSource): Promise<void> {
    building++;
    await buildMetadatas.call(this).finally(() => building--);
    const settings = settingsAmong(this.options);
    if (!settings) return;
    keepColumnNames(this, settings);
    new Runtime(this, settings);
    interceptRunners(this.driver);
  };
  allowRelationsToVersions(({ options }) => settingsAmong(options)?.targets);
  interceptBuilders();
  interceptSaves();
}

/** A naming strategy may change even the names that columns are given, but those of version tables are fixed. */
function keepColumnNames({ entityMetadatas, namingStrategy }: DataSource, { targets }: Settings): void {
  const tables = entityMetadatas.filter(({ target }) => targets.some((each) => each === target));
  for (const column of tables.flatMap(({ columns }) => columns)) {
    column.databaseName = column.databaseNameWithoutPrefixes = column.givenDatabaseName ?? column.databaseName;
  }
  for (const key of entityMetadatas.flatMap(({ foreignKeys }) => foreignKeys)) {
    if (tables.includes(key.referencedEntityMetadata)) key.build(namingStrategy);
  }
}
