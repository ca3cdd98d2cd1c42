import type { DataSource, EntityMetadata } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { identityOf, sharedIdentityOf } from "../../base/typeorm/metadata";
import { type ActiveContext, requestUser } from "../../base/version-context";
import { databaseFor } from "../../dialects/dialect-for";
import { entityClasses, hasActorId, ID_PROPERTIES, type StoredActor, storedActor } from "../../model/actor";
import { Catalog, type CatalogSource, type HistoryPlaces } from "../../model/catalog";
import type { Dialect } from "../../model/dialect";
import { isEnabled } from "../../model/enabled";
import { entityOptions, isNamedBy } from "../../model/entity-options";
import type { Preparing } from "../../model/environment";
import { VersionStore } from "../../model/version-store";
import type { VersioningOptions } from "../../model/versioning-options";
import { Environments } from "./environments";
import { type Listeners, listenersOf } from "./listeners";
import { preparePartitions } from "./partitions";
import { warnOfSecrets } from "./secrets-warning";
import { Triggers } from "./trigger-sets";

/** What one call of `withVersioning()` decided. */
export interface Settings {
  options: VersioningOptions;
  /** The classes of the version tables: the main one, then one for each of `separateTables`. */
  targets: (new () => EntityVersion)[];
  subscriber: new () => object;
}

/** By DataSource, and by what a stand-in for a DataSource shares with it. */
const runtimes = new WeakMap<object, Runtime>();

/** All that the plugin knows of one initialized DataSource. */
export class Runtime {
  readonly options: VersioningOptions;
  readonly dialect: Dialect;
  /** The main version table comes first. */
  readonly stores: VersionStore[];
  /** The models as the options describe them. */
  readonly configured: Catalog;
  /** The models in use: with the names and version tables that their histories have. */
  catalog!: Catalog;
  readonly listeners: Listeners;
  /** Whether users' code runs while versions are made, and so may fail a write. */
  readonly hasHooks: boolean;
  triggers!: Triggers;
  /** Where a connection's role and search path matter. */
  environments: Environments | undefined;

  readonly #subscriber: object;
  readonly #enabledByOptions: boolean;
  /** What `setEnabled()` said, which holds across `destroy()` and `initialize()`. */
  #enabledByCall: boolean | undefined;
  readonly #source: CatalogSource;
  readonly #warnings = new Set<string>();
  readonly #forgetPlans: (() => void) | undefined;

