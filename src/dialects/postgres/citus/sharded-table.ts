import type { QueryRunner } from "typeorm";
import { VersioningError } from "../../../base/errors";
import { driverError } from "../../../base/sql/driver-error";
import type { ShardingDialect } from "../../../model/environment";
import type { VersionStore } from "../../../model/version-store";
import { quote } from "../syntax";
import { commitTableOf } from "./commits";
import { HAS_CITUS, isOfCitus } from "./placement";

/** The source files of Citus's planners. PostgreSQL's own limits have the same code. */
const PLANNERS = /^(multi_|query_pushdown|recursive_planning|insert_select|distributed_planner|local_distributed)/;

export const citusSharding: ShardingDialect = {
  refuses(error) {
    const { code, file = "" } = (driverError(error) ?? {}) as { code?: string; file?: string };
    return code === "0A000" && PLANNERS.test(file);
  },

  async check(runner) {
    if (await holds(runner, HAS_CITUS)) return;
    throw new VersioningError(
      "NOT_SUPPORTED",
      `"table.shards" needs Citus, which this database lacks. Run CREATE EXTENSION citus, or remove the option.`,
    );
  },

  async shard(runner, store, shards) {
    const commitTable = commitTableOf(store);
    if (!(await isManaged(runner, commitTable))) {
      await runner.query(`CREATE TABLE IF NOT EXISTS ${commitTable} ()`);
      await runner.query(`GRANT DELETE ON ${commitTable} TO PUBLIC`);
      await runner.query("SELECT citus_add_local_table_to_metadata($1)", [commitTable]);
    }
    if (await isManaged(runner, store.sql.text)) return;
    await widenPrimaryKey(runner, store);
    await runner.query("SELECT create_distributed_table($1, 'entity_id', shard_count => $2)", [store.sql.text, shards]);
    await runner.query("SELECT truncate_local_data_after_distributing_table($1)", [store.sql.text]);
  },

  drop: (runner, store) => runner.query(`DROP TABLE IF EXISTS ${commitTableOf(store)}`),
};

/** Each unique index must hold the column that the table is sharded by. One sequence keeps `id` unique by itself. */
async function widenPrimaryKey(runner: QueryRunner, { sql: { text: table } }: VersionStore): Promise<void> {
  const [{ name }] = (await runner.query(
    "SELECT conname::text AS name FROM pg_catalog.pg_constraint WHERE conrelid = to_regclass($1) AND contype = 'p'",
    [table],
  )) as { name: string }[];
  const key = `CONSTRAINT ${quote(name)}`;
  await runner.query(`ALTER TABLE ${table} DROP ${key}, ADD ${key} PRIMARY KEY (id, entity_id)`);
}

function isManaged(runner: QueryRunner, table: string): Promise<boolean> {
  return holds(runner, isOfCitus("to_regclass($1)"), [table]);
}

async function holds(runner: QueryRunner, condition: string, values?: unknown[]): Promise<boolean> {
  return ((await runner.query(`SELECT 1 WHERE ${condition}`, values)) as unknown[]).length > 0;
}
