import type { QueryRunner, Table } from "typeorm";
import { Query } from "typeorm/driver/Query";
import { RdbmsSchemaBuilder } from "typeorm/schema-builder/RdbmsSchemaBuilder";
import { dataSourceOf } from "../src/base/typeorm/metadata";
import { findRuntime } from "../src/capture/runtime/runtime";
import { LOOKUP_PREFIX } from "../src/model/lookup-dialect";
import { indexChanges } from "../src/write/migrations/field-indexes";

// TypeORM cannot describe an index on an expression. So it is never shown those of `indexed` fields, and their
// statements are added to its own, which `synchronize` runs and `migration:generate` writes down.

export function synchronizeFieldIndexes(): void {
  const prototype = RdbmsSchemaBuilder.prototype as any;
  const { executeSchemaSyncOperationsInProperOrder: compare } = prototype;
  prototype.executeSchemaSyncOperationsInProperOrder = async function (): Promise<void> {
    await compare.call(this);
    const runner = this.queryRunner;
    for (const store of findRuntime(dataSourceOf(runner))?.stores ?? []) {
      const { synchronize, tablePath, tableName } = store.metadata;
      if (!synchronize && !(await runner.hasTable(tablePath))) continue;
      const { up, down } = await indexChanges(runner, store, runner.sqlMemoryMode && isRebuilt(runner, tableName));
      await runner.executeQueries(...[up, down].map((texts) => texts.map((text) => new Query(text))));
    }
  };
}

/** On SQLite, TypeORM changes a table by making it anew. */
function isRebuilt(runner: QueryRunner, tableName: string): boolean {
  return runner.getMemorySql().upQueries.some(({ query }) => query === `DROP TABLE "${tableName}"`);
}

export function hideFieldIndexes(table: Table): void {
  const isShown = ({ name }: { name?: string }): boolean => !name?.startsWith(LOOKUP_PREFIX);
  table.indices = table.indices.filter(isShown);
  table.columns = table.columns.filter(isShown);
}