  constructor(
    readonly dataSource: DataSource,
    settings: Settings,
  ) {
    const options = (this.options = settings.options);
    this.#enabledByOptions = isEnabled(options);
    const earlier = runtimes.get(dataSource);
    if (earlier) this.#enabledByCall = earlier.#enabledByCall;
    this.#subscriber =
      dataSource.subscribers.find((each) => each instanceof settings.subscriber) ?? new settings.subscriber();
    this.keepSubscribed(dataSource);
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

    preparePartitions(dataSource, this.dialect, this.stores, options);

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
    const { tenant, except, allowSecrets } = options;
    this.#source = { optionsOf: (metadata) => byEntity.get(metadata), storeOf, tenant, except, allowSecrets };
    this.configured = new Catalog(dataSource, this.dialect, this.#source);
    if (this.enabled) for (const { table } of this.configured.models) this.dialect.checkTable?.(table);
    this.hasHooks = this.configured.models.some(
      ({ options: each }) => each.beforeVersion || each.when || each.onStore || typeof each.labels === "function",
    );
    this.usePlaces(new Map());
    if (this.enabled) warnOfSecrets(this.configured, allowSecrets);
    this.#forgetPlans = this.dialect.environment?.watch(dataSource, { prepares: this.preparesStatements });
    for (const key of [dataSource, ...dataSource.entityMetadatas.map(identityOf)]) runtimes.set(key, this);
    for (const { target } of candidates) if (typeof target === "function") entityClasses.add(target);
  }

  catalogAt(places: HistoryPlaces): Catalog {
    return places.size > 0 ? new Catalog(this.dataSource, this.dialect, this.#source, places) : this.configured;
  }

  /** From now on, history is read and written at these places. */
  usePlaces(places: HistoryPlaces): void {
    const { environment } = this.dialect;
    this.catalog = this.catalogAt(places);
    this.triggers = new Triggers(this.dialect, this.catalog, this.stores, this.options);
    this.environments = environment && new Environments(environment, this.catalog, this.triggers);
  }

  warnOnce(code: string, message: string): void {
    if (!this.#warnings.has(message)) process.emitWarning(message, { code });
    this.#warnings.add(message);
  }

  get enabled(): boolean {
    return this.#enabledByCall ?? this.#enabledByOptions;
  }

  set enabled(enabled: boolean) {
    this.#enabledByCall = enabled;
  }

  /** Puts the subscriber back if the list of this DataSource, or of a stand-in for it, has been replaced. */
  keepSubscribed(dataSource: DataSource): void {
    const { subscribers } = dataSource;
    if (subscribers.includes(this.#subscriber)) return;
    Object.assign(dataSource, { subscribers: [...subscribers, this.#subscriber] });
  }

  get preparesStatements(): Preparing {
    return this.options.preparedStatements ?? true;
  }

  /** Forgets what it has looked up of the database's schema. */
  schemaChanged(): void {
    this.environments?.expire();
    this.#forgetPlans?.();
    if (this.triggers.found === false) this.triggers.found = undefined;
  }

  /** Whether writes in this context make versions. */
  records(context: ActiveContext): boolean {
    return this.enabled && !context.paused;
  }

  actorIn(context: ActiveContext): StoredActor | null {
    const given = typeof context.actor === "function" ? (context.actor as () => unknown)() : context.actor;
    const named = this.#namesActor(given, context) ? given : this.options.actor?.();
    return this.#namesActor(named, context) ? storedActor(this.dataSource, this.catalog, named) : null;
  }

  /** A request must not fail for what its guard put in `request.user`, such as `false` or a refresh token's payload. */
  #namesActor(given: unknown, context: ActiveContext): boolean {
    if (given === undefined || given === false) return false;
    if (given === null || given !== requestUser(context)) return true;
    if (hasActorId(this.dataSource, this.catalog, given)) return true;
    this.warnOnce(
      "TYPEORM_VERSIONED_NO_ACTOR",
      `request.user is neither an entity with a key nor has one of ${ID_PROPERTIES.join(", ")}, so its writes are ` +
        `recorded without it. Give versionContextMiddleware() or VersioningModule the option actor: (request) => ...`,
    );
    return false;
  }

  /** Whether users' subscribers may run in the middle of an operation. They can be added at any time. */
  hasQueryListeners(): boolean {
    for (const each of this.dataSource.subscribers) {
      if (each === this.#subscriber) continue;
      if ("beforeQuery" in each || "afterQuery" in each || "afterLoad" in each) return true;
    }
    return false;
  }
}

/** `undefined` for a DataSource without the plugin. A proxy or a copy of a DataSource has that one's runtime. */
export function findRuntime(dataSource: DataSource): Runtime | undefined {
  const runtime = runtimes.get(sharedIdentityOf(dataSource)) ?? runtimes.get(dataSource);
  runtime?.keepSubscribed(dataSource);
  return runtime;
}

export function runtimeOf(dataSource: DataSource): Runtime {
  const runtime = findRuntime(dataSource);
  if (runtime) return runtime;
  throw notSetUp(
    dataSource.isInitialized
      ? "its options did not come from withVersioning() of this release of typeorm-versioned"
      : "it is not initialized",
  );
}

function notSetUp(reason: string): VersioningError {
  return new VersioningError(
    "NOT_SET_UP",
    `This DataSource keeps no history: ${reason}. Use await new DataSource(withVersioning(options)).initialize().`,
  );
}
