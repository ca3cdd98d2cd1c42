import type { EntityMetadata, Table } from "typeorm";
import { RdbmsSchemaBuilder } from "typeorm/schema-builder/RdbmsSchemaBuilder";
import { digest } from "../src/model/shape";

/** PostgreSQL cuts longer names. */
const MAX_BYTES = 63;

/** The version tables whose name an `entityPrefix` or a naming strategy has changed. */
const renamed = new WeakSet<EntityMetadata>();

/**
 * Names a version table's indexes after its final name, which TypeORM does not do for names that were given. Where
 * index names are unique in a schema, two applications with different prefixes could otherwise not share one.
 */
export function nameIndexesAfterTable(metadata: EntityMetadata): void {
  if (metadata.tableName === metadata.givenTableName) return;
  renamed.add(metadata);
  nameIndexes(metadata, undefined);
}

/** The first release created these indexes without the prefix. A table that has them keeps them, with no migration. */
export function keepExistingIndexNames(): void {
  const prototype = RdbmsSchemaBuilder.prototype as any;
  const { executeSchemaSyncOperationsInProperOrder: compare } = prototype;
  prototype.executeSchemaSyncOperationsInProperOrder = function (): Promise<void> {
    const tables: Table[] = this.tables ?? this.queryRunner.loadedTables;
    for (const metadata of this.entityToSyncMetadatas as EntityMetadata[]) {
      if (!renamed.has(metadata)) continue;
      const existing = tables.find((table) => this.getTablePath(table) === this.getTablePath(metadata));
      nameIndexes(metadata, existing);
    }
    return compare.call(this);
  };
}

function nameIndexes({ indices, tableName, givenTableName }: EntityMetadata, existing: Table | undefined): void {
  for (const index of indices) {
    const given = index.givenName;
    if (!given?.startsWith(`${givenTableName}_`)) continue;
    const suffix = given.slice(givenTableName!.length);
    const stem = Buffer.byteLength(tableName + suffix) > MAX_BYTES ? `versioning_${digest(tableName, 16)}` : tableName;
    index.name = existing?.indices.some(({ name }) => name === given) ? given : stem + suffix;
  }
}
