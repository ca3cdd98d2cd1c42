import type { DataSource, EntityManager } from "typeorm";
import { type DatabaseKind, isMysql } from "./database-kinds";
import { tableSql, type Tracked } from "./table-dump";

const FIRST_GENERATED = 100;
const advanced = new WeakSet<DataSource>();

/** Empties the tables and the history, and fills them again. Generated keys then have three digits or more. */
export async function reseed(
  dataSource: DataSource,
  kind: DatabaseKind,
  seed?: (m: EntityManager) => Promise<unknown>,
) {
  const tables = dataSource.entityMetadatas.filter((each) => each.tableType !== "entity-child");
  const history = tables.find((table) => table.tableName.endsWith("entity_version"));
  const own = tables.filter((table) => table !== history);
  await dataSource.transaction(async (manager) => {
    if (kind === "mariadb") await manager.query("SET foreign_key_checks = 0");
    if (kind === "sqlite") await manager.query("PRAGMA defer_foreign_keys = ON");
    const deletes = own.map((table) => `DELETE FROM ${tableSql(manager, table)}`);
    // One statement, so that PostgreSQL checks the foreign keys once all tables are empty.
    if (kind === "postgres") await manager.query(`WITH ${deletes.map((sql, at) => `d${at} AS (${sql})`)} SELECT 1`);
    else for (const sql of deletes) await manager.query(sql);
    if (kind === "mariadb") await manager.query("SET foreign_key_checks = 1");
    if (history) await manager.query(`DELETE FROM ${tableSql(manager, history)}`);

    await seed?.(manager);
    // Each test so meets records with a history and records without one.
    if (history) await manager.query(`DELETE FROM ${tableSql(manager, history)} WHERE entity_id = '2'`);

    for (const table of own) {
      const key = table.generatedColumns.find((column) => column.generationStrategy === "increment");
      if (!key || kind !== "postgres") continue;
      const sequence = [tableSql(manager, table), key.databaseName];
      await manager.query(`SELECT setval(pg_get_serial_sequence($1, $2), ${FIRST_GENERATED})`, sequence);
    }
    if (
      kind === "sqlite" &&
      own.some((table) => table.generatedColumns.some((key) => key.generationStrategy !== "uuid"))
    ) {
      await manager.query(`UPDATE sqlite_sequence SET seq = ${FIRST_GENERATED} WHERE name NOT LIKE '%entity_version'`);
    }
  });
  if (kind !== "mariadb" || advanced.has(dataSource)) return;
  advanced.add(dataSource);
  // Too slow to repeat for each test. The counters never go back by themselves.
  for (const table of own) {
    await dataSource.query(`ALTER TABLE ${tableSql(dataSource.manager, table)} AUTO_INCREMENT = ${FIRST_GENERATED}`);
  }
}

/** Makes two MariaDB databases generate the same keys again, after a test that wrote to only one of them. */
export async function alignCounters(first: DataSource, second: DataSource) {
  const [own, others] = await Promise.all([first, second].map(countersOf));
  for (const { name, next } of own) {
    const other = others.find((table: { name: string }) => table.name === name).next;
    if (other === next) continue;
    for (const each of [first, second])
      await each.query(`ALTER TABLE ${name} AUTO_INCREMENT = ${Math.max(next, other)}`);
  }
}

async function countersOf(dataSource: DataSource) {
  const runner = dataSource.createQueryRunner();
  const counters = "SELECT TABLE_NAME name, AUTO_INCREMENT next FROM information_schema.TABLES WHERE TABLE_SCHEMA = ?";
  if (isMysql()) await runner.query("SET information_schema_stats_expiry = 0");
  return runner.query(counters, [dataSource.driver.database]).finally(() => runner.release());
}

/** Inserts rows under the keys that they name, which PostgreSQL's driver would otherwise replace. */
export function insertAsGiven(manager: EntityManager, entity: Tracked["entities"][number], rows: object[]) {
  const { columns } = manager.connection.getMetadata(entity);
  const given = columns.filter((column) => rows.some((row) => column.getEntityValue(row) !== undefined));
  const paths = given.map((column) => column.propertyPath);
  return manager.createQueryBuilder().insert().into(entity, paths).values(rows).updateEntity(false).execute();
}
