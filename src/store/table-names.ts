import type { DataSource, QueryRunner } from "typeorm";
import { dataSourceOf } from "../base/typeorm/metadata";
import type { StoredType } from "./stored-types";

export interface TableName {
  /** `undefined` where the name has none. */
  schema: string | undefined;
  tableName: string;
}

/** The schema that a name without one stands for; `undefined` on a database that has no schemas. */
export function searchSchemaOf({ driver }: DataSource): string | undefined {
  return (driver as { searchSchema?: string }).searchSchema;
}

export function splitName(path: string): TableName {
  const dot = path.lastIndexOf(".");
  return { schema: dot < 0 ? undefined : path.slice(0, dot), tableName: path.slice(dot + 1) };
}

export function joinName({ schema, tableName }: TableName): string {
  return schema === undefined ? tableName : `${schema}.${tableName}`;
}

/**
 * History is named after its table as the DataSource spelled that at the time: with or without a schema, which may since
 * have been renamed. This tells by the database's catalog which table such a name stands for today.
 */
export class TableNames {
  readonly #searchSchema: string | undefined;
  readonly #exists = new Map<string, boolean>();

  constructor(private readonly runner: QueryRunner) {
    this.#searchSchema = searchSchemaOf(dataSourceOf(runner));
  }

  async exists(path: string): Promise<boolean> {
    const full = this.#full(path);
    if (!this.#exists.has(full)) this.#exists.set(full, await this.runner.hasTable(full));
    return this.#exists.get(full)!;
  }

  /** Whether history under this name is surely that of the table at `path`. */
  async isOf({ entityType, store }: StoredType, path: string): Promise<boolean> {
    if (this.#full(entityType) === this.#full(path)) return true;
    // In a version table that several schemas share, a name whose table is gone may be that of a former tenant.
    const schemaOf = (each: string): string | undefined => splitName(this.#full(each)).schema;
    return schemaOf(store.metadata.tablePath) === schemaOf(path) && this.mayBeOf(entityType, path);
  }

  /** Whether it names a table like the one at `path` in another schema, where there is none. */
  async mayBeOf(entityType: string, path: string): Promise<boolean> {
    if (this.#searchSchema === undefined || splitName(entityType).tableName !== splitName(path).tableName) return false;
    return !(await this.exists(entityType));
  }

  #full(path: string): string {
    const { schema = this.#searchSchema, tableName } = splitName(path);
    return joinName({ schema, tableName });
  }
}
