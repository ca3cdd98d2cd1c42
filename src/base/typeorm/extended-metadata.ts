import type { EntityMetadata, SelectQueryBuilder } from "typeorm";
import type { ColumnMetadata } from "./metadata";

export interface AddedColumn {
  property: string;
  name: string;
  /** A column of another entity, whose values are read the same way. */
  like: ColumnMetadata;
  /** Whether it takes part in telling rows apart. */
  isPrimary?: boolean;
}

/** Gives the entity of a builder's main alias more columns, for that builder alone. Returns its new metadata. */
export function addColumns(builder: SelectQueryBuilder<any>, added: readonly AddedColumn[]): EntityMetadata {
  const columns = added.map(({ property, name, like, isPrimary = false }): ColumnMetadata =>
    derive(like, { propertyName: property, propertyPath: property, databaseName: name, isPrimary }),
  );
  const extend = (metadata: EntityMetadata): EntityMetadata =>
    derive(metadata, {
      columns: [...metadata.columns, ...columns],
      primaryColumns: [...metadata.primaryColumns, ...columns.filter((column) => column.isPrimary)],
      hasMultiplePrimaryKeys: true,
      childEntityMetadatas: metadata.childEntityMetadatas.map(extend),
      // So that whereInIds() still takes the entity's own keys.
      ensureEntityIdMap: (id: unknown) => metadata.ensureEntityIdMap(id),
    });
  const alias = builder.expressionMap.mainAlias!;
  alias.metadata = extend(alias.metadata);
  return alias.metadata;
}

function derive<T extends object>(base: T, own: Partial<T>): T {
  return Object.assign(Object.create(base), own);
}
