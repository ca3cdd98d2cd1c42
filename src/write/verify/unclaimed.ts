import type { QueryRunner } from "typeorm";
import { type CallScope, reading, withRunner } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { holdsOnlyParts } from "../../store/draft-parts";
import { existingStores, type StoredType, storedTypes } from "../../store/stored-types";
import { splitName, TableNames } from "../../store/table-names";

/** Versions that no entity of the DataSource reads. */
export interface UnclaimedHistory {
  entityType: string;
  /** The version table that holds them. */
  table: string;
  /** The name of the entity that they belong to, where that is certain. */
  entity?: string;
  /** What to do, as a sentence. */
  remedy: string;
}

export function unclaimedHistory(scope: CallScope): Promise<UnclaimedHistory[]> {
  return withRunner(scope, "master", (runner) => findUnclaimed(scope, runner));
}

async function findUnclaimed(scope: CallScope, runner: QueryRunner): Promise<UnclaimedHistory[]> {
  const { catalog, stores } = scope.runtime;
  const existing = await existingStores(runner, stores);
  const stored = await reading({ ...scope, manager: runner.manager }, (db) => storedTypes(db, existing), "master");
  const names = new TableNames(runner);
  const found: UnclaimedHistory[] = [];
  for (const each of stored) {
    const { entityType, store } = each;
    const named = catalog.modelOfType(entityType);
    if (named?.store === store) continue;
    const within = { ...scope, manager: runner.manager };
    if (!named && (await reading(within, (db) => holdsOnlyParts(db, store, entityType), "master"))) continue;
    const alike = catalog.models.filter(({ metadata }) => metadata.tableName === splitName(entityType).tableName);
    const owner = named ?? (await first(alike, (path) => names.isOf(each, path)));
    const likely = owner ?? (await first(alike, (path) => names.mayBeOf(entityType, path)));
    const entity = owner && { entity: owner.entityName };
    found.push({ entityType, table: store.metadata.tablePath, ...entity, remedy: remedyFor(each, likely) });
  }
  return found;
}

async function first(models: readonly Model[], fits: (path: string) => Promise<boolean>): Promise<Model | undefined> {
  for (const model of models) if (await fits(model.metadata.tablePath)) return model;
  return undefined;
}

function remedyFor({ entityType, store }: StoredType, model: Model | undefined): string {
  const call = (options: string): string =>
    `migrateHistory(queryRunner, ${JSON.stringify(entityType)}, { ${options} })`;
  if (!model) {
    return (
      `If its table was renamed, run ${call(`renameTo: "<the new name>"`)} in a migration, or give the entity ` +
      `@Versioned({ name: ${JSON.stringify(entityType)} }). If its entity is gone or another application's, it can stay.`
    );
  }
  const changes = [
    entityType === model.entityType ? [] : `renameTo: ${JSON.stringify(model.entityType)}`,
    store === model.store ? [] : `moveTo: ${JSON.stringify(model.store.metadata.givenTableName)}`,
  ];
  return `If it is that of ${model.entityName}, run ${call(changes.flat().join(", "))} in a migration.`;
}
