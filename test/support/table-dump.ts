import type { DataSource, EntityManager, EntityMetadata, EntityTarget } from "typeorm";

type ColumnMetadata = EntityMetadata["columns"][number];

/** Values as text by column name, and sorted lists of linked keys by junction table name. */
export type Row = Record<string, string | string[] | null>;

/** Rows by record name, such as `post 1` or `seat a|7`. */
export type Dump = Map<string, Row>;

/** What a test knows of its schema. It is stated apart from the decorators, which are under test. */
export interface Tracked {
  entities: EntityTarget<any>[];
  /** Names of the columns that history leaves out. */
  ignored?: string[];
}

/** Reads the tables with plain SQL, so that nothing of the plugin takes part. */
export async function dumpTables(manager: EntityManager, { entities, ignored = [] }: Tracked): Promise<Dump> {
  const { driver } = manager.connection;
  const asText = driver.options.type === "postgres" ? "text" : "char";
  const select = (table: EntityMetadata, columns: ColumnMetadata[]): Promise<Record<string, unknown>[]> => {
    const list = columns.map((column, at) => `CAST(${driver.escape(column.databaseName)} AS ${asText}) AS c${at}`);
    return manager.query(`SELECT ${list.join(", ")} FROM ${tableSql(manager, table)}`);
  };

  const dump: Dump = new Map();
  for (const entity of entities) {
    const table = manager.connection.getMetadata(entity);
    const columns = table.columns.filter((each) => !each.isVirtualProperty && !ignored.includes(each.databaseName));
    const links = manager.connection.entityMetadatas.filter(
      ({ isJunction, ownerColumns }) =>
        isJunction && ownerColumns[0]?.referencedColumn!.entityMetadata.tablePath === table.tablePath,
    );
    for (const raw of await select(table, columns)) {
      const row: Row = {};
      columns.forEach((column, at) => (row[column.databaseName] = comparable(raw[`c${at}`])));
      for (const link of links) row[link.tableName] = [];
      dump.set(`${table.tableName} ${table.primaryColumns.map((key) => row[key.databaseName]).join("|")}`, row);
    }
    for (const link of links) {
      for (const raw of await select(link, [...link.ownerColumns, ...link.inverseColumns])) {
        const parts = Object.values(raw);
        const owner = dump.get(`${table.tableName} ${parts.splice(0, link.ownerColumns.length).join("|")}`)!;
        owner[link.tableName] = [...owner[link.tableName]!, parts.join("|")].sort();
      }
    }
  }
  return dump;
}

/** Each table's rows as the driver gives them, as sorted JSON: enough to tell whether anything has changed. */
export async function rawRows(
  dataSource: DataSource,
  names = dataSource.entityMetadatas.map(({ tableName }) => tableName),
): Promise<Record<string, string[]>> {
  const tables: Record<string, string[]> = {};
  for (const name of names) {
    const rows: unknown[] = await dataSource.query(`SELECT * FROM ${dataSource.driver.escape(name)}`);
    tables[name] = rows.map((row) => JSON.stringify(row)).sort();
  }
  return tables;
}

export function tableSql(manager: EntityManager, table: EntityMetadata): string {
  return table.tablePath.replace(/[^.]+/g, (part) => manager.connection.driver.escape(part));
}

/** A version's `state` or `previous`, in the form of a dumped row. */
export function asRow(state: Record<string, unknown>): Row {
  const entries = Object.entries(state).map(([name, value]) => [
    name,
    Array.isArray(value) ? value.map((key) => [key].flat().join("|")).sort() : comparable(value),
  ]);
  return Object.fromEntries(entries);
}

function comparable(value: unknown): string | null {
  if (value === null) return null;
  const text = String(value);
  // Databases and history write the same instant with different separators and numbers of trailing zeros.
  return /^\d{4}-\d\d-\d\d[ T]\d\d:/.test(text) ? `@${text.replace(/\D/g, "").padEnd(20, "0")}` : text;
}
