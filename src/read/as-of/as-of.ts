import type { ObjectLiteral, SelectQueryBuilder } from "typeorm";
import { checkChoice, checkOptionNames } from "../../base/options-check";
import { join, raw, Sql, sql } from "../../base/sql/sql";
import { type BuiltQuery, redirectedBuilder, type TableUse } from "../../base/typeorm/redirected-builder";
import { type CallScope, explained, reading } from "../../capture/entry/scope";
import type { Runtime } from "../../capture/runtime/runtime";
import { type Column, NULL } from "../../model/column";
import type { FieldIndex } from "../../model/field-index";
import type { Model } from "../../model/model";
import { rowOfKeyText, type Table } from "../../model/table";
import { otherTenant } from "../../model/tenant";
import { rowOfTenant, versionOfTenant } from "../../store/tenant-scope";
import { findIndexes, holders, indexOn, loosely, soughtTexts } from "../../store/value-lookup";
import { tenantRows } from "../history/tenant-tables";
import { explainRefusal } from "../history/visibility";
import { checkPoint, pointOf } from "../history/when";
import { type Cut, lastVersions, type Records } from "./in-force";
import { filteredIds } from "./key-filter";
import { misfitCorrections, needsMisfitState, wantsText } from "./misfits";
import { entityRows, junctionRows, type Reader } from "./state-rows";
import { reachedAs } from "./tenant-joins";
import { isLacking, unqueryable, usedColumns } from "./used-columns";

/** The options of `asOf()`. */
export interface AsOfOptions {
  /** For a time: leave out the transactions that were still under way. A changeset is always read that way. */
  wholeTransactions?: boolean;
}

const CALL = "asOf()";

/** A builder for an entity in which every versioned table is read as it was at `when`. */
export function asOf(
  scope: CallScope,
  entity: unknown,
  when: unknown,
  alias?: string,
  options: AsOfOptions = {},
): SelectQueryBuilder<ObjectLiteral> {
  checkOptionNames(CALL, options, ["wholeTransactions"]);
  checkChoice(CALL, "wholeTransactions", options.wholeTransactions, [true, false]);
  const { runtime, manager } = scope;
  const { catalog, dataSource } = runtime;
  const { target, name } = catalog.metadataOf(entity);
  const point = pointOf(CALL, when);
  const cut = { point, whole: typeof point === "string" || options.wholeTransactions === true };
  const home = catalog.modelOf(entity);
  let checked = typeof point !== "string";

  const builder = redirectedBuilder(dataSource, manager.queryRunner, {
    call: CALL,
    rowsOf(use, query) {
      const rows = new PastTables(runtime, cut, query).rowsOf(use, tenantAt(scope, use, query, home));
      if (rows) return { rows: query.isSimple ? rows : runtime.dialect.states.once(rows) };
      return tenantRows(scope, use);
    },
    lacks: (metadata, column) => isLacking(catalog.tableAt(metadata.tablePath)?.model, column),
    isPast: ({ entityMetadata }) => Boolean(catalog.tableAt(entityMetadata.tablePath)?.model),
    correctionsOf(metadata, selected) {
      const model = catalog.tableAt(metadata.tablePath)?.model;
      return model ? misfitCorrections(model, selected) : [];
    },
    async send(runner, query) {
      if (!checked) await reading({ runtime, manager: runner.manager }, (db) => checkPoint(db, runtime, point));
      checked = true;
      if (catalog.models.some(({ indexes }) => indexes.length > 0)) {
        await reading({ runtime, manager: runner.manager }, (db) => findIndexes(db, catalog.models));
      }
      return explained(scope, query());
    },
    explain: (error) => explainRefusal(scope, error),
  });
  return builder.select(alias ?? name).from<ObjectLiteral>(target, alias ?? name);
}

/** The tenant whose versions a query reads at one place; `undefined` for those of all. */
function tenantAt({ runtime, tenant }: CallScope, use: TableUse, query: BuiltQuery, home: Model): string | undefined {
  const table = tenant === undefined ? undefined : runtime.catalog.tableAt(use.path);
  const model = table?.model ?? table?.link?.owner.parent.model;
  // The entity that is asked for has no history of this tenant's. Anywhere else, finding nothing would pass for an answer.
  if (!model || model.table.tenant || (!home.table.tenant && !query.isLoader)) return tenant;
  if (reachedAs(runtime.catalog, use)) return undefined;
  throw otherTenant(
    tenant!,
    `read ${model.entityName}, which belongs to no tenant, but by joining a relation of its own records`,
  );
}

/** The tables of one query at one point. */
class PastTables {
  /** The steps towards the records of a joined table. Nested, they would overflow the parser of SQLite before 3.46. */
  readonly #steps: Sql[] = [];
  readonly #found = new Map<TableUse, Records | undefined>();

  constructor(
    private readonly runtime: Runtime,
    private readonly cut: Cut,
    private readonly query: BuiltQuery,
  ) {}

  /** `undefined` for a table that has no history. */
  rowsOf(use: TableUse, tenant: string | undefined): Sql | undefined {
    const rows = this.#rowsOf(use, tenant);
    return rows && this.#steps.length > 0 ? sql`WITH ${join(this.#steps)} ${rows}` : rows;
  }

