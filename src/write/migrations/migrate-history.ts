import type { QueryRunner } from "typeorm";
import type { State, StoredValue } from "../../../entities/state";
import { MAX_NAME_LENGTH } from "../../../entities/version-schema";
import { checkText } from "../../base/annotations";
import { VersioningError } from "../../base/errors";
import { checkOptionNames, invalidOption } from "../../base/options-check";
import type { Connection } from "../../base/sql/connection";
import { sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { reading, transact, type WriteScope } from "../../capture/entry/scope";
import { type Runtime, runtimeOf } from "../../capture/runtime/runtime";
import { keyText } from "../../model/table";
import type { VersionStore } from "../../model/version-store";
import { rewriteVersions, type StoredVersion, without } from "../../store/rewrite";
import { existingStores, type StoredType, storedTypes } from "../../store/stored-types";
import { searchSchemaOf } from "../../store/table-names";
import { historyNames } from "./history-names";
import { locateHistory } from "./locate-history";
import { moveHistory } from "./move-history";

/** Changes to a table, in the database's terms: column names and stored values. They apply in this order. */
export interface HistoryMigration {
  /** Columns whose values are removed for good. */
  drop?: readonly string[];
  /** New names by old name. A many-to-many goes by the name of its junction table. */
  rename?: Record<string, string>;
  /** By new name, functions from a stored value other than `null` to the one that replaces it. */
  convert?: Record<string, { convert(stored: unknown): StoredValue }["convert"]>;
  /** By name, the value for the versions that lack a column. */
  add?: Record<string, StoredValue>;
  /** The version table to move the history to: one of `separateTables`, or the main one. */
  moveTo?: string;
  /** The table's new name. Its rows are renamed as actors too. */
  renameTo?: string;
}

const CALL = "migrateHistory()";

/**
 * Makes the stored history of a table follow a change of its schema, all or nothing. For migrations: it needs no entity.
 * `entityType` is the table's name before the change, or the `name` given to `@Versioned()`.
 */
export async function migrateHistory(
  queryRunner: QueryRunner,
  entityType: string,
  migration: HistoryMigration,
): Promise<{ versions: number }> {
  if (typeof queryRunner?.startTransaction !== "function") throw invalidOption(CALL, "it needs a QueryRunner");
  checkMigration(entityType, migration);
  const runtime = runtimeOf(dataSourceOf(queryRunner));
  const { renameTo, moveTo, ...columns } = migration;
  const destination = moveTo === undefined ? undefined : storeNamed(runtime, moveTo);
  // The migration that creates a version table may come later.
  const stores = await existingStores(queryRunner, runtime.stores);
  if (stores.length === 0) return { versions: 0 };

  const scope = { runtime, manager: queryRunner.manager };
  const stored = await reading(scope, (db) => storedTypes(db, stores), "master");
  const { catalog, configured, dataSource } = runtime;
  const schema = searchSchemaOf(dataSource) && (dataSource.options as { schema?: string }).schema;
  const { from, to } = await historyNames(
    { runner: queryRunner, catalog, configured, stored, schema },
    entityType,
    renameTo,
  );
  const found = stored.filter((each) => from.includes(each.entityType));
  const relocates = to !== undefined || destination !== undefined;

  return transact(scope, async (work) => {
    if (relocates) work.operation.transaction.afterRollback(() => locateHistory(runtime, queryRunner));
    let [rewritten, moved, renamed] = [0, 0, 0];
    for (const each of Object.keys(columns).length > 0 ? found : []) {
      rewritten += await rewriteColumns(work, each, migration, to ?? each.entityType);
    }
    for (const each of found)
      if (destination && each.store !== destination) moved += await moveHistory(work, each, destination);
    for (const name of from) if (to !== undefined && name !== to) renamed += await renameType(work, stores, name, to);
    if (relocates) await relocate(work, stores);
    return { versions: Math.max(rewritten, moved, renamed) };
  });
}

/** Tables without history are spelled like those with. If that changes, their rows are renamed as actors. */
async function relocate({ db, manager, runtime }: WriteScope, stores: readonly VersionStore[]): Promise<void> {
  const before = runtime.catalog;
  await locateHistory(runtime, manager.queryRunner);
  for (const { metadata, entityType: from } of before.tables) {
    const to = runtime.catalog.tableOf(metadata)!.entityType;
    for (const store of from === to ? [] : stores) await renameActors(db, store, from, to);
  }
}

async function renameActors(db: Connection, store: VersionStore, from: string, to: string): Promise<void> {
  await db.query(sql`UPDATE ${store.sql} SET actor_type = ${to} WHERE actor_type = ${from}`);
}

function storeNamed({ stores }: Runtime, name: string): VersionStore {
  const store = stores.find(({ metadata }) => [metadata.givenTableName, metadata.tablePath].includes(name));
  if (store) return store;
  const names = stores.map(({ metadata }) => `"${metadata.givenTableName}"`).join(", ");
  throw invalidOption(CALL, `"moveTo" must name one of the DataSource's version tables: ${names}`);
}

function rewriteColumns(
  { db, runtime }: WriteScope,
  { store, entityType }: StoredType,
  migration: HistoryMigration,
  newType: string,
): Promise<number> {
  const keys = runtime.catalog.modelOfType(newType)?.key.map(({ name }) => name) ?? [];
  return rewriteVersions(db, store, sql`v.entity_type = ${entityType}`, (version) => {
    const { state, previous, baseVersion } = version;
    const migrate = (part: State): State => migrated(part, migration, keys, describe(entityType, version));
    // A patch takes an added column from its base, and the note of a redaction has no state.
    const added = baseVersion === null && Object.keys(state).length > 0 ? migration.add : {};
    const changed = migrate(state);
    return { state: { ...changed, ...added, ...changed }, previous: previous && migrate(previous) };
  });
}

function migrated(state: State, migration: HistoryMigration, keys: readonly string[], which: string): State {
  const { drop = [], rename = {}, convert = {} } = migration;
  const result = new Map<string, StoredValue>();
  for (const [old, stored] of Object.entries(without(state, drop))) {
    const name = Object.hasOwn(rename, old) ? rename[old] : old;
    if (result.has(name)) {
      throw mismatch(`${which} would hold "${name}" twice. List the column whose values are to go in "drop"`);
    }
    const value = stored !== null && Object.hasOwn(convert, name) ? convert[name](stored) : stored;
    if (!isStorable(value)) throw mismatch(`"convert.${name}" gave no stored value for ${which}. ${STORABLE}`);
    if (keys.includes(name) && keyText([value]) !== keyText([stored])) {
      throw mismatch(`"convert.${name}" would change the key of ${which}. A record's history stays under its key`);
    }
    result.set(name, value);
  }
  return Object.fromEntries(result);
}

async function renameType(
  { db }: WriteScope,
  stores: readonly VersionStore[],
  from: string,
  to: string,
): Promise<number> {
  let versions = 0;
  for (const store of stores) {
    const table = store.sql;
    const [shared] = await db.rows<{ id: string }>(sql`
      SELECT v.entity_id AS id FROM ${table} v WHERE v.entity_type = ${to}
        AND EXISTS (SELECT 1 FROM ${table} other WHERE other.entity_type = ${from} AND other.entity_id = v.entity_id)
      LIMIT 1`);
    if (shared) {
      throw new VersioningError(
        "CONFLICT",
        `${CALL}: record ${shared.id} has a history under both "${from}" and "${to}". Erase one of the two first.`,
      );
    }
    versions +=
      (await db.query(sql`UPDATE ${table} SET entity_type = ${to} WHERE entity_type = ${from}`)).affected ?? 0;
    await renameActors(db, store, from, to);
  }
  return versions;
}

const STORABLE = "It must be text, a finite number, a boolean, null or a list of these";

function isStorable(value: unknown): value is StoredValue {
  if (Array.isArray(value)) return value.every(isStorable);
  if (typeof value !== "object" || value === null) {
    return value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);
  }
  // How SQLite's values are stored where JSON has no form for them.
  return /^(blob|integer|real)$/.test(Object.keys(value).join()) && typeof Object.values(value)[0] === "string";
}

