import type { DataSource, EntityManager, EntityTarget, ObjectLiteral, SelectQueryBuilder } from "typeorm";
import { dataSourceOf } from "./metadata";
import { readingWhole } from "./whole-reads";

/**
 * A stand-in for a DataSource, whose builders use the query cache only when they are asked to. `cache(false)` would
 * not reach the builders that TypeORM makes for `getExists()` and for relations.
 */
export function withoutDefaultCache(dataSource: DataSource): DataSource {
  const { options } = dataSource;
  if (typeof options.cache !== "object" || !options.cache.alwaysEnabled) return dataSource;
  const standIn: DataSource = Object.create(dataSource, {
    options: { value: { ...options, cache: { ...options.cache, alwaysEnabled: false } } },
    createQueryRunner: { value: dataSource.createQueryRunner.bind(dataSource) },
  });
  return standIn;
}

/** The manager's `createQueryBuilder()`, for all that the plugin reads. History never comes from a cache, or cut short. */
export function uncachedBuilder<Entity extends ObjectLiteral>(
  manager: EntityManager,
  target: EntityTarget<Entity>,
  alias: string,
): SelectQueryBuilder<Entity> {
  const dataSource = withoutDefaultCache(dataSourceOf(manager));
  return readingWhole(dataSource.createQueryBuilder(target, alias, manager.queryRunner));
}
