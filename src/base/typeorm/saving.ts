import type { EntityMetadata, ObjectLiteral } from "typeorm";
import { type ColumnMetadata, dataSourceOf, type RelationMetadata } from "./metadata";

// What TypeORM's save() decides from metadata alone.

/** The entities that `save(entity)` cascades to directly, each with its relation and its own class. */
export function cascadesOf(
  metadata: EntityMetadata,
  entity: ObjectLiteral,
): [RelationMetadata, ObjectLiteral, EntityMetadata][] {
  const relations = metadata.relations.filter((each) => each.isCascadeInsert || each.isCascadeUpdate);
  return metadata
    .extractRelationValuesFromEntity(entity, relations)
    .filter(([, related]) => typeof related === "object" && related !== null);
}

/** The columns whose given values an INSERT takes. Whether a generated key is among them depends on the driver. */
export function insertedColumns(metadata: EntityMetadata): ColumnMetadata[] {
  const builder: any = dataSourceOf(metadata).createQueryBuilder().insert().into(metadata.target);
  return builder.getInsertedColumns();
}

/** The entity's own methods that `save()` calls before it inserts or updates its row. */
export function listenersBefore(metadata: EntityMetadata, entity: ObjectLiteral, isNew: boolean): (() => unknown)[] {
  return (isNew ? metadata.beforeInsertListeners : metadata.beforeUpdateListeners)
    .filter((listener) => listener.isAllowed(entity))
    .map((listener) => (): unknown => listener.execute(entity));
}

/** Notes the properties of an entity and of its embedded objects. Each function that it returns puts one object's back. */
export function ownProperties(metadata: EntityMetadata, entity: ObjectLiteral): (() => void)[] {
  const embedded = metadata.allEmbeddeds.map(({ parentPropertyNames }) =>
    parentPropertyNames.reduce<ObjectLiteral | undefined>((outer, name) => outer?.[name], entity),
  );
  return [entity, ...embedded].flatMap((holder) => {
    if (typeof holder !== "object" || !holder) return [];
    const properties = Object.getOwnPropertyDescriptors(holder);
    return () => {
      for (const name of Object.keys(holder)) if (!Object.hasOwn(properties, name)) delete holder[name];
      Object.defineProperties(holder, properties);
    };
  });
}

/** Whether a soft-deleted child that its parent's list lacks is an orphan too, as it is from TypeORM 1 on. */
export function orphansSoftDeleted(metadata: EntityMetadata): boolean {
  return isTypeorm1(metadata);
}

/** What becomes of a child that has left its parent's list. `relation` is the child's. */
export function orphanAction(relation: RelationMetadata): "nullify" | "delete" | "soft-delete" | "disable" {
  if (relation.isOneToOne) return "nullify";
  const action = relation.orphanedRowAction ?? "nullify";
  const isRequired = relation.joinColumns.some((column) => !column.isNullable);
  return action === "nullify" && isRequired && isTypeorm1(relation.entityMetadata) ? "delete" : action;
}

function isTypeorm1(metadata: EntityMetadata): boolean {
  return "dataSource" in metadata;
}
