import type { DataSource, EntityMetadata, EntityTarget, ObjectLiteral } from "typeorm";
import type { VersionedOptions } from "../../decorators/options";
import { EntityVersion } from "../../entities/entity-version";
import { MAX_NAME_LENGTH } from "../../entities/version-schema";
import { VersioningError } from "../base/errors";
import { invalidOption } from "../base/options-check";
import { identityOf, rootOf } from "../base/typeorm/metadata";
import type { Column } from "./column";
import type { Dialect } from "./dialect";
import { type Field, fieldsOf } from "./field";
import { isEssential } from "./field-choice";
import { connectTables, markWatched } from "./foreign-keys";
import { fieldsNamed, unusedNames } from "./global-fields";
import type { Link } from "./link";
import { Model } from "./model";
import { checkWording } from "./record-title";
import { addMapping, type Mapping } from "./shared-table";
import { Table } from "./table";
import { checkTenantOptions, tenantColumn } from "./tenant";
import type { VersionStore } from "./version-store";

/** By a table's entity: the name and the version table of a history that is not where the options say. */
export type HistoryPlaces = Map<EntityMetadata, { entityType: string; store?: VersionStore }>;

export interface CatalogSource {
  /** `undefined` for an entity that is not versioned. */
  optionsOf(metadata: EntityMetadata): VersionedOptions | undefined;
  storeOf(metadata: EntityMetadata): VersionStore;
  /** The option `tenant`. */
  tenant?: string;
  /** The options of these names. */
  except?: readonly string[];
  allowSecrets?: readonly string[];
}

/** The tables of one DataSource, and the models of those that are versioned. */
export class Catalog {
  readonly tables: Table[];
  readonly models: Model[] = [];
  /** The names in the `except` of withVersioning() that stand for no field. */
  readonly unusedExcept: readonly string[];

  readonly #byPath = new Map<string, Table>();
  readonly #byMetadata = new Map<object, Table>();
  readonly #byType = new Map<string, Model>();
  readonly #fields = new Map<Table, Field[]>();
  readonly #firstEntityAlone = new Map<Model, Model>();

  constructor(
    private readonly dataSource: DataSource,
    private readonly dialect: Dialect,
    source: CatalogSource,
    private readonly places: HistoryPlaces = new Map(),
  ) {
    const groups = new Map<string, EntityMetadata[]>();
    for (const metadata of dataSource.entityMetadatas) {
      if (metadata.tableType === "view") continue;
      const path = this.#canonical(metadata.tablePath);
      groups.set(path, [...(groups.get(path) ?? []), metadata]);
    }
    for (const [path, mappings] of groups) {
      const main = mappings.find((each) => source.optionsOf(each)) ?? mappings.find((each) => !each.isJunction);
      const root = rootOf(main ?? mappings[0]);
      const isNamed = mappings.some((each) => source.optionsOf(each)?.name !== undefined);
      const table = new Table(dialect, root, mappings, isNamed ? undefined : places.get(root)?.entityType);
      this.#byPath.set(path, table);
      for (const mapping of mappings) this.#byMetadata.set(identityOf(mapping), table);
    }
    this.tables = [...this.#byPath.values()];
    connectTables(this.tables, this.tableOf);
    for (const table of this.tables) table.tenant = this.#tenantColumn(table, source);
    for (const table of this.tables) this.#addModel(table, source);
    if (source.tenant && this.models.length > 0 && !this.tables.some(({ tenant }) => tenant)) {
      throw invalidOption("withVersioning()", `no entity has the field "${source.tenant}" that "tenant" names`);
    }
    this.unusedExcept = this.#checkGlobalFields(source);
    for (const table of source.except?.length ? this.tables : []) this.#exceptIfUnversioned(table, source.except!);
    markWatched(this.tables);
  }

  readonly tableOf = (metadata: EntityMetadata): Table | undefined => this.#byMetadata.get(identityOf(metadata));

  tableAt(path: string): Table | undefined {
    return this.#byPath.get(this.#canonical(path));
  }

  /** All fields of a table's entity, versioned or not. */
  fieldsOf(table: Table): Field[] {
    if (!this.#fields.has(table)) this.#fields.set(table, fieldsOf(table, this.tableOf));
    return this.#fields.get(table)!;
  }

  /** Every many-to-many that a table's entity owns, versioned or not. */
  linksOf(table: Table): Link[] {
    return this.fieldsOf(table).flatMap((field) => field.link ?? []);
  }

  /** Where several versioned entities map a table: the model of the first, which is all that the first release recorded. */
  firstEntityAlone(model: Model): Model | undefined {
    return this.#firstEntityAlone.get(model);
  }

  modelOfType(entityType: string): Model | undefined {
    return this.#byType.get(entityType);
  }

  metadataOf(target: unknown): EntityMetadata {
    const entity = target as EntityTarget<ObjectLiteral>;
    if (target && this.dataSource.hasMetadata(entity)) return this.dataSource.getMetadata(entity);
    const name = typeof target === "function" ? target.name : typeof target === "string" ? target : "This";
    throw new VersioningError(
      "NOT_VERSIONED",
      `${name} is not an entity of this DataSource. Pass an entity instance, or [Entity, key].`,
    );
  }

  modelOf(target: unknown): Model {
    const metadata = this.metadataOf(target);
    const model = this.tableOf(metadata)?.model;
    const family = [metadata, ...metadata.childEntityMetadatas];
    if (model && family.some((each) => model.classes?.includes(String(each.discriminatorValue)) ?? true)) return model;
    throw new VersioningError(
      "NOT_VERSIONED",
      `${metadata.name} is not versioned. Add @Versioned() to it, or list it in the "entities" of withVersioning().`,
    );
  }

  #checkGlobalFields({ except = [], allowSecrets = [] }: CatalogSource): string[] {
    if (this.models.length === 0 || except.length + allowSecrets.length === 0) return [];
    const entities = this.tables
      .filter((table) => !isVersionTable(table) && !table.metadata.isJunction)
      .flatMap((table) =>
        table.mappings.map(rootOf).map((root) => ({ root, fields: fieldsOf(table, this.tableOf, root) })),
      );
    unusedNames("allowSecrets", allowSecrets, entities);
    return unusedNames("except", except, entities);
  }

  #exceptIfUnversioned(table: Table, names: readonly string[]): void {
    if (table.model || table.metadata.isJunction) return;
    const named = fieldsNamed(names, { root: table.metadata, fields: this.fieldsOf(table) });
    table.except = named.filter((field) => !isEssential(table, table.primary, field)).map(({ path }) => path);
  }

