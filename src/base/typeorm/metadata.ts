import type { DataSource, EntityMetadata } from "typeorm";

export type ColumnMetadata = EntityMetadata["columns"][number];
export type RelationMetadata = EntityMetadata["relations"][number];

/** The DataSource of a query builder, a query runner, a manager or metadata: TypeORM 1 renamed the property. */
export function dataSourceOf(owner: any): DataSource {
  return owner.dataSource ?? owner.connection;
}

/** The function by which `pg` turns the text of a type into a value on this DataSource. */
export function postgresParser(dataSource: DataSource, typeId: number): (text: string) => unknown {
  const { postgres, master } = dataSource.driver as any;
  // PGlite's stand-in for `pg` has no `types`. Its pool is given their method.
  const types = dataSource.options.extra?.types ?? postgres.types ?? master;
  return types.getTypeParser(typeId, "text");
}

/** Whether TypeORM maintains this column to find a row's place in a tree. */
export function isTreeBookkeeping(column: ColumnMetadata): boolean {
  return column.isMaterializedPath || column.isNestedSetLeft || column.isNestedSetRight;
}

/** TypeORM's own list of these is drawn up before it knows the owners, and so is often empty. */
export function ownedManyToMany({ relations }: EntityMetadata): RelationMetadata[] {
  return relations.filter((relation) => relation.isManyToManyOwner);
}

/** The entity at the top of a single-table hierarchy. */
export function rootOf(metadata: EntityMetadata): EntityMetadata {
  return metadata.tableType === "entity-child" ? rootOf(metadata.parentEntityMetadata) : metadata;
}

/** Sets a relation as TypeORM's loader would, which for a lazy one spares the query. */
export function setRelation(relation: RelationMetadata, entity: object, value: unknown): void {
  relation.setEntityValue(entity, value);
}

/** `setRelation` for one that may hold an object already, into which TypeORM would try to merge the value. */
export function replaceRelation(relation: RelationMetadata, entity: object, value: unknown): void {
  const { embeddedMetadata, isLazy, propertyName } = relation;
  if (!embeddedMetadata) Reflect.set(entity, isLazy ? `__${propertyName}__` : propertyName, undefined);
  setRelation(relation, entity, value);
}

/** A relation's value; `undefined` for a lazy one that was neither loaded nor set. */
export function getRelation(relation: RelationMetadata, entity: object): unknown {
  return relation.getEntityValue(entity);
}

/** What an entity's metadata shares with the copies that a stand-in for its DataSource makes of it, and with nothing else. */
export function identityOf(metadata: EntityMetadata): object {
  return metadata.columns;
}

/** The same for a DataSource. Before it is initialized, there is nothing to share. */
export function sharedIdentityOf(dataSource: DataSource): object {
  const first = dataSource.entityMetadatas?.[0];
  return first ? identityOf(first) : dataSource;
}
