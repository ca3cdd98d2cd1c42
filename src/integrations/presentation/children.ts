import type { FindOptionsRelations, ObjectLiteral } from "typeorm";
import type { Catalog } from "../../model/catalog";
import type { Model } from "../../model/model";
import { joinsOf } from "../../read/history/related/joins";

/** The relations to a record's children that history can follow: its one-to-many and inverse one-to-one relations. */
export function childRelations(catalog: Catalog, model: Model): { path: string; model: Model }[] {
  const relations = model.metadata.relations.filter(
    (each) => (each.isOneToMany || each.isOneToOneNotOwner) && each.inverseRelation?.isOwning,
  );
  return relations.flatMap(({ propertyPath: path }) =>
    joinsOf(catalog, "timeline()", model, relationsOption([path]), "skip").map((join) => ({ path, model: join.model })),
  );
}

/** Paths such as `lines.remarks` in the shape of TypeORM's find option. */
export function relationsOption(paths: readonly string[]): FindOptionsRelations<ObjectLiteral> {
  const below = new Map<string, string[]>();
  for (const [first, ...rest] of paths.map((path) => path.split("."))) {
    below.set(first, [...(below.get(first) ?? []), ...(rest.length > 0 ? [rest.join(".")] : [])]);
  }
  return Object.fromEntries([...below].map(([name, rest]) => [name, rest.length > 0 ? relationsOption(rest) : true]));
}
