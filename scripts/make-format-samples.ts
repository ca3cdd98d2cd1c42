// Writes test/store/samples/format-N.<database>.sql: a small database with every kind of version that this build stores.
// Beside it go the triggers that this build installs on that database.
// Run it when the format gets a new number. The samples of a released format stay as they are, hence --overwrite.
// Needs `npm run build` first, and TEST_POSTGRES_URL and TEST_MARIADB_URL.
import "reflect-metadata";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DataSource, type DataSourceOptions } from "typeorm";
import {
  EntityVersion,
  VersionRepository,
  withoutVersioning,
  withVersionContext,
  withVersioning,
} from "typeorm-versioned";
import { BLURB, Book, Copy, entitiesOn, Member, Topic } from "../test/store/library";
import { DATABASE_KINDS, type DatabaseKind } from "../test/support/database-kinds";
import { throwawayDatabase } from "../test/support/throwaway-database";

const SAMPLES = join(__dirname, "../test/store/samples");

async function fill({ manager }: DataSource): Promise<void> {
  const versions = new VersionRepository(manager);
  const [first, second] = await manager.save(Topic, [{ name: "first" }, { name: "second" }]);

  const member = manager.create(Member, { name: "member-1", email: "before@example.invalid" });
  await withoutVersioning(() => manager.save(member));
  await manager.update(Member, member.id, { name: "member-2" });
  await versions.redact(member, ["email"], { values: { email: "after@example.invalid" }, comment: "On request" });

  const book = manager.create(Book, { title: "A", blurb: BLURB, keeper: member, topics: [first] });
  await withVersionContext({ actor: member, comment: "New", metadata: { order: 7 } }, () => manager.save(book));
  await withVersionContext({ actor: "editor", label: "approved" }, () =>
    manager.save(Object.assign(book, { title: "B", topics: [first, second] })),
  );
  await manager.softDelete(Book, book.id);
  await manager.restore(Book, book.id);
  await versions.revert(book, 1);
  await versions.snapshot(book, { force: true, pinned: true });
  await versions.trash(book, 3);
  await versions.draft(Object.assign(book, { title: "A", topics: [first], blurb: "Shorter." }));

  const branch = await versions.branch(book, 1, { values: { title: "Branch" } });
  await versions.merge(branch, book);
  await versions.fork(book, 2, { values: { title: "Fork" } });

  const key = { shelf: 'a,"b"', place: 1 };
  await manager.transaction(async (inner) => {
    const values = { damaged: false, price: "12.25", barcode: "9780000000001", bought: "2020-02-29" };
    await inner.insert(Copy, { ...key, ...values, notes: () => `'{"pages":[1,null]}'`, stamp: Buffer.from([255, 0]) });
    await inner.update(Copy, key, { damaged: true });
  });
  await manager.delete(Copy, key);
}

function literal(kind: DatabaseKind, column: string, isBinary: boolean): string {
  if (kind === "postgres") return `quote_nullable(${column})`;
  return kind === "mariadb" && isBinary ? `CONCAT('0x', HEX(${column}))` : `CAST(QUOTE(${column}) AS CHAR)`;
}

/** The database's own literals, so that neither the plugin nor a driver has a say in them. */
async function inserts(kind: DatabaseKind, dataSource: DataSource): Promise<string[]> {
  const escape = (name: string) => dataSource.driver.escape(name);
  const statements: string[] = [];
  const junctions = dataSource.entityMetadatas.filter((metadata) => metadata.isJunction);
  const mapped = [...entitiesOn(kind), EntityVersion].map((entity) => dataSource.getMetadata(entity));
  for (const { tableName, columns, primaryColumns, generatedColumns } of [...mapped, ...junctions]) {
    const names = columns.map((column) => escape(column.databaseName));
    const literals = columns.map(({ type }, at) => `${literal(kind, names[at], type === "blob")} AS c${at}`);
    const order = primaryColumns.map((column) => escape(column.databaseName));
    const table = escape(tableName);
    const rows: object[] = await dataSource.query(`SELECT ${literals} FROM ${table} ORDER BY ${order}`);
    const tuples = rows.map((row) => `(${Object.values(row).join(", ")})`);
    if (rows.length > 0) statements.push(`INSERT INTO ${table} (${names.join(", ")}) VALUES\n${tuples.join(",\n")}`);
    if (kind === "postgres" && generatedColumns.length > 0) {
      statements.push(`SELECT setval(pg_get_serial_sequence('${table}', 'id'), max(id)) FROM ${table}`);
    }
  }
  return statements;
}

/** A list, since a trigger's body has semicolons of its own. */
async function triggers(options: DataSourceOptions): Promise<string> {
  const dataSource = await new DataSource(withVersioning(options, { capture: "triggers" })).initialize();
  const { install } = new VersionRepository(dataSource).triggerSql();
  await dataSource.destroy();
  return `${JSON.stringify(install, null, 2)}\n`;
}

async function make(kind: DatabaseKind): Promise<void> {
  const database = throwawayDatabase(kind, 1);
  await database.create();
  const options = { ...database.options(), entities: entitiesOn(kind) };
  const dataSource = new DataSource(withVersioning(options));
  try {
    await dataSource.initialize();
    const { upQueries } = await dataSource.driver.createSchemaBuilder().log();
    await dataSource.synchronize();
    await fill(dataSource);
    const [{ format }] = await dataSource.manager.find(EntityVersion, { take: 1 });
    const statements = [...upQueries.map(({ query }) => query), ...(await inserts(kind, dataSource))];
    const path = join(SAMPLES, `format-${format}.${kind}.sql`);
    const flag = process.argv.includes("--overwrite") ? "w" : "wx";
    writeFileSync(path, statements.map((statement) => `${statement};\n`).join(""), { flag });
    console.log(`Wrote ${path}.`);
    if (kind !== "mariadb") writeFileSync(path.replace(/sql$/, "triggers.json"), await triggers(options), { flag });
  } finally {
    if (dataSource.isInitialized) await dataSource.destroy();
    await database.drop();
  }
}

async function main(): Promise<void> {
  mkdirSync(SAMPLES, { recursive: true });
  for (const kind of DATABASE_KINDS) await make(kind);
}

main();
