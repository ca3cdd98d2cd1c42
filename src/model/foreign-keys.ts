import type { EntityMetadata } from "typeorm";
import type { ColumnMetadata, RelationMetadata } from "../base/typeorm/metadata";
import { Link } from "./link";
import type { ForeignKey, Table } from "./table";

type TableOf = (metadata: EntityMetadata) => Table | undefined;

const acting = (rule: string | undefined): string | undefined =>
  rule && /^(CASCADE|SET NULL|DEFAULT|SET DEFAULT)$/i.test(rule) ? rule.toUpperCase() : undefined;

/** Fills in each table's foreign keys: those that TypeORM creates, and those that relations only declare. */
export function connectTables(tables: Iterable<Table>, tableOf: TableOf): void {
  for (const child of tables) {
    const add = (
      target: EntityMetadata,
      columns: readonly ColumnMetadata[],
      referenced: readonly ColumnMetadata[],
      rules: { onDelete?: string; onUpdate?: string },
    ): void => {
      const parent = tableOf(target);
      if (!parent || columns.length === 0) return;
      const own = child.named(columns);
      if (child.foreignKeys.some((key) => key.parent === parent && sameItems(key.columns, own))) return;
      const key: ForeignKey = {
        child,
        columns: own,
        parent,
        referenced: parent.named(referenced),
        onDelete: acting(rules.onDelete),
        onUpdate: acting(rules.onUpdate),
        relation: child.mappings
          .flatMap((mapping) => mapping.relationsWithJoinColumns)
          .find((relation) => sameItems(child.named(relation.joinColumns), own)),
      };
      child.foreignKeys.push(key);
      parent.referrers.push(key);
    };
    for (const key of child.mappings.flatMap((mapping) => mapping.foreignKeys)) {
      add(key.referencedEntityMetadata, key.columns, key.referencedColumns, key);
    }
    for (const mapping of child.mappings) {
      for (const relation of mapping.relationsWithJoinColumns) {
        add(relation.inverseEntityMetadata, relation.joinColumns, referencedBy(relation.joinColumns), relation);
      }
      for (const columns of mapping.isJunction ? [mapping.ownerColumns, mapping.inverseColumns] : []) {
        const referenced = referencedBy(columns);
        if (referenced[0]) add(referenced[0].entityMetadata, columns, referenced, { onDelete: "CASCADE" });
      }
    }
  }
}

export function linkOf(relation: RelationMetadata, tableOf: TableOf): Link {
  const junction = tableOf(relation.junctionEntityMetadata!)!;
  const keyOn = (columns: ColumnMetadata[]): ForeignKey =>
    junction.foreignKeys.find((key) => sameItems(key.columns, junction.named(columns)))!;
  return new Link(relation, junction, keyOn(relation.joinColumns), keyOn(relation.inverseJoinColumns));
}

/** Marks the tables whose writes can change a versioned record, and decides which columns capture reads of each. */
export function markWatched(tables: readonly Table[]): void {
  const watched = new Set(tables.filter((table) => table.model ?? table.link));
  for (const table of watched) {
    table.watched = true;
    for (const key of table.foreignKeys) if (key.onDelete ?? key.onUpdate) watched.add(key.parent);
  }
  for (const table of tables) {
    const needed = new Set([
      ...table.primary,
      ...(table.model?.columns ?? []),
      ...(table.link?.owner.columns ?? []),
      ...table.referrers.filter((key) => key.child.watched).flatMap((key) => key.referenced),
    ]);
    table.tracked = table.columns.filter((column) => needed.has(column));
  }
}

function referencedBy(columns: readonly ColumnMetadata[]): ColumnMetadata[] {
  return columns.flatMap((column) => column.referencedColumn ?? []);
}

function sameItems<T>(first: readonly T[], second: readonly T[]): boolean {
  return first.length === second.length && first.every((item) => second.includes(item));
}
