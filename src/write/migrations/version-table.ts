import { type EntityMetadata, type QueryRunner, Table } from "typeorm";
import { sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { transact } from "../../capture/entry/scope";
import { runtimeOf } from "../../capture/runtime/runtime";
import type { VersionStore } from "../../model/version-store";
import { indexChanges } from "./field-indexes";

/**
 * Creates the version tables that do not exist yet, and gives each what `tenant`, `indexed` and `table.shards`
 * ask for. For hand-written migrations.
 */
export async function createVersionTable(queryRunner: QueryRunner): Promise<void> {
  const dataSource = dataSourceOf(queryRunner);
  const { stores, dialect, options } = runtimeOf(dataSource);
  const { partitions, shards } = options.table ?? {};
  const sharding = dialect.environment?.sharding;
  if (shards) await sharding!.check(queryRunner);
  for (const store of stores) {
    const { metadata } = store;
    const table = Table.create(metadata, dataSource.driver);
    if (await hasOwnTable(queryRunner, metadata)) await addTenantColumn(queryRunner, store, table);
    else
      await (partitions ? dialect.createPartitioned!(queryRunner, table, partitions) : queryRunner.createTable(table));
    if (shards) await sharding!.shard(queryRunner, store, shards);
  }
  for (const store of stores) {
    for (const statement of (await indexChanges(queryRunner, store)).up) await queryRunner.query(statement);
  }
}

/** Not by TypeORM's `addColumn()`, which on SQLite copies the whole table. */
async function addTenantColumn(queryRunner: QueryRunner, store: VersionStore, table: Table): Promise<void> {
  const column = table.findColumnByName("tenant_key");
  const index = table.indices.find(({ columnNames }) => columnNames.join() === "tenant_key,id");
  if (!column || !index) return;
  const path = await ownPath(queryRunner, store.metadata);
  if (await queryRunner.hasColumn(path, column.name)) return;
  const type = dataSourceOf(queryRunner).driver.createFullType(column);
  const collation = column.collation ? ` COLLATE ${store.dialect.quote(column.collation)}` : "";
  await queryRunner.query(`ALTER TABLE ${store.sql.text} ADD COLUMN tenant_key ${type}${collation}`);
  await queryRunner.query(
    `CREATE INDEX ${store.dialect.quote(index.name!)} ON ${store.sql.text} (tenant_key, id)${index.where ? ` WHERE ${index.where}` : ""}`,
  );
}

/** Drops the version tables, and all history with them. */
export async function dropVersionTable(queryRunner: QueryRunner): Promise<void> {
  const { stores, dialect, options } = runtimeOf(dataSourceOf(queryRunner));
  for (const store of stores) {
    if (!(await hasOwnTable(queryRunner, store.metadata))) continue;
    await queryRunner.query(`DROP TABLE ${store.sql.text}`);
    if (options.table?.shards) await dialect.environment!.sharding.drop(queryRunner, store);
  }
}

/**
 * For after TypeORM has dropped the tables of one database, as `synchronize(true)` does with those that entities name.
 * The version table lies elsewhere, and would hand its old histories to the records of the new tables.
 */
export async function dropHistoryOfDatabase(queryRunner: QueryRunner, database: string): Promise<void> {
  const runtime = runtimeOf(dataSourceOf(queryRunner));
  for (const { metadata, store, entityType } of runtime.catalog.models) {
    if (metadata.database !== database || !(await hasOwnTable(queryRunner, store.metadata))) continue;
    await transact({ runtime, manager: queryRunner.manager }, ({ db }) =>
      db.query(sql`DELETE FROM ${store.sql} WHERE entity_type = ${entityType}`),
    );
  }
}

async function hasOwnTable(queryRunner: QueryRunner, metadata: EntityMetadata): Promise<boolean> {
  return queryRunner.hasTable(await ownPath(queryRunner, metadata));
}

/** A table's path in the schema in force. TypeORM would look in the one that the DataSource started with. */
async function ownPath(queryRunner: QueryRunner, { tableName, tablePath }: EntityMetadata): Promise<string> {
  const schema = tablePath === tableName && (await queryRunner.getCurrentSchema());
  return schema ? `${schema}.${tableName}` : tablePath;
}
