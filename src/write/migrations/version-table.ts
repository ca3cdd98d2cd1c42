import { type EntityMetadata, type QueryRunner, Table } from "typeorm";
import { sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { transact } from "../../capture/entry/scope";
import { runtimeOf } from "../../capture/runtime/runtime";
import { indexChanges } from "./field-indexes";

/**
 * Creates the version tables that do not exist yet, and gives each the indexes that `indexed` asks for, as
 * `migration:generate` would. For hand-written migrations.
 */
export async function createVersionTable(queryRunner: QueryRunner): Promise<void> {
  const dataSource = dataSourceOf(queryRunner);
  const { stores, dialect, options } = runtimeOf(dataSource);
  const partitions = options.table?.partitions;
  for (const { metadata } of stores) {
    const table = Table.create(metadata, dataSource.driver);
    if (await hasOwnTable(queryRunner, metadata)) continue;
    await (partitions ? dialect.createPartitioned!(queryRunner, table, partitions) : queryRunner.createTable(table));
  }
  for (const store of stores) {
    for (const statement of (await indexChanges(queryRunner, store)).up) await queryRunner.query(statement);
  }
}

/** Drops the version tables, and all history with them. */
export async function dropVersionTable(queryRunner: QueryRunner): Promise<void> {
  for (const store of runtimeOf(dataSourceOf(queryRunner)).stores) {
    if (await hasOwnTable(queryRunner, store.metadata)) await queryRunner.query(`DROP TABLE ${store.sql.text}`);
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

/** Whether the schema in force has the table. TypeORM would look in the one that the DataSource started with. */
async function hasOwnTable(queryRunner: QueryRunner, { tableName, tablePath }: EntityMetadata): Promise<boolean> {
  const schema = tablePath === tableName && (await queryRunner.getCurrentSchema());
  return queryRunner.hasTable(schema ? `${schema}.${tableName}` : tablePath);
}
