import type { EntityMetadata, ObjectLiteral, SelectQueryBuilder } from "typeorm";
import { checkChoice, checkDate, checkOptionNames, invalidOption } from "../../base/options-check";
import { join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Correction } from "../../base/typeorm/corrected-rows";
import { addColumns } from "../../base/typeorm/extended-metadata";
import type { ColumnMetadata } from "../../base/typeorm/metadata";
import { type BuiltQuery, redirectedBuilder, type TableUse } from "../../base/typeorm/redirected-builder";
import { type CallScope, explained } from "../../capture/entry/scope";
import type { Dialect } from "../../model/dialect";
import type { Model } from "../../model/model";
import { hasLimits, keptAmong } from "../../store/kept";
import { versionOfTenant } from "../../store/tenant-scope";
import { tenantRows } from "../history/tenant-tables";
import { explainRefusal } from "../history/visibility";
import { ownVersions } from "./in-force";
import { filteredIds } from "./key-filter";
import { misfitCorrections } from "./misfits";
import { entityRows, junctionRows, type Source } from "./state-rows";
import { isLacking, usedColumns } from "./used-columns";

/** When a version was in force. */
export interface Validity {
  /** The version's number. */
  version: number;
  /** When the version was made. */
  validFrom: Date;
  /** When the next version was made; `null` while there is none. */
  validTo: Date | null;
}

/** Other names for the properties of `Validity`. */
export type ValidityNames = { readonly [P in keyof Validity]?: string };

/** An entity in the state of one version. */
export type VersionRow<T, Names extends ValidityNames = object> = T & {
  [P in keyof Validity as Names extends Record<P, infer Name extends string> ? Name : P]: Validity[P];
};

/** Which versions `allVersions()` gives as rows. */
export interface AllVersionsOptions<Names extends ValidityNames = ValidityNames> {
  /** Only versions that are no longer in force. */
  old?: boolean;
  /** Only versions that were in force at some time from this one on. */
  from?: Date;
  /** Only versions that were in force at some time up to and including this one. */
  to?: Date;
  /** Include trashed versions. */
  withTrashed?: boolean;
  /** For an entity that has a property `version`, `validFrom` or `validTo` of its own. */
  names?: Names;
}

const CALL = "allVersions()";
const COLUMNS = { version: "history_version", validFrom: "history_valid_from", validTo: "history_valid_to" };

/** A builder with a row for each version of an entity. Other tables are read as they are now. */
export function allVersions(
  scope: CallScope,
  entity: unknown,
  alias?: string,
  options: AllVersionsOptions = {},
): SelectQueryBuilder<ObjectLiteral> {
  checkOptionNames(CALL, options, ["old", "from", "to", "withTrashed", "names"]);
  for (const name of ["old", "withTrashed"] as const) checkChoice(CALL, name, options[name], [true, false]);
  for (const name of ["from", "to"] as const) checkDate(CALL, name, options[name]);
  const { catalog, dataSource, dialect } = scope.runtime;
  const [model, metadata] = [catalog.modelOf(entity), catalog.metadataOf(entity)];
  const names = propertyNames(metadata, options.names ?? {});
  const conditions = conditionsOf(scope, model, options);

  const sourceFor = (use: TableUse, query: BuiltQuery, extra: Source["extra"]): Source => ({
    model,
    from: sql`${model.store.sql} past_version`,
    where: join([ownVersions(model, filteredIds(model, use, query), "past_version"), ...conditions], " AND "),
    extra: { [COLUMNS.version]: raw("past_version.version"), ...extra },
  });
  const rowsOf = (use: TableUse, query: BuiltQuery): { rows: Sql; on?: string } | undefined => {
    if (use.metadata === extended) {
      const times = { [COLUMNS.validFrom]: raw("past_version.created_at"), [COLUMNS.validTo]: validTo(model) };
      return { rows: entityRows(sourceFor(use, query, times), usedColumns(CALL, model, use, query), [use, query]) };
    }
    // The links that the entity owns are part of each version.
    const [link, owner] = [catalog.tableAt(use.path)?.link, use.via?.from];
    if (!link || owner?.metadata !== extended || use.via!.own[0].databaseName !== link.owner.columns[0].name)
      return tenantRows(scope, use);
    const rows = dialect.states.once(junctionRows(sourceFor(owner, query, {}), link));
    return { rows, on: `${use.alias}.${COLUMNS.version} = ${owner.alias}.${COLUMNS.version}` };
  };
  const builder = redirectedBuilder(dataSource, scope.manager.queryRunner, {
    call: CALL,
    rowsOf,
    lacks: (each, column) => each === extended && isLacking(model, column),
    isPast: ({ entityMetadata }) => catalog.tableAt(entityMetadata.tablePath) === model.table,
    correctionsOf: (each, selected) =>
      each === extended ? [...misfitCorrections(model, selected), ...timeCorrections(dialect, selected)] : [],
    send: (_runner, query) => explained(scope, query()),
    explain: (error) => explainRefusal(scope, error),
  });
  builder.select(alias ?? metadata.name).from(metadata.target, alias ?? metadata.name);

  const [number, time] = ["version", "createdAt"].map((name) => model.store.metadata.findColumnWithPropertyName(name)!);
  const extended: EntityMetadata = addColumns(builder, [
    { property: names.version, name: COLUMNS.version, like: number, isPrimary: true },
    { property: names.validFrom, name: COLUMNS.validFrom, like: time },
    { property: names.validTo, name: COLUMNS.validTo, like: time },
  ]);
  return builder as SelectQueryBuilder<ObjectLiteral>;
}

