import type { DataSource, EntityMetadata } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import type { ActiveContext } from "../../base/version-context";
import { databaseFor } from "../../dialects/dialect-for";
import { type StoredActor, storedActor } from "../../model/actor";
import { Catalog } from "../../model/catalog";
import type { Dialect } from "../../model/dialect";
import { entityOptions, isNamedBy } from "../../model/entity-options";
import type { Table } from "../../model/table";
import { VersionStore } from "../../model/version-store";
import type { VersioningOptions } from "../../model/versioning-options";
import { type Listeners, listenersOf } from "./listeners";
import { preparePartitions } from "./partitions";
import { Triggers } from "./trigger-sets";

/** What one call of `withVersioning()` decided. */
export interface Settings {
  options: VersioningOptions;
  /** The classes of the version tables: the main one, then one for each of `separateTables`. */
  targets: (new () => EntityVersion)[];
  subscriber: new () => object;
}

const runtimes = new WeakMap<DataSource, Runtime>();

/** All that the plugin knows of one initialized DataSource. */
export class Runtime {
  readonly options: VersioningOptions;
  readonly dialect: Dialect;
  /** The main version table comes first. */
  readonly stores: VersionStore[];
  readonly catalog: Catalog;
  readonly listeners: Listeners;
  /** Whether users' code runs while versions are made, and so may fail a write. */
  readonly hasHooks: boolean;
  readonly triggers: Triggers;
  enabled: boolean;
  /** The tables that can be written and recorded in one statement, and when that was looked up. */
  plainTables: { tables: Set<Table>; at: number } | undefined;

  readonly #forgetPlans: (() => void) | undefined;

  constructor(
    readonly dataSource: DataSource,
    private readonly settings: Settings,
  ) {
    const options = (this.options = settings.options);
    const switchedOff = /^(off|false|0)$/i.test(process.env.TYPEORM_VERSIONED ?? "");
    this.enabled = (options.enabled ?? true) && !switchedOff;
    this.listeners = listenersOf(dataSource);
    this.dialect = databaseFor(dataSource.options).dialect(dataSource);

    const extras = Object.entries(options.table?.columns ?? {}).map(([property, column]) => ({
      property,
      value: (context: ActiveContext) => column.value(context),
    }));
    this.stores = settings.targets.map((target) => {
      if (dataSource.hasMetadata(target)) return new VersionStore(this.dialect, dataSource.getMetadata(target), extras);
      throw notSetUp(`its "entities" were replaced after withVersioning() had added EntityVersion to them`);
    });

    preparePartitions(dataSource, this.dialect, this.stores, options.table?.partitions);

    const candidates = dataSource.entityMetadatas.filter(
      (metadata) => metadata.tableType !== "view" && !this.stores.some((store) => store.metadata === metadata),
    );
    const byEntity = entityOptions(dataSource, options, candidates);
    const storeOf = (metadata: EntityMetadata): VersionStore => {
      const separate = (options.separateTables ?? []).findIndex(({ entities }) =>
        entities.some((entity) => isNamedBy(dataSource, metadata, entity)),
      );
      return this.stores[separate + 1];
    };
    this.catalog = new Catalog(dataSource, this.dialect, { optionsOf: (metadata) => byEntity.get(metadata), storeOf });
    this.hasHooks = this.catalog.models.some(
      ({ options: each }) => each.beforeVersion || each.when || each.onStore || typeof each.labels === "function",
    );
    this.triggers = new Triggers(this.dialect, this.catalog, this.stores, options);
    if (options.preparedStatements !== false) this.#forgetPlans = this.dialect.inline?.keepPlans(dataSource);
    runtimes.set(dataSource, this);
  }

  get preparesStatements(): boolean {
    return this.#forgetPlans !== undefined;
  }

  /** Forgets what it has looked up of the database's schema. */
  schemaChanged(): void {
    this.plainTables = undefined;
    this.#forgetPlans?.();
    if (this.triggers.found === false) this.triggers.found = undefined;
  }

  /** Whether writes in this context make versions. */
  records(context: ActiveContext): boolean {
    return this.enabled && !context.paused;
  }

  actorIn(context: ActiveContext): StoredActor | null {
    const given = typeof context.actor === "function" ? (context.actor as () => unknown)() : context.actor;
    return storedActor(this.dataSource, this.catalog, given === undefined ? this.options.actor?.() : given);
  }

  /** Whether users' subscribers may run in the middle of an operation. They can be added at any time. */
  hasQueryListeners(): boolean {
    for (const each of this.dataSource.subscribers) {
      if (each instanceof this.settings.subscriber) continue;
      if ("beforeQuery" in each || "afterQuery" in each || "afterLoad" in each) return true;
    }
    return false;
  }
}

/** `undefined` for a DataSource without the plugin. */
export function findRuntime(dataSource: DataSource): Runtime | undefined {
  return runtimes.get(dataSource);
}

export function runtimeOf(dataSource: DataSource): Runtime {
  const runtime = runtimes.get(dataSource);
  if (runtime) return runtime;
  throw notSetUp(dataSource.isInitialized ? "its options did not come from withVersioning()" : "it is not initialized");
}

function notSetUp(reason: string): VersioningError {
  return new VersioningError(
    "NOT_SET_UP",
    `This DataSource keeps no history: ${reason}. Use await new DataSource(withVersioning(options)).initialize().`,
  );
}
