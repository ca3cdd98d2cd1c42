import type { EntityMetadata, ObjectLiteral } from "typeorm";
import type { RelationMetadata } from "../../base/typeorm/metadata";
import type { Catalog } from "../../model/catalog";

/** Whether loading an entity also loads, by eager relations, rows that belong to tenants. */
export function loadsTenantsEagerly(catalog: Catalog, metadata: EntityMetadata): boolean {
  const targetsOf = (each: EntityMetadata): EntityMetadata[] =>
    eagerRelations(each).map(({ inverseEntityMetadata }) => inverseEntityMetadata);
  const reached = new Set(targetsOf(metadata));
  for (const each of reached) for (const next of targetsOf(each)) reached.add(next);
  return [...reached].some(({ tablePath }) => catalog.tableAt(tablePath)?.tenant);
}

/**
 * Leaves unloaded the relations in which `own`, as a tenant reads it, lacks records that `all` has. `save()` would take
 * a shorter list, or a `null`, for the wish to detach the other tenant's rows.
 */
export function unloadCutRelations(metadata: EntityMetadata, own: ObjectLiteral, all: ObjectLiteral): void {
  for (const relation of eagerRelations(metadata)) {
    const { inverseEntityMetadata: target } = relation;
    const [seen, there] = [own, all].map(
      (entity) => [(relation.getEntityValue(entity) as unknown) ?? []].flat() as ObjectLiteral[],
    );
    if (seen.length < there.length) unload(own, relation);
    else if (eagerRelations(target).length > 0) {
      const keyOf = (entity: ObjectLiteral): string =>
        JSON.stringify(target.getEntityIdMap(entity), (_, value: unknown) =>
          typeof value === "bigint" ? String(value) : value,
        );
      const byKey = new Map(there.map((entity) => [keyOf(entity), entity]));
      for (const entity of seen) unloadCutRelations(target, entity, byKey.get(keyOf(entity)) ?? {});
    }
  }
}

function unload(entity: ObjectLiteral, { embeddedMetadata, isLazy, propertyName }: RelationMetadata): void {
  const path = embeddedMetadata?.parentPropertyNames ?? [];
  const holder = path.reduce((outer, name) => outer[name] as ObjectLiteral, entity);
  delete holder[isLazy ? `__${propertyName}__` : propertyName];
}

function eagerRelations(metadata: EntityMetadata): RelationMetadata[] {
  return [metadata, ...metadata.childEntityMetadatas].flatMap((each) => each.eagerRelations);
}
