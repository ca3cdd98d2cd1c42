import type { EntityMetadata } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Connection } from "../../base/sql/connection";
import { join, raw, sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import type { Table } from "../../model/table";

// Without transactions and row locks, a write could stand without its version, or a version without its write.

const WITHOUT_TRANSACTIONS = /^(MyISAM|MRG_MyISAM|MERGE|Aria|MEMORY|HEAP|CSV|ARCHIVE|BLACKHOLE)$/i;

// Only MariaDB runs what is in this comment. Its row has no table's name.
const GALERA_WITHOUT_BINLOG = raw(`/*M! UNION ALL SELECT NULL, NULL FROM information_schema.GLOBAL_VARIABLES
  WHERE VARIABLE_NAME = 'WSREP_ON' AND VARIABLE_VALUE = 'ON' AND @@log_bin = 0 */`);

const warned = new WeakSet<object>();
const checked = new WeakSet<EntityMetadata>();

/** Refuses a versioned entity that asks for such an engine. */
export function checkDeclaredEngine({ metadata }: Table): void {
  if (WITHOUT_TRANSACTIONS.test(metadata.engine ?? "")) throw unsupported(metadata.tableName, metadata.engine!);
}

/** Before the first write to a table, asks for its real engine. That is not done at start-up, which migrations need. */
export async function checkEngines(db: Connection, { model, link, metadata }: Table): Promise<void> {
  const store = (model ?? link?.owner.parent.model)?.store;
  if (!store || checked.has(metadata)) return;
  const reads = [metadata, store.metadata].map((each) => {
    const { database, tableName } = dataSourceOf(each).driver.parseTableName(each);
    return sql`SELECT t.TABLE_NAME AS name, t.ENGINE AS engine FROM information_schema.TABLES t
      JOIN information_schema.ENGINES e ON e.ENGINE = t.ENGINE AND e.TRANSACTIONS = 'NO'
      WHERE t.TABLE_SCHEMA = ${database} AND t.TABLE_NAME = ${tableName}`;
  });
  type Row = { name: string | null; engine: string };
  for (const { name, engine } of await db.rows<Row>(sql`${join(reads, " UNION ALL ")} ${GALERA_WITHOUT_BINLOG}`)) {
    if (name !== null) throw unsupported(name, engine);
    warnOfGalera(dataSourceOf(metadata));
  }
  checked.add(metadata);
}

function warnOfGalera(dataSource: object): void {
  if (warned.has(dataSource)) return;
  warned.add(dataSource);
  process.emitWarning(
    `This Galera node runs without log_bin. A write that fails in a nested transaction can then make MariaDB send a ` +
      `broken write set, on which the other nodes leave the cluster. Switch on log_bin on every node.`,
    { code: "TYPEORM_VERSIONED_GALERA" },
  );
}

function unsupported(table: string, engine: string): VersioningError {
  return new VersioningError(
    "NOT_SUPPORTED",
    `Cannot keep history with the table "${table}": its engine, ${engine}, has no transactions, so a write and its ` +
      `version could not be committed together. Change it with ALTER TABLE ${table} ENGINE = InnoDB, and remove any ` +
      `"engine" from its entity.`,
  );
}
