import type { EntityMetadata, QueryRunner } from "typeorm";
import { driverError } from "../../base/sql/driver-error";
import { reading } from "../../capture/entry/scope";
import type { Runtime } from "../../capture/runtime/runtime";
import { fingerprintOf } from "../../capture/runtime/trigger-sets";
import type { HistoryPlaces } from "../../model/catalog";
import { type Model, usesTriggers } from "../../model/model";
import { spellInTriggers } from "../../model/shape";
import { existingStores, type StoredType, storedTypes } from "../../store/stored-types";
import { joinName, searchSchemaOf, splitName, TableNames } from "../../store/table-names";

/** Lets the dialect learn, before the first read, whether it has to write its queries for a cluster. */
export async function noticeCluster(runtime: Runtime): Promise<void> {
  const { dataSource, dialect } = runtime;
  const notice = dialect.environment?.noticeCluster;
  if (notice && dataSource.isInitialized) await reading({ runtime, manager: dataSource.manager }, notice, "master");
}

/**
 * Makes each entity go on with the history that it has, under the name and in the version table where that is. These
 * differ from what the options say after a change of `schema` or `separateTables`. Nothing is rewritten, so processes
 * with the earlier options can write beside this one.
 */
export async function locateHistory(runtime: Runtime, given?: QueryRunner): Promise<void> {
  const { dataSource, stores } = runtime;
  if (!dataSource.isInitialized || (searchSchemaOf(dataSource) === undefined && stores.length === 1)) return;
  const runner = given ?? dataSource.createQueryRunner("master");
  try {
    const places = await placesOfHistory(runtime, runner);
    await keepInstalledTriggers(runtime, runner, places);
    runtime.usePlaces(places);
  } catch (error) {
    // Class 42 is SQL's for a missing privilege. A role that may not read history can still start, and is told later.
    const { code, sqlState = code } = (driverError(error) ?? {}) as { code?: string; sqlState?: string };
    if (given || !sqlState?.startsWith("42")) throw error;
  } finally {
    if (!given) await runner.release();
  }
}

async function placesOfHistory(runtime: Runtime, runner: QueryRunner): Promise<HistoryPlaces> {
  const { configured } = runtime;
  const stores = await existingStores(runner, runtime.stores);
  const stored = await reading({ runtime, manager: runner.manager }, (db) => storedTypes(db, stores), "master");
  const unclaimed = stored.filter(({ entityType, store }) => configured.modelOfType(entityType)?.store !== store);
  const places: HistoryPlaces = new Map();
  const names = new TableNames(runner);
  const withHistory = new Set(stored.flatMap((each) => (unclaimed.includes(each) ? [] : each.entityType)));

  for (const model of configured.models.filter(({ entityType }) => !withHistory.has(entityType))) {
    const place = await formerPlace(runtime, names, model, unclaimed);
    if (place) places.set(model.metadata, place);
    if (!place || place.store === model.store) continue;
    const [from, to] = [place.store, model.store].map(({ metadata }) => metadata.givenTableName);
    runtime.warnOnce(
      "TYPEORM_VERSIONED_HISTORY_ELSEWHERE",
      `The history of ${model.entityName} is in "${from}", and is kept there. To move it to its own table, run ` +
        `migrateHistory(queryRunner, "${place.entityType}", { moveTo: "${to}" }) in a migration.`,
    );
  }
  followFormerSchema(runtime, places, withHistory);
  return places;
}

async function formerPlace(
  runtime: Runtime,
  names: TableNames,
  model: Model,
  unclaimed: readonly StoredType[],
): Promise<StoredType | undefined> {
  const { tablePath, tableName } = model.metadata;
  const inOtherTable = unclaimed.find(({ entityType }) => entityType === model.entityType);
  if (inOtherTable || model.options.name !== undefined) return inOtherTable;

  const alike = unclaimed.filter(
    ({ entityType }) => splitName(entityType).tableName === tableName && !runtime.configured.modelOfType(entityType),
  );
  const sure: StoredType[] = [];
  for (const each of alike) if (await names.isOf(each, tablePath)) sure.push(each);
  if (sure.length === 1) return sure[0];
  if (sure.length > 1 || (alike.length === 1 && (await names.mayBeOf(alike[0].entityType, tablePath)))) {
    runtime.warnOnce(
      "TYPEORM_VERSIONED_HISTORY_ELSEWHERE",
      `${model.entityName} has no history under "${model.entityType}", but "${(sure[0] ?? alike[0]).entityType}" may be ` +
        `its former name. verify() says what to do.`,
    );
  }
  return undefined;
}

/** If all history of a schema has one former spelling, tables without history take it too: their rows may be actors. */
function followFormerSchema({ configured }: Runtime, places: HistoryPlaces, withHistory: ReadonlySet<string>): void {
  const spellings = new Map<string | undefined, Set<string | undefined>>();
  for (const { metadata, entityType, options } of configured.models) {
    const name = places.get(metadata)?.entityType ?? (withHistory.has(entityType) ? entityType : undefined);
    if (name === undefined || options.name !== undefined) continue;
    spellings.set(metadata.schema, (spellings.get(metadata.schema) ?? new Set()).add(splitName(name).schema));
  }
  for (const { metadata, model } of configured.tables) {
    const [schema, ...others] = spellings.get(metadata.schema) ?? [metadata.schema];
    if (places.has(metadata) || others.length > 0 || schema === metadata.schema) continue;
    const entityType = joinName({ schema, tableName: metadata.tableName });
    const isFree = !configured.tables.some((table) => table.entityType === entityType);
    if (isFree && model?.options.name === undefined) places.set(metadata, { entityType });
  }
}

/**
 * Triggers hold the names that their tables had when they were installed. They stay valid if the options have since
 * only begun or ceased to spell out the default schema, and history goes on under the name that they write.
 */
async function keepInstalledTriggers(runtime: Runtime, runner: QueryRunner, places: HistoryPlaces): Promise<void> {
  const { dataSource, dialect, configured } = runtime;
  const searchSchema = searchSchemaOf(dataSource);
  if (!configured.models.some(usesTriggers) || searchSchema === undefined) return;
  const scope = { runtime, manager: runner.manager };
  const installed = await reading(scope, (db) => dialect.triggers!.installed(db, configured.tables), "master");
  const isInstalled = (model: Model): boolean => installed.some((each) => each.fingerprint === fingerprintOf(model));

  const option = (dataSource.options as { schema?: string }).schema;
  const asGiven = ({ tablePath }: EntityMetadata): string => tablePath;
  const otherwise = ({ schema, tableName, tablePath }: EntityMetadata): string => {
    if (schema !== option || (option ?? searchSchema) !== searchSchema) return tablePath;
    return joinName({ schema: option === undefined ? searchSchema : undefined, tableName });
  };
  for (const spell of installed.length > 0 ? [asGiven, otherwise] : []) {
    spellInTriggers(dataSource.entityMetadatas, spell);
    const spelled: HistoryPlaces = new Map(
      configured.models.map(({ metadata, options }) => [metadata, { entityType: options.name ?? spell(metadata) }]),
    );
    const found = runtime.catalogAt(places).models.filter(isInstalled);
    const written = runtime.catalogAt(spelled).models.filter(isInstalled);
    for (const { metadata } of written) places.set(metadata, spelled.get(metadata)!);
    if (found.length + written.length > 0) return;
  }
  spellInTriggers(dataSource.entityMetadatas, asGiven);
}
