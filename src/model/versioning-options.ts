import type { EntitySchemaColumnOptions, EntityTarget, ObjectLiteral } from "typeorm";
import type { VersionedOptions, VersionPolicy } from "../../decorators/options";
import type { EntityVersion } from "../../entities/entity-version";
import type { VersioningError } from "../base/errors";
import type { Actor, VersionContext } from "../base/version-context";

type Entity = EntityTarget<ObjectLiteral>;

/** A column of your own in the version table. `value` fills it for each new version. */
export interface VersionColumnOptions extends EntitySchemaColumnOptions {
  /** Gives the column's value for a new version, from the context of the write. */
  value(context: VersionContext): unknown;
}

/** Where versions are stored, and with which columns besides the package's. */
export interface VersionTableOptions {
  /** Default: `entity_version`. */
  name?: string;
  /** Its schema, which has to exist. Default: the DataSource's. */
  schema?: string;
  /** A subclass of `EntityVersion` that declares the properties of `columns`. */
  entity?: new () => EntityVersion;
  /** Columns of your own, by property name. */
  columns?: Record<string, VersionColumnOptions>;
  /** On PostgreSQL, `createVersionTable()` then hash-partitions it by record, and `synchronize` leaves it alone. */
  partitions?: number;
  /** On Citus, `createVersionTable()` then shards it by record, and `synchronize` leaves it alone. */
  shards?: number;
}

/** A version table of its own for some entities. */
export interface SeparateTableOptions {
  /** The table's name. */
  name: string;
  /** Its schema, which has to exist. Default: the DataSource's. */
  schema?: string;
  /** The entities whose versions go there. */
  entities: Entity[];
  /** This table's own subclass of `EntityVersion`. Default: one like the main table's. */
  entity?: new () => EntityVersion;
}

/** The second argument of `withVersioning()`. */
export interface VersioningOptions extends VersionPolicy {
  /** Asked at each write for which `withVersionContext()` names no actor. */
  actor?: () => Actor | null | undefined;
  /** Whether to record. Default: true, unless the environment variable `TYPEORM_VERSIONED` is `off`. */
  enabled?: boolean;
  /** Entities to version besides those marked `@Versioned()`, each alone or with its options. */
  entities?: "all" | (Entity | [Entity, VersionedOptions<never, string> | VersionedOptions])[];
  /** Entities not to version, whatever else says so. */
  exclude?: Entity[];
  /**
   * Fields that no entity stores, and that older versions do not show: `"password"` in every entity that has it, or
   * `"User.password"` in one. A name that no entity has brings a warning, or is refused if it nearly names a field.
   */
  except?: readonly string[];
  /** Fields that look like secrets and are to be stored without a warning, named as in `except`. */
  allowSecrets?: readonly string[];
  /**
   * The field that names a row's tenant: a column or a many-to-one. Each version gets its value, which `forTenant()`
   * selects by. Entities without that field belong to no tenant. It adds a column to the version table.
   */
  tenant?: string;
  /** The version table's name and schema, and columns of your own. */
  table?: VersionTableOptions;
  /** Version tables of their own for some entities. */
  separateTables?: SeparateTableOptions[];
  /** Installs missing or outdated triggers at the end of `initialize()`, `synchronize()` and `runMigrations()`. */
  installTriggers?: boolean;
  /** On PostgreSQL, `installTriggers()` then lets only the members of this role change or remove versions. */
  appendOnly?: { maintenanceRole: string };
  /**
   * On PostgreSQL, whether writes of one row are prepared. The default, `true`, prepares them on connections that reach
   * the server directly. `"always"` is for a pooler that supports prepared statements, such as PgBouncer 1.21 and later.
   */
  preparedStatements?: boolean | "always";
  /** Takes the error of a listener, with which the call that committed would otherwise reject. */
  onListenerError?: (error: VersioningError) => void;
}