/** Where the driver may misread a time, the times of versions are read as text. */
function timeCorrections({ misreading }: Dialect, selected: readonly ColumnMetadata[]): Correction[] {
  const isSelected = (name: string): boolean => selected.some(({ databaseName }) => databaseName === name);
  const names = misreading ? [COLUMNS.validFrom, COLUMNS.validTo].filter(isSelected) : [];
  return names.map((name) => ({
    select: (alias) => misreading!.instantText(`${alias}.${name}`),
    valueOf({ databaseName }, _given, text) {
      if (databaseName !== name) return undefined;
      const time = new Date(text);
      return { raw: time, decoded: time };
    },
  }));
}

function validTo({ store }: Model): Sql {
  const next = (comparison: string): Sql => sql`(
    SELECT past_next.created_at FROM ${store.sql} past_next
    WHERE past_next.entity_type = past_version.entity_type AND past_next.entity_id = past_version.entity_id
      AND past_next.version ${raw(comparison)} past_version.version + 1
    ORDER BY past_next.version LIMIT 1)`;
  // The second lookup is for the gaps that pruning leaves. It would do alone, but MySQL answers it by a scan.
  return sql`COALESCE(${next("=")}, ${next(">")})`;
}

function conditionsOf(
  { runtime, tenant }: CallScope,
  model: Model,
  { old, from, to, withTrashed }: AllVersionsOptions,
): Sql[] {
  const { dialect } = runtime;
  return [
    versionOfTenant(tenant, "past_version"),
    !withTrashed && sql`past_version.trashed_at IS NULL`,
    hasLimits(model) &&
      sql`EXISTS (SELECT 1 FROM ${model.store.sql} v WHERE v.id = past_version.id AND v.entity_id = past_version.entity_id
        AND ${keptAmong(runtime.catalog, [model])})`,
    old && sql`${validTo(model)} IS NOT NULL`,
    from && sql`COALESCE(${validTo(model)} > ${dialect.instant(from)}, TRUE)`,
    to && sql`past_version.created_at <= ${dialect.instant(to)}`,
  ].flatMap((condition) => condition || []);
}

function propertyNames(metadata: EntityMetadata, given: ValidityNames): Required<ValidityNames> {
  checkOptionNames(`${CALL}, "names"`, given, Object.keys(COLUMNS));
  const { version = "version", validFrom = "validFrom", validTo = "validTo" } = given;
  const names = { version, validFrom, validTo };
  const taken = new Set(
    [metadata, ...metadata.childEntityMetadatas].flatMap((each) => Object.keys(each.propertiesMap)),
  );
  for (const [role, name] of Object.entries(names)) {
    if (typeof name !== "string" || !/^\w+$/.test(name)) throw invalidOption(CALL, `"names" must hold property names`);
    if (taken.has(name)) {
      const remedy = `Give history's ${role} another, as in { names: { ${role}: "${role}InHistory" } }`;
      throw invalidOption(CALL, `in rows of ${metadata.name} the name "${name}" is taken. ${remedy}`);
    }
    taken.add(name);
  }
  return names;
}
