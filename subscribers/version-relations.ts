import type { DataSource, EntityMetadata } from "typeorm";
import { ConnectionMetadataBuilder } from "typeorm/connection/ConnectionMetadataBuilder";
import { EntityMetadataBuilder } from "typeorm/metadata-builder/EntityMetadataBuilder";
import { dataSourceOf } from "../src/base/typeorm/metadata";

const versionTables = new WeakMap<DataSource, EntityMetadata[]>();

/**
 * Lets any entity have a relation to a version table. TypeORM builds decorated entities apart from schemas, which the
 * version tables are, and looks for a relation's target only among its own kind. So those tables are built first.
 */
export function allowRelationsToVersions(targetsOf: (dataSource: DataSource) => readonly unknown[] | undefined): void {
  const all = ConnectionMetadataBuilder.prototype as any;
  const { buildEntityMetadatas } = all;
  all.buildEntityMetadatas = async function (this: object, entities: any[]): Promise<EntityMetadata[]> {
    const dataSource = dataSourceOf(this);
    const targets = targetsOf(dataSource);
    if (!targets) return buildEntityMetadatas.call(this, entities);
    const own = entities.filter((entity) => targets.includes(entity?.options?.target));
    const tables: EntityMetadata[] = await buildEntityMetadatas.call(this, own);
    tables.forEach(compareIdsAsText);
    versionTables.set(dataSource, tables);
    const others = entities.filter((entity) => !own.includes(entity));
    return [...(await buildEntityMetadatas.call(this, others)), ...tables];
  };

  const each = EntityMetadataBuilder.prototype as any;
  const { computeInverseProperties } = each;
  each.computeInverseProperties = function (this: object, metadata: EntityMetadata, known: EntityMetadata[]): void {
    const tables = versionTables.get(dataSourceOf(this));
    computeInverseProperties.call(this, metadata, tables ? [...known, ...tables] : known);
  };
}

/** With `relationLoadStrategy: "query"`, TypeORM 0.3 matches a version's id, which is text, with the driver's number. */
function compareIdsAsText(table: EntityMetadata): void {
  const id = table.findColumnWithPropertyName("id")!;
  id.compareEntityValue = (version, other) => String(version.id) === String(other);
}
