import type { DataSource } from "typeorm";
import { VersioningError } from "../../base/errors";
import { invalidOption } from "../../base/options-check";
import type { Dialect } from "../../model/dialect";
import type { VersionStore } from "../../model/version-store";
import type { VersioningOptions } from "../../model/versioning-options";

const MOST_PARTITIONS = 1024;

/** Keeps TypeORM's schema builder, which knows nothing of partitions and shards, away from the version tables. */
export function preparePartitions(
  dataSource: DataSource,
  dialect: Dialect,
  stores: readonly VersionStore[],
  { table: { partitions, shards } = {} }: VersioningOptions,
): void {
  if (partitions === undefined && shards === undefined) return;
  if (partitions !== undefined && shards !== undefined) {
    throw invalidOption("table", `"partitions" and "shards" both divide it by record. Remove one`);
  }
  const [option, parts] = shards === undefined ? ["partitions", partitions!] : ["shards", shards];
  if (!Number.isInteger(parts) || parts < 2 || parts > MOST_PARTITIONS) {
    throw invalidOption("table", `"${option}" must be a whole number from 2 to ${MOST_PARTITIONS}`);
  }
  if (!(shards ? dialect.environment?.sharding : dialect.createPartitioned)) {
    throw new VersioningError("NOT_SUPPORTED", `"table.${option}" needs PostgreSQL. Remove it for this database.`);
  }
  for (const store of stores) {
    const { metadata } = store;
    if (shards) dialect.environment!.declareSharded!(store);
    metadata.synchronize = false;
    // No index spans the ids of all parts, so a relation to a version can have no constraint.
    for (const other of dataSource.entityMetadatas) {
      other.foreignKeys = other.foreignKeys.filter((key) => key.referencedEntityMetadata !== metadata);
    }
  }
}
