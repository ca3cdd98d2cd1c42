import { raw, sql } from "../../base/sql/sql";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { LOOKUP_PREFIX, type LookupDialect } from "../../model/lookup-dialect";
import type { VersionStore } from "../../model/version-store";
import { literal, quote } from "./syntax";

/** MariaDB has no index on an expression, so each is on a virtual column of the same name. */
export const mysqlLookups: LookupDialect = {
  literal,
  concat: (texts) => `CONCAT(${texts.join(", ")})`,
  reference: ({ name }) => quote(name),

  async list(db, store) {
    const rows = await db.rows<{ name: string }>(raw(indexNames(store)));
    return rows.map(({ name }) => name).filter((name) => name.startsWith(LOOKUP_PREFIX));
  },

  create: (store, indexes) => [
    metadataTable(store),
    ...indexes.flatMap(({ name, expression, length }) => {
      const type = `varchar(${length}) CHARACTER SET utf8mb4 COLLATE utf8mb4_general_ci`;
      return adding(store, name, `${type} AS (${expression}) VIRTUAL INVISIBLE`);
    }),
  ],
  drop: (store, name) =>
    onlyIf(
      "EXISTS",
      store,
      name,
      `ALTER TABLE ${store.sql.text} DROP INDEX ${quote(name)}, DROP COLUMN ${quote(name)}`,
    ),

  // MySQL's information_schema gives the expression with its quotes escaped.
  async definition(db, store, name) {
    const [{ "Create Table": text }] = await db.rows<Record<string, string>>(sql`SHOW CREATE TABLE ${store.sql}`);
    const line = text.split("\n").find((each) => each.includes(name))!;
    return adding(
      store,
      name,
      line
        .slice(line.indexOf(name) + name.length + 1)
        .replace(/,$/, "")
        .trim(),
    );
  },
};

function adding(store: VersionStore, name: string, definition: string): string[] {
  const own = quote(name);
  return onlyIf(
    "NOT EXISTS",
    store,
    name,
    `ALTER TABLE ${store.sql.text} ADD COLUMN ${own} ${definition}, ADD INDEX ${own} (${own})`,
  );
}

function indexNames({ metadata: { database, tableName } }: VersionStore): string {
  return (
    `SELECT INDEX_NAME AS name FROM information_schema.STATISTICS ` +
    `WHERE TABLE_SCHEMA = ${database ? literal(database) : "DATABASE()"} AND TABLE_NAME = ${literal(tableName)}`
  );
}

/** MySQL has no IF EXISTS for columns and indexes. */
function onlyIf(test: "EXISTS" | "NOT EXISTS", store: VersionStore, name: string, statement: string): string[] {
  const text = statement.includes("\\") ? literal(statement) : `'${statement.replaceAll("'", "''")}'`;
  return [
    `SET @versioning_ddl = IF(${test} (${indexNames(store)} AND INDEX_NAME = ${literal(name)}), ${text}, 'DO 0')`,
    "PREPARE versioning_ddl FROM @versioning_ddl",
    "EXECUTE versioning_ddl",
  ];
}

/** TypeORM looks up each generated column that it finds in this table of its own, and fails without it. */
function metadataTable({ metadata }: VersionStore): string {
  const names = ["database", "schema", "table", "name"].map((name) => `${quote(name)} varchar(255) NULL`);
  return (
    `CREATE TABLE IF NOT EXISTS ${quote(dataSourceOf(metadata).metadataTableName)} ` +
    `(\`type\` varchar(255) NOT NULL, ${names.join(", ")}, \`value\` text NULL) ENGINE=InnoDB`
  );
}
