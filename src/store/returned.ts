import type { EntityVersion } from "../../entities/entity-version";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { VersionRow } from "../model/inline-dialect";
import type { VersionStore } from "../model/version-store";

const returned = new WeakSet<EntityVersion>();

/** The version for a row that the statement which inserted it has given back, as TypeORM would load it. */
export function returnedVersion({ metadata }: VersionStore, row: VersionRow): EntityVersion {
  const { driver } = dataSourceOf(metadata);
  const version = metadata.create(undefined, { fromDeserializer: true }) as EntityVersion;
  for (const column of metadata.columns) {
    const value = row[column.databaseName];
    const isTime = typeof value === "string" && /^(timestamp|datetime)/.test(driver.normalizeType(column));
    column.setEntityValue(version, driver.prepareHydratedValue(isTime ? new Date(value) : value, column));
  }
  returned.add(version);
  return version;
}

/** Such a version has its complete state, and no setting of the driver's has touched it. */
export function wasReturned(version: EntityVersion): boolean {
  return returned.has(version);
}
