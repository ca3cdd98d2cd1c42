import { type EntitySchemaColumnOptions as ColumnOptions, EntitySchema, type ValueTransformer } from "typeorm";
import type { EntityVersion } from "./entity-version";

export const FORMAT = 1;
/** With diff storage, a full state is stored at least this often. */
export const BASE_EVERY = 50;
export const MAX_NAME_LENGTH = 128;
/** What fits, beside the entity type, in the 3,072 bytes of a MySQL index entry. */
export const MAX_KEY_LENGTH = 600;

/** The column types of the version table on one kind of database. */
export interface VersionColumnTypes {
  id: ColumnOptions;
  uuid: ColumnOptions;
  json: ColumnOptions;
  text: ColumnOptions;
  instant: ColumnOptions;
  /** Text that compares exactly. */
  exact(length: number): ColumnOptions;
  partialIndexes: boolean;
  /** Whether two tables may have indexes of the same name. */
  indexNamesPerTable?: boolean;
}

export interface VersionSchemaOptions {
  target: new () => EntityVersion;
  name: string;
  schema?: string;
  extraColumns: Record<string, ColumnOptions>;
  hasTenants?: boolean;
}

// An integer arrives as a number, a bigint or text, by the driver and the application's settings.
type Integer = number | bigint | string;
const asText: ValueTransformer = {
  to: (value: unknown) => value,
  from: (value?: Integer | null) => (value === null || value === undefined ? value : String(value)),
};
const asNumber: ValueTransformer = {
  to: (value: unknown) => value,
  from: (value?: Integer | null) => (value === null || value === undefined ? value : Number(value)),
};

export function versionSchema(types: VersionColumnTypes, table: VersionSchemaOptions): EntitySchema<EntityVersion> {
  const nullable = true;
  const columns: Record<string, ColumnOptions> = {
    id: { ...types.id, primary: true, generated: "increment", transformer: asText },
    createdAt: types.instant,
    sourceId: { ...types.id, nullable, transformer: asText },
    trashedAt: { ...types.instant, nullable },
    changesetId: types.uuid,
    version: { type: "integer", nullable, transformer: asNumber },
    baseVersion: { type: "integer", nullable, transformer: asNumber },
    format: { type: "smallint", default: FORMAT, transformer: asNumber },
    pinned: { type: Boolean, default: false },
    inherited: { type: Boolean, default: false },
    entityType: types.exact(MAX_NAME_LENGTH),
    entityId: types.exact(MAX_KEY_LENGTH),
    event: types.exact(16),
    actorType: { ...types.exact(MAX_NAME_LENGTH), nullable },
    actorId: { ...types.exact(MAX_KEY_LENGTH), nullable },
    label: { ...types.exact(MAX_NAME_LENGTH), nullable },
    comment: { ...types.text, nullable },
    metadata: { ...types.json, nullable },
    previous: { ...types.json, nullable },
    state: types.json,
    ...(table.hasTenants && { tenantKey: { ...types.exact(MAX_KEY_LENGTH), nullable } }),
  };
  const named = Object.entries(columns).map(([property, column]): [string, ColumnOptions] => [
    property,
    { ...column, name: property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`) },
  ]);
  const whereSet = (column: string): { where?: string } =>
    types.partialIndexes ? { where: `${column} IS NOT NULL` } : {};

  return new EntitySchema<EntityVersion>({
    name: table.target.name,
    target: table.target,
    tableName: table.name,
    schema: table.schema,
    columns: { ...Object.fromEntries(named), ...table.extraColumns },
    indices: [
      { name: `${table.name}_record`, columns: ["entityType", "entityId", "version"], unique: true },
      { name: `${table.name}_changeset`, columns: ["changesetId"] },
      { name: `${table.name}_actor`, columns: ["actorId", "id"], ...whereSet("actor_id") },
      { name: `${table.name}_source`, columns: ["sourceId"], ...whereSet("source_id") },
      ...(table.hasTenants
        ? [{ name: `${table.name}_tenant`, columns: ["tenantKey", "id"], ...whereSet("tenant_key") }]
        : []),
    ],
  });
}
