import { type QueryRunner, Table } from "typeorm";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { runtimeOf } from "../../capture/runtime/runtime";

/** Creates the version tables that do not exist yet, as `migration:generate` would. For hand-written migrations. */
export async function createVersionTable(queryRunner: QueryRunner): Promise<void> {
  const dataSource = dataSourceOf(queryRunner);
  const { stores, dialect, options } = runtimeOf(dataSource);
  const partitions = options.table?.partitions;
  for (const { metadata } of stores) {
    const table = Table.create(metadata, dataSource.driver);
    if (await queryRunner.hasTable(table)) continue;
    await (partitions ? dialect.createPartitioned!(queryRunner, table, partitions) : queryRunner.createTable(table));
  }
}

/** Drops the version tables, and all history with them. */
export async function dropVersionTable(queryRunner: QueryRunner): Promise<void> {
  for (const { metadata, sql } of runtimeOf(dataSourceOf(queryRunner)).stores) {
    if (await queryRunner.hasTable(metadata.tablePath)) await queryRunner.query(`DROP TABLE ${sql.text}`);
  }
}
