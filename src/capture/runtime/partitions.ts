import type { DataSource } from "typeorm";
import { VersioningError } from "../../base/errors";
import { invalidOption } from "../../base/options-check";
import type { Dialect } from "../../model/dialect";
import type { VersionStore } from "../../model/version-store";

const MOST_PARTITIONS = 1024;

/** Keeps TypeORM's schema builder, which knows nothing of partitions, away from the version tables. */
export function preparePartitions(
  dataSource: DataSource,
  dialect: Dialect,
  stores: readonly VersionStore[],
  partitions: number | undefined,
): void {
  if (partitions === undefined) return;
  if (!Number.isInteger(partitions) || partitions < 2 || partitions > MOST_PARTITIONS) {
    throw invalidOption("table", `"partitions" must be a whole number from 2 to ${MOST_PARTITIONS}`);
  }
  if (!dialect.createPartitioned) {
    throw new VersioningError("NOT_SUPPORTED", `"table.partitions" needs PostgreSQL. Remove it for this database.`);
  }
  for (const { metadata } of stores) {
    metadata.synchronize = false;
    // No index spans the partitions' ids, so a relation to a version can have no constraint.
    for (const other of dataSource.entityMetadatas) {
      other.foreignKeys = other.foreignKeys.filter((key) => key.referencedEntityMetadata !== metadata);
    }
  }
}
