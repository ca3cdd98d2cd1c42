import type { EntityMetadata } from "typeorm";
import type { ColumnMetadata } from "./metadata";

/** How a tree entity names each row's parent, and what TypeORM keeps besides to find a row's place. */
export interface TreeShape {
  /** The parent's join columns. */
  parent: ColumnMetadata[];
  closure?: { metadata: EntityMetadata; ancestor: ColumnMetadata[]; descendant: ColumnMetadata[] };
  path?: ColumnMetadata;
  nested?: { left: ColumnMetadata; right: ColumnMetadata };
}

/** `undefined` for an entity that keeps nothing besides the parent. */
export function treeShapeOf(metadata: EntityMetadata): TreeShape | undefined {
  const parent = metadata.treeParentRelation?.joinColumns;
  if (!parent) return undefined;
  const { treeType, closureJunctionTable: table } = metadata;
  if (treeType === "closure-table") {
    return {
      parent,
      closure: { metadata: table, ancestor: table.ancestorColumns, descendant: table.descendantColumns },
    };
  }
  if (treeType === "materialized-path") return { parent, path: metadata.materializedPathColumn };
  if (treeType !== "nested-set") return undefined;
  return { parent, nested: { left: metadata.nestedSetLeftColumn!, right: metadata.nestedSetRightColumn! } };
}

/** A materialized path as TypeORM writes it, from the keys of a row's ancestors, root first, and its own. */
export function materializedPath(keys: readonly (readonly unknown[])[]): string {
  return keys.map((parts) => `${parts.join("_")}.`).join("");
}
