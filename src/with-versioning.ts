import { type DataSourceOptions, type EntitySchemaColumnOptions, EventSubscriber } from "typeorm";
import { EntityVersion } from "../entities/entity-version";
import { versionSchema } from "../entities/version-schema";
import { install, refuseOtherTypeorm } from "../subscribers/install";
import { settingsOf, withSettings } from "../subscribers/settings";
import { siblingClass } from "../subscribers/version-classes";
import { VersionSubscriber } from "../subscribers/version-subscriber";
import { invalidOption } from "./base/options-check";
import { databaseFor, isSupported } from "./dialects/dialect-for";
import { checkVersioningOptions } from "./model/check-options";
import { isEnabled } from "./model/enabled";
import type { VersioningOptions } from "./model/versioning-options";

/**
 * Returns a DataSource's options with the version table and the subscriber added. That is the whole set-up.
 *
 * ```ts
 * const dataSource = new DataSource(withVersioning({ type: "postgres", url, entities: [Post] }));
 * ```
 */
export function withVersioning<O extends DataSourceOptions>(options: O, versioning?: VersioningOptions): O;
/** The same for options that a framework completes, such as those of Nest's `TypeOrmModule`. */
export function withVersioning<O extends Partial<DataSourceOptions>>(options: O, versioning?: VersioningOptions): O;
export function withVersioning(options: DataSourceOptions, versioning: VersioningOptions = {}): DataSourceOptions {
  if (typeof options !== "object" || !options)
    throw invalidOption("withVersioning()", "it needs a DataSource's options");
  checkVersioningOptions(versioning);
  // Tests may swap the driver for one that cannot keep history.
  if (!isSupported(options) && !isEnabled(versioning)) return { ...options };
  const types = databaseFor(options).columnTypes(options);
  if (settingsOf(options)) throw invalidOption("withVersioning()", "these options have been through it already");

  const { table = {}, separateTables = [] } = versioning;
  const main = table.entity ?? EntityVersion;
  const tables = [
    { target: main, name: table.name ?? "entity_version", schema: table.schema },
    ...separateTables.map(({ name, schema, entity }) => ({
      target: entity ?? siblingClass(main, `${main.name}_${name}`),
      name,
      schema,
    })),
  ];
  const extraColumns: Record<string, EntitySchemaColumnOptions> = table.columns ?? {};

  // A class of its own for each call: TypeORM is given subscribers as classes, and two DataSources share no state.
  const subscriber = class extends VersionSubscriber {
    constructor() {
      super();
      refuseOtherTypeorm();
    }
  };
  EventSubscriber()(subscriber);
  install();

  const hasTenants = versioning.tenant !== undefined;
  const schemas = tables.map((each) => versionSchema(types, { ...each, extraColumns, hasTenants }));
  const targets = tables.map((each) => each.target);
  return withSettings(options, { options: versioning, targets, subscriber }, schemas);
}
