import { DataSource } from "typeorm";
import { lineage, versionedClasses } from "../decorators/registry";
import { VersioningError } from "../src/base/errors";
import { findRuntime, Runtime, type Settings } from "../src/capture/runtime/runtime";
import { canKeepHistory, databaseFor } from "../src/dialects/dialect-for";
import { isEnabled } from "../src/model/enabled";
import { locateHistory, noticeCluster } from "../src/write/migrations/locate-history";
import { interceptBuilders } from "./builders";
import { synchronizeFieldIndexes } from "./field-indexes";
import { keepExistingIndexNames, nameIndexesAfterTable } from "./index-names";
import { rememberRemovedKeys } from "./removed-keys";
import { interceptRunners } from "./runners";
import { interceptSaves } from "./saves";
import { formerSettingsOf, settingsOf } from "./settings";
import { installTriggersAtStartUp } from "./startup-triggers";
import { allowRelationsToVersions } from "./version-relations";

let installed = false;
let building = 0;

/** Called by the subscriber's constructor. Another copy of TypeORM would accept the subscriber, and record nothing. */
export function refuseOtherTypeorm(): void {
  if (building > 0) return;
  throw new VersioningError(
    "NOT_SET_UP",
    `This DataSource comes from another copy of TypeORM than the one that typeorm-versioned loads, so its writes ` +
      `could not be recorded. Find the copies with "npm ls typeorm", and keep one.`,
  );
}

/** Wraps the methods of TypeORM that capture needs. They do nothing more for a DataSource without the plugin. */
export function install(): void {
  if (installed) return;
  installed = true;
  const prototype = DataSource.prototype as any;
  const { buildMetadatas } = prototype;
  prototype.buildMetadatas = async function (this: DataSource): Promise<void> {
    let runtime: Runtime;
    building++;
    try {
      await buildMetadatas.call(this);
      const settings = settingsOf(this.options) ?? lostSettings(this);
      if (!settings) return;
      settleNames(this, settings);
      if (!canKeepHistory(this)) return refuseUnlessOff(settings);
      runtime = new Runtime(this, settings);
    } finally {
      building--;
    }
    interceptRunners(this.driver);
    await noticeCluster(runtime);
    await locateHistory(runtime);
  };
  // Each of these may move, rename or drop what was found at start-up.
  for (const name of ["runMigrations", "undoLastMigration", "dropDatabase"]) {
    const change = prototype[name];
    prototype[name] = async function (this: DataSource, ...given: unknown[]): Promise<unknown> {
      const result: unknown = await change.apply(this, given);
      const runtime = findRuntime(this);
      if (runtime) await locateHistory(runtime);
      return result;
    };
  }
  allowRelationsToVersions(({ options }) => settingsOf(options)?.targets);
  installTriggersAtStartUp();
  interceptBuilders();
  interceptSaves();
  rememberRemovedKeys();
  keepExistingIndexNames();
  synchronizeFieldIndexes();
}

function refuseUnlessOff({ options }: Settings): void {
  if (!isEnabled(options)) return;
  throw new VersioningError(
    "UNSUPPORTED_DRIVER",
    "Cannot keep history on pg-mem. Test on PGlite, or give withVersioning() the option enabled: false.",
  );
}

/** Options whose lists were both replaced still ask for history if any entity is versioned, and then fail to start. */
function lostSettings({ options, entityMetadatas }: DataSource): Settings | undefined {
  const settings = formerSettingsOf(options);
  const isVersioned = (target: unknown): boolean => lineage(target).some((each) => versionedClasses.has(each));
  const wanted = settings?.options.entities !== undefined || entityMetadatas.some(({ target }) => isVersioned(target));
  return wanted && entityMetadatas.length > 0 ? settings : undefined;
}

/** Corrects the names that TypeORM gave the columns and indexes of the version tables. */
function settleNames({ entityMetadatas, namingStrategy, options }: DataSource, { targets }: Settings): void {
  const tables = entityMetadatas.filter(({ target }) => targets.some((each) => each === target));
  // TypeORM gives a table the indexes of each class that its own extends, under the same names.
  for (const table of tables) {
    table.indices = table.indices.filter(({ target }) => target === table.target);
    table.ownIndices = table.ownIndices.filter(({ target }) => target === table.target);
  }
  if (!databaseFor(options).columnTypes(options).indexNamesPerTable) tables.forEach(nameIndexesAfterTable);
  // A naming strategy may change even the names that columns are given, but these are fixed.
  for (const column of tables.flatMap(({ columns }) => columns)) {
    column.databaseName = column.databaseNameWithoutPrefixes = column.givenDatabaseName ?? column.databaseName;
  }
  for (const key of entityMetadatas.flatMap(({ foreignKeys }) => foreignKeys)) {
    if (tables.includes(key.referencedEntityMetadata)) key.build(namingStrategy);
  }
}
