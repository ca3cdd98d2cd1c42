import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from "typeorm";
import type { VersionedOptions } from "../../decorators/options";
import { lineage, versionedClasses } from "../../decorators/registry";
import { invalidOption } from "../base/options-check";
import { checkEntityOptions, POLICY_OPTIONS } from "./check-options";
import type { VersioningOptions } from "./versioning-options";

/** Whether `metadata` is the entity that an option names, or a class that extends it. */
export function isNamedBy(
  dataSource: DataSource,
  metadata: EntityMetadata,
  entity: EntityTarget<ObjectLiteral>,
): boolean {
  if (lineage(metadata.target).includes(entity as object)) return true;
  if (!dataSource.hasMetadata(entity)) return false;
  const named = dataSource.getMetadata(entity);
  return named === metadata || named.childEntityMetadatas.includes(metadata);
}

/** The options of each versioned entity: its own, over those of its base classes, over the global ones. */
export function entityOptions(
  dataSource: DataSource,
  global: VersioningOptions,
  candidates: readonly EntityMetadata[],
): Map<EntityMetadata, VersionedOptions> {
  const { entities = [], exclude = [], separateTables = [] } = global;
  const listed = (entities === "all" ? [] : entities).map((entry) => (Array.isArray(entry) ? entry : [entry, {}]));
  const entries = listed as [EntityTarget<ObjectLiteral>, VersionedOptions][];
  const named = [...entries.map(([entity]) => entity), ...exclude, ...separateTables.flatMap((each) => each.entities)];
  for (const entity of named) {
    if (entity && dataSource.entityMetadatas.some((metadata) => isNamedBy(dataSource, metadata, entity))) continue;
    const name = typeof entity === "function" ? entity.name : typeof entity === "string" ? entity : "one that it lists";
    throw invalidOption("withVersioning()", `${name} is not among the entities of the DataSource`);
  }

  const result = new Map<EntityMetadata, VersionedOptions>();
  for (const metadata of candidates) {
    const layers = [
      ...lineage(metadata.target).flatMap((ancestor) => versionedClasses.get(ancestor) ?? []),
      ...entries.filter(([entity]) => isNamedBy(dataSource, metadata, entity)).map(([, options]) => options),
    ];
    if (layers.length === 0 && (entities !== "all" || metadata.isJunction || metadata.isClosureJunction)) continue;
    if (exclude.some((entity) => isNamedBy(dataSource, metadata, entity))) continue;
    for (const layer of layers) checkEntityOptions(metadata.name, layer);
    const policy = Object.fromEntries(POLICY_OPTIONS.map((name) => [name, global[name]]));
    const options = layers.reduce(override, policy);
    checkFieldHooks(metadata, options);
    result.set(metadata, options);
  }
  return result;
}

/** Hooks take one column's value. A masked key would cut versions off from their record. */
function checkFieldHooks(metadata: EntityMetadata, options: VersionedOptions): void {
  const unfit = [
    ...metadata.manyToManyRelations,
    ...metadata.columns.filter((each) => each.isPrimary || each.isDiscriminator || each.propertyPath === options.key),
  ];
  for (const name of ["onStore", "onRestore"] as const) {
    const hooks: unknown = options[name] ?? {};
    if (typeof hooks !== "object")
      throw invalidOption(metadata.name, `"${name}" must be an object of functions by field`);
    const path = Object.keys(hooks!).find((each) =>
      unfit.some(({ propertyPath }) => `${propertyPath}.`.startsWith(`${each}.`)),
    );
    if (path) throw invalidOption(metadata.name, `"${name}" cannot name "${path}", which is a key or a many-to-many`);
  }
}

function override(base: VersionedOptions, own: VersionedOptions): VersionedOptions {
  const given = Object.entries(own).filter(([, value]) => value !== undefined);
  const hooks = [base.beforeVersion ?? [], own.beforeVersion ?? []].flat();
  const except = base.except && own.except && { except: [...base.except, ...own.except] };
  const captions = base.captions && own.captions && { captions: { ...base.captions, ...own.captions } };
  const beforeVersion = hooks.length > 0 ? hooks : undefined;
  return { ...base, ...Object.fromEntries(given), ...except, ...captions, beforeVersion };
}
