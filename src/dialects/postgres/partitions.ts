import type { QueryRunner, Table } from "typeorm";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { quote } from "./syntax";

/**
 * Creates a version table that is hash-partitioned by record. A key of the whole table would have to hold the record
 * too, so `id` is the key of each partition; one sequence keeps it unique across them.
 */
export async function createPartitioned(runner: QueryRunner, table: Table, partitions: number): Promise<void> {
  // A table's name leaves out the DataSource's own schema, which need not be on the search path.
  const { schema } = table;
  const { tableName: name } = dataSourceOf(runner).driver.parseTableName(table);
  const located = (own: string): string => (schema ? [schema, own] : [own]).map(quote).join(".");
  const [whole, model] = [located(name), `${name}_model`];

  // TypeORM knows how to write the columns, so an ordinary table serves as their model.
  await runner.createTable(table, false, false, false);
  const [{ sequence }] = (await runner.query("SELECT pg_get_serial_sequence($1, 'id') AS sequence", [whole])) as {
    sequence: string;
  }[];
  await runner.query(`ALTER TABLE ${whole} RENAME TO ${quote(model)}`);
  await runner.query(
    `CREATE TABLE ${whole} (LIKE ${located(model)} INCLUDING DEFAULTS) PARTITION BY HASH (entity_type, entity_id)`,
  );
  await runner.query(`ALTER SEQUENCE ${sequence} OWNED BY ${whole}.id`);
  await runner.query(`DROP TABLE ${located(model)}`);
  for (let part = 0; part < partitions; part++) {
    await runner.query(
      `CREATE TABLE ${located(`${name}_p${part}`)} PARTITION OF ${whole} (PRIMARY KEY (id)) ` +
        `FOR VALUES WITH (MODULUS ${partitions}, REMAINDER ${part})`,
    );
  }
  const { indices } = table;
  table.indices = [];
  await runner.createIndices(table, indices);
}