  #tenantColumn(table: Table, source: CatalogSource): Column | undefined {
    const own = table.mappings.map((each) => source.optionsOf(each)?.tenant).find((each) => each !== undefined);
    if (own && !source.tenant) throw invalidOption(table.entityName, `its "tenant" needs one in withVersioning() too`);
    const name = own ?? source.tenant;
    if (name === undefined || name === false || isVersionTable(table) || table.metadata.isJunction) return undefined;
    const fields = [...new Set(table.mappings.map(rootOf))].map((root) => fieldsOf(table, this.tableOf, root));
    const column = fields.map((each) => tenantColumn(table, each, name)).find(Boolean);
    if (own !== undefined && !column) throw invalidOption(table.entityName, `its "tenant" must name one of its fields`);
    return column;
  }

  #addModel(table: Table, source: CatalogSource): void {
    const familyOf = (root: EntityMetadata): EntityMetadata[] => [root, ...root.childEntityMetadatas];
    const family = familyOf(table.metadata);
    const versioned = family.filter((each) => source.optionsOf(each));
    if (versioned.length === 0) return;
    const mappingOf = (root: EntityMetadata): Mapping => {
      const fields = fieldsOf(table, this.tableOf, root);
      const layers = familyOf(root).flatMap((each) => source.optionsOf(each) ?? []);
      const except = fieldsNamed(source.except ?? [], { root, fields }).map(({ path }) => path);
      return { fields, options: [...layers, ...(except.length > 0 ? [{ except }] : [])].reduce(combine) };
    };
    const others = table.mappings.filter((each) => source.optionsOf(each) && !family.includes(each)).map(rootOf);
    const first = mappingOf(table.metadata);
    const { fields, options } = [...new Set(others)].reduce(
      (sum, root) => addMapping(table, sum, root, mappingOf(root)),
      first,
    );
    this.#fields.set(table, fields);
    const classes = versioned.length < family.length ? versioned.map((c) => String(c.discriminatorValue)) : undefined;
    const place = this.places.get(table.metadata);
    const store = place?.store ?? source.storeOf(versioned[0]);
    const modelFor = (mapping: Mapping): Model =>
      new Model(
        table,
        mapping.fields,
        { ...mapping.options, ...(place && { name: place.entityType }) },
        store,
        classes,
      );
    const model = modelFor({ fields, options });
    if (others.length > 0) this.#firstEntityAlone.set(model, modelFor(first));
    const { entityType, entityName } = model;
    if (typeof entityType !== "string" || !entityType || entityType.length > MAX_NAME_LENGTH) {
      throw invalidOption(entityName, `its "name" must be a text of 1 to ${MAX_NAME_LENGTH} characters`);
    }
    const twin = this.#byType.get(entityType);
    if (twin) throw invalidOption(entityName, `${twin.entityName} has the name "${entityType}" too. Give it another`);
    checkWording(model);
    checkTenantOptions(model);
    table.model = model;
    for (const link of model.links) link.junction.link = link;
    this.models.push(model);
    this.#byType.set(entityType, model);
  }

  #canonical(path: string): string {
    const { database, schema, tableName } = this.dataSource.driver.parseTableName(
      this.dialect.foldTableName?.(path) ?? path,
    );
    return JSON.stringify([database, schema, tableName]);
  }
}

function isVersionTable({ metadata: { target } }: Table): boolean {
  return target === EntityVersion || (target as { prototype?: unknown }).prototype instanceof EntityVersion;
}

/** A subclass in the same table adds to the field lists of its hierarchy. */
function combine(base: VersionedOptions, own: VersionedOptions): VersionedOptions {
  const combined = { ...own, ...base };
  for (const list of ["only", "except", "minor", "include", "indexed"] as const) {
    if (base[list] && own[list]) combined[list] = [...base[list], ...own[list]];
  }
  if (base.captions && own.captions) combined.captions = { ...own.captions, ...base.captions };
  return combined;
}
