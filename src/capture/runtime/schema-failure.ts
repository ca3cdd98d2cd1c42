import { VersioningError } from "../../base/errors";
import { driverError } from "../../base/sql/driver-error";
import type { Runtime } from "./runtime";

/** Replaces the database's error about a table or column that history needs with one that names the remedy. */
export function explainSchemaFailure(runtime: Runtime, error: unknown): unknown {
  const failure = runtime.dialect.failureOf(error);
  if (runtime.dialect.environment?.sharding.refuses(error)) return refusedByCluster(runtime, error) ?? error;
  if (failure === "missingTable") return missingTable(runtime, error) ?? error;
  return (failure === "missingColumn" && missingColumn(runtime, error)) || error;
}

function refusedByCluster({ stores }: Runtime, cause: unknown): VersioningError | undefined {
  const { query = "" } = cause as { query?: string };
  const store = stores.find(({ sql }) => query.includes(sql.text));
  if (!store) return undefined;
  return new VersioningError(
    "NOT_SUPPORTED",
    `The cluster cannot run this query of the version table "${store.metadata.tablePath}": ${messageOf(cause)}. ` +
      "Keep its joins and subqueries within one record, or keep this history on the coordinator.",
    { cause },
  );
}

function missingTable({ stores }: Runtime, cause: unknown): VersioningError | undefined {
  const missing = stores.find(({ metadata }) => messageOf(cause).includes(metadata.tableName));
  if (!missing) return undefined;
  return new VersioningError(
    "MISSING_TABLE",
    `The version table "${missing.metadata.tablePath}" does not exist, so nothing was read or written. Create it ` +
      `with typeorm migration:generate, with createVersionTable() in a migration, or with synchronize.`,
    { cause },
  );
}

function missingColumn({ catalog, dialect, stores }: Runtime, cause: unknown): VersioningError | undefined {
  const { query = "" } = cause as { query?: string };
  const missing = dialect.missingColumn(messageOf(cause));
  for (const table of catalog.tables.filter(({ sql }) => query.includes(sql.text))) {
    const isStore = stores.some(({ metadata }) => metadata === table.metadata);
    const needed = isStore ? table.columns : table.watched ? table.tracked : [];
    const column = needed.find(({ name }) => missing === name || missing?.endsWith(`.${name}`));
    if (!column) continue;
    const inMigrations = isStore ? "" : " In a migration that comes before that one, write inside withoutVersioning().";
    return new VersioningError(
      "SCHEMA_MISMATCH",
      `The table "${table.metadata.tablePath}" has no column "${column.name}" for ${table.entityName}.` +
        `${column.metadata.propertyPath}, so nothing was read or written. Run the migration that adds it.${inMigrations}`,
      { cause },
    );
  }
  return undefined;
}

function messageOf(error: unknown): string {
  return (driverError(error) ?? (error as Error)).message ?? "";
}
