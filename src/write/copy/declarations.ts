import type { EntityMetadata, EntitySchema } from "typeorm";
import { cloneableEntities, type CloneableOptions, type FileCopier } from "../../../decorators/cloneable";
import { lineage } from "../../../decorators/registry";
import { checkOptionNames, invalidOption } from "../../base/options-check";
import { dataSourceOf } from "../../base/typeorm/metadata";

const declarations = new WeakMap<EntityMetadata, CloneableOptions[]>();

/** What `@Cloneable()` says of an entity, its most basic class first. */
export function declarationsOf(metadata: EntityMetadata): CloneableOptions[] {
  if (!declarations.has(metadata)) {
    const entities = Object.values(dataSourceOf(metadata).options.entities ?? []) as Partial<EntitySchema>[];
    const schemas = entities.filter((each) => typeof each === "object" && each.options?.name === metadata.name);
    const found = [...lineage(metadata.target), ...schemas].flatMap((each) => cloneableEntities.get(each) ?? []);
    for (const options of found) checkCloneable(`@Cloneable() of ${metadata.name}`, options);
    declarations.set(metadata, found);
  }
  return declarations.get(metadata)!;
}

export function declaredRelations(metadata: EntityMetadata): unknown {
  return declarationsOf(metadata).findLast(({ relations }) => relations !== undefined)?.relations;
}

export function checkCloneable(call: string, options: CloneableOptions, others: readonly string[] = []): void {
  checkOptionNames(call, options, ["relations", "except", "files", "beforeClone", "afterClone", ...others]);
  for (const name of ["beforeClone", "afterClone"] as const) {
    if (options[name] !== undefined && typeof options[name] !== "function") {
      throw invalidOption(call, `"${name}" must be a function`);
    }
  }
  const { files = {} } = options;
  const isCopier = (each: FileCopier | undefined): boolean =>
    each === undefined || (typeof each?.copy === "function" && typeof each.remove === "function");
  if (typeof files !== "object" || files === null || !Object.values(files).every(isCopier)) {
    throw invalidOption(call, `"files" must give each field an object with copy() and remove(), such as localFiles()`);
  }
}
