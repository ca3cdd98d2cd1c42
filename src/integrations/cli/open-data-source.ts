import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import type { DataSource } from "typeorm";
import { leaveTriggersAlone } from "../../../subscribers/startup-triggers";
import { VersioningError } from "../../base/errors";
import { fileToBeCreated } from "../../dialects/sqlite/database-file";
import { loadDataSource } from "./load-data-source";
import { enableTypeScript } from "./typescript-loader";

/** Reading history must not alter the schema, and logged queries would spoil the output. */
export function leaveSchemaAlone(dataSource: DataSource): void {
  // TypeORM keeps its old logger for `logging: false`.
  dataSource.setOptions({ synchronize: false, migrationsRun: false, dropSchema: false, logging: [] });
  leaveTriggersAlone(dataSource);
}

/** Connects the DataSource that the file at `path` exports. */
export async function openDataSource(path: string | undefined): Promise<DataSource> {
  const dataSource = await readDataSource(findFile(path));
  leaveSchemaAlone(dataSource);
  if (dataSource.isInitialized) return dataSource;
  const missing = missingDatabase(dataSource);
  if (missing) throw missing;
  return dataSource.initialize();
}

/** The error for an SQLite file that is not there. Connecting would leave an empty one behind. */
export function missingDatabase({ options }: DataSource): VersioningError | undefined {
  const path = fileToBeCreated(options);
  if (!path) return undefined;
  return new VersioningError(
    "NOT_SET_UP",
    `There is no database at ${path}. Run the command from the application's folder, or run its migrations first.`,
  );
}

export function findFile(path: string | undefined): string {
  if (!path) {
    throw new VersioningError("INVALID_ARGUMENT", "Name the file that exports your DataSource: -d src/data-source.ts");
  }
  const file = ["", ".js", ".ts"].map((ending) => resolve(path + ending)).find((each) => existsSync(each));
  if (!file) throw new VersioningError("INVALID_ARGUMENT", `There is no file ${resolve(path)}.`);
  return file;
}

export async function readDataSource(file: string): Promise<DataSource> {
  const lacksCompiler = /\.[cm]?ts$/.test(file) && !(await enableTypeScript(file));
  // Tried even so: a recent Node reads TypeScript that has no decorators.
  return loadDataSource(file).catch((cause: Error) => {
    const remedy = lacksCompiler ? "\nTo load TypeScript, install ts-node; or pass the compiled file." : "";
    throw new VersioningError("NOT_SET_UP", stripVTControlCharacters(cause.message).trimEnd() + remedy, { cause });
  });
}
