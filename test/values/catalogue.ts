import type { DataSource } from "typeorm";
import type { DatabaseKind } from "../support/database-kinds";
import type { ColumnCase } from "./column-cases";
import { MARIADB_CASES } from "./mariadb-cases";
import { POSTGRES_CASES } from "./postgres-cases";
import { SQLITE_CASES } from "./sqlite-cases";

export const CASES: Record<DatabaseKind, ColumnCase[]> = {
  sqlite: SQLITE_CASES,
  postgres: POSTGRES_CASES,
  mariadb: MARIADB_CASES,
};

const MULTIRANGES = ["int4", "int8", "num", "date", "ts", "tstz"].map((element) => `${element}multirange`);

/** Types that only some servers have, each with a query that fails or finds nothing on the others. */
const extension = (name: string) => `SELECT 1 FROM pg_available_extensions WHERE name = '${name}'`;
const OPTIONAL: Record<DatabaseKind, Record<string, string>> = {
  sqlite: { jsonb: "SELECT jsonb('1')" },
  postgres: {
    geometry: extension("postgis"),
    geography: extension("postgis"),
    vector: extension("vector"),
    halfvec: extension("vector"),
    ...Object.fromEntries(MULTIRANGES.map((type) => [type, `SELECT '{}'::${type}`])),
  },
  mariadb: { vector: "SELECT VEC_FromText('[1]')" },
};

/** The cases whose type both this release of TypeORM and this server have. */
export async function availableCases(dataSource: DataSource, kind: DatabaseKind): Promise<ColumnCase[]> {
  const { driver } = dataSource;
  const offered = new Set<unknown>(driver.supportedDataTypes);
  for (const [type, probe] of Object.entries(OPTIONAL[kind])) {
    if ((await dataSource.query(probe).catch(() => [])).length === 0) offered.delete(type);
  }
  // TypeORM accepts these from MariaDB's driver only.
  if (dataSource.options.type === "mysql") ["inet4", "inet6"].forEach((type) => offered.delete(type));
  const available = CASES[kind].filter(({ options }) => offered.has(driver.normalizeType(options as never)));
  if (kind !== "mariadb") return available;
  const [{ mode }] = await dataSource.query("SELECT @@sql_mode AS mode");
  return mode.includes("NO_ZERO") ? available.map(withoutZeroDates) : available;
}

/**
 * Those that SQL can take out of a state. A cast gives SQLite's expressions their column's affinity, and bends values
 * of another kind.
 */
export async function extractableCases(dataSource: DataSource, kind: DatabaseKind): Promise<ColumnCase[]> {
  return (await availableCases(dataSource, kind)).filter(({ name }) => !name.endsWith("mixed"));
}

/** MySQL refuses them by default. */
function withoutZeroDates(column: ColumnCase): ColumnCase {
  const isZeroDate = (sample: unknown) => typeof sample === "function" && /^'\d{4}-00/.test(sample());
  return { ...column, samples: column.samples.filter((sample) => !isZeroDate(sample)) };
}