function checkMigration(entityType: unknown, migration: HistoryMigration): void {
  checkOptionNames(CALL, migration, ["drop", "rename", "convert", "add", "moveTo", "renameTo"]);
  const isName = (name: unknown): boolean => typeof name === "string" && name !== "";
  const { drop = [], renameTo = entityType } = migration;
  if (!isName(entityType) || !isName(renameTo)) throw invalidOption(CALL, "a table's name must be a text");
  checkText(CALL, "renameTo", renameTo, MAX_NAME_LENGTH);
  if (!Array.isArray(drop) || !drop.every(isName)) throw invalidOption(CALL, `"drop" must be a list of column names`);
  const rules = [
    ["rename", isName, "its new name"],
    ["convert", (each: unknown) => typeof each === "function", "a function"],
    ["add", isStorable, `a stored value. ${STORABLE}`],
  ] as const;
  for (const [option, isValid, what] of rules) {
    const { [option]: given = {} } = migration;
    if (typeof given !== "object" || !given || Array.isArray(given) || !Object.values(given).every(isValid)) {
      throw invalidOption(CALL, `"${option}" must give each column ${what}`);
    }
  }
}

function describe(entityType: string, { entityId, version }: StoredVersion): string {
  return `${version === null ? "a draft" : `version ${version}`} of ${entityType} ${entityId}`;
}

function mismatch(problem: string): VersioningError {
  return new VersioningError("SCHEMA_MISMATCH", `${CALL}: ${problem}. Nothing was changed.`);
}
