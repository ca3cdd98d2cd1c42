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