  /** Makes a common table expression of a query, and gives its name. */
  #step(query: Sql): Sql {
    const name = raw(`past_step_${this.#steps.length}`);
    this.#steps.push(sql`${name} AS (${query})`);
    return name;
  }

  #rowsOf(use: TableUse, tenant: string | undefined): Sql | undefined {
    const table = this.runtime.catalog.tableAt(use.path);
    if (!table) return undefined;
    if (table.model)
      return this.#rows(
        table,
        this.#records(use),
        usedColumns(CALL, table.model, use, this.query),
        [use, this.query],
        tenant,
      );
    if (table.link) return this.#rows(table, this.#records(use), [], undefined, tenant);
    const owner = table.metadata.isJunction && this.#ownerOf(table);
    if (owner && !this.query.isLoader) throw unqueryable(CALL, owner, table.metadata.tableName);
    return undefined;
  }

  #rows(table: Table, records: Records | undefined, columns: Column[], reader?: Reader, tenant?: string): Sql {
    const model = table.model ?? table.link!.owner.parent.model!;
    // Its records only spare reading the others. The version in force decides, since a row may have left the tenant.
    const own = sql`SELECT entity_id FROM ${model.store.sql} v WHERE v.entity_type = ${model.entityType} AND ${versionOfTenant(tenant)}`;
    const from = lastVersions(this.runtime, model, this.cut, records ?? (tenant === undefined ? undefined : own));
    const source = { model, from, where: versionOfTenant(tenant, "past_version") };
    if (!table.model) return junctionRows(source, table.link!);
    const rows = entityRows(source, columns, reader);
    if (!model.classes) return rows;
    // The classes of a hierarchy that are not versioned are like any other unversioned entity.
    const kind = table.column(model.metadata.discriminatorColumn!.databaseName)!;
    const versioned = join(model.classes.map((each) => sql`${each}`));
    const list = columns.map((column) =>
      reader && wantsText(column, ...reader) ? raw(table.dialect.asText(column.sql.text)) : column.sql,
    );
    if (reader && needsMisfitState(...reader)) list.push(NULL);
    return sql`${rows} UNION ALL SELECT ${join(list)} FROM ${table.sql} WHERE ${kind.sql} NOT IN (${versioned}) AND ${rowOfTenant(table, tenant)}`;
  }

  /** The records that the query can need from this table: those that its filter names, or that it joins to such. */
  #records(use: TableUse): Records | undefined {
    if (!this.#found.has(use)) this.#found.set(use, this.#findRecords(use));
    return this.#found.get(use);
  }

  #findRecords(use: TableUse): Records | undefined {
    const { path, via } = use;
    const { catalog, dialect } = this.runtime;
    const table = catalog.tableAt(path);
    const named = table?.model && filteredIds(table.model, use, this.query);
    const model = table?.model ?? table?.link?.owner.parent.model;
    const indexed = !named && table?.model && this.#indexedRecords(table.model, use);
    if (indexed) return sql`SELECT * FROM ${this.#step(dialect.states.lookups.few?.(indexed) ?? indexed)}`;
    if (named || !model || via?.own.length !== 1 || model.key.length > 1) return named;

    const from = catalog.tableAt(via.from.path)!;
    const joinedFrom = this.#records(via.from);
    const own = table!.column(via.own[0].databaseName);
    if (!table!.model) return from.model === model && own === table!.link!.owner.columns[0] ? joinedFrom : undefined;
    if (!joinedFrom || own !== model.key[0] || !dialect.states.comparesAsText(own)) return undefined;
    const theirs = from.column(via.theirs[0].databaseName)!;
    return sql`SELECT ${raw(dialect.asText(theirs.sql.text))} FROM ${this.#step(this.#rows(from, joinedFrom, [theirs]))} past_from`;
  }

  /** Those that an index has under the values that the filter names, or under the keys of the parents that are joined. */
  #indexedRecords(model: Model, use: TableUse): Sql | undefined {
    const withValues = (index: FieldIndex, columns: Column[], ids: readonly string[], key = columns): Sql => {
      const values = ids.map((id) => rowOfKeyText(key, id)).map((row) => key.map(({ name }) => row[name]));
      return holders(model, index, "state", soughtTexts(model, index.columns, columns, values));
    };
    for (const index of model.indexes.filter((each) => indexOn(model, each.columns) === each)) {
      const named = filteredIds(model, use, this.query, index.columns);
      if (named) return withValues(index, index.columns, named);
    }

    const { via } = use;
    const own = via && model.table.named(via.own);
    const index = own && indexOn(model, own);
    const parents = index && this.#records(via.from);
    if (!parents) return undefined;
    const from = this.runtime.catalog.tableAt(via.from.path)!;
    const theirs = from.named(via.theirs);
    const key = from.model?.key;
    if (!(parents instanceof Sql) && key?.length === theirs.length && key.every((column) => theirs.includes(column))) {
      return withValues(
        index,
        key.map((column) => own[theirs.indexOf(column)]),
        parents,
        key,
      );
    }
    const { dialect } = this.runtime;
    if (own.length > 1 || !dialect.states.comparesAsText(own[0])) return undefined;
    const text = loosely(model, raw(dialect.asText(`past_from.${theirs[0].sql.text}`)));
    return holders(
      model,
      index,
      "state",
      sql`SELECT ${text} FROM ${this.#step(this.#rows(from, parents, theirs))} past_from`,
    );
  }

  /** The versioned entity whose many-to-many a junction table holds. */
  #ownerOf(junction: Table): Model | undefined {
    return this.runtime.catalog.models.find((model) => model.allFields.some(({ link }) => link?.junction === junction));
  }
}
