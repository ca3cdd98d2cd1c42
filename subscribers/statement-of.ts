import { VersioningError } from "../src/base/errors";
import { Sql, sql } from "../src/base/sql/sql";
import { dataSourceOf } from "../src/base/typeorm/metadata";
import { bindAsDriver, namedParameters } from "../src/base/typeorm/named-parameters";
import { type Column, NULL } from "../src/model/column";
import { keyRow } from "../src/model/dehydrate";
import {
  type BuiltStatement,
  type Conflict,
  type IncomingQuery,
  type IncomingRows,
  type Statement,
  writeSql,
} from "../src/model/statement";
import type { Table } from "../src/model/table";

/** The builder's methods that make a statement's parts, and the letter that marks where each part starts. */
const MARKED = {
  createInsertExpression: "A",
  createUpdateExpression: "A",
  createDeleteExpression: "A",
  createWhereExpression: "W",
  createReturningExpression: "R",
  createOrderByExpression: "O",
  createLimitExpression: "L",
};

/** What a builder would send, cut into its parts. Its SQL is made once, as that runs transformers. */
export function statementOf(builder: any, kind: Statement["kind"], table: Table): BuiltStatement {
  const map = builder.expressionMap;
  if (Object.keys(map.nativeParameters ?? {}).length > 0) {
    throw new VersioningError(
      "UNRECORDABLE_WRITE",
      `Cannot record a write to ${table.entityName} that uses setNativeParameters(). Use setParameters().`,
    );
  }
  const parts = markedParts(builder);
  const parameters = builder.getParameters();
  const toSql = namedParameters(dataSourceOf(builder), parameters);
  const values = new BuilderValues(builder, toSql);
  const { where, order = parts.O, limit = parts.L ? map.limit : undefined } = criteriaOf(parts, parameters);
  const statement: Statement = {
    kind,
    table,
    prefix: toSql(parts.start),
    action: toSql(parts.A!),
    where: where ? toSql(where) : undefined,
    hasSubquery: /\bselect\b/i.test(where ?? ""),
    returning: parts.R ? toSql(parts.R) : undefined,
    order: order ? toSql(order) : undefined,
    limit,
  };
  if (kind === "insert") {
    statement.incoming = values.incoming();
    statement.conflict = conflictOf(map, table, parts.A!, toSql);
  } else if (map.whereEntities.length === 1 && table.model) {
    statement.key = keyRow(table, table.primary, map.whereEntities[0]);
  }
  if (map.queryType === "update") statement.assigned = (column) => values.assigned(column);
  const rendered = writeSql(statement).render(table.dialect.numbersParameters);
  return Object.assign(table.dialect.reusable?.(statement) ?? statement, { rendered });
}

const RETURNING = " RETURNING ";

let marking: unknown;

/** Makes the builders of a class mark their parts while `statementOf` asks for their SQL. */
export function markParts(prototype: any): void {
  for (const [method, letter] of Object.entries(MARKED)) {
    const create = prototype[method];
    if (!create) continue;
    prototype[method] = function (...parameters: unknown[]): string {
      const text = create.apply(this, parameters);
      // The spaces keep a mark apart from the property names that TypeORM replaces.
      return text && this === marking ? ` \0${letter} ${text}` : text;
    };
  }
}

function markedParts(builder: any): { start: string } & Record<string, string | undefined> {
  const outer = marking;
  let text: string;
  try {
    marking = builder;
    text = builder.getQuery();
  } finally {
    marking = outer;
  }
  const [start, ...rest] = ` ${text}`.split(/ \0(?=[AWROL] )/);
  const parts: ReturnType<typeof markedParts> = { start: start.trimStart() };
  for (const part of rest) parts[part[0]] = part.slice(2, part.endsWith(RETURNING) ? -RETURNING.length : undefined);
  return parts;
}

/** A clause that is appended to `where()` to limit a DELETE, for which there is no method. A subquery's ends in `)`. */
const LIMITED = /\sLIMIT\s+(?:(\d+)|:([\w.]+))\s*$/i;

/** The WHERE clause, made fit to be followed by more SQL. */
function criteriaOf(
  parts: Record<string, string | undefined>,
  parameters: any,
): { where?: string; order?: string; limit?: number } {
  let where = parts.W?.replace(/^ WHERE /, "");
  if (!where) return {};
  if (!parts.R && !parts.O && !parts.L) where = where.replace(/;\s*$/, "");
  // A false alarm, such as a `#` in a string, costs only the line break.
  if (/--|#/.test(where.slice(where.lastIndexOf("\n") + 1))) return { where: `${where}\n` };
  const limited = LIMITED.exec(where);
  const limit = Number(limited && (limited[1] ?? parameters[limited[2]]));
  if (!limited || !Number.isSafeInteger(limit)) return { where };
  where = where.slice(0, limited.index);
  if (limit === 0) return { where: "1 = 0" };
  const isOutermost = (rest: string): boolean => rest.split("(").length === rest.split(")").length;
  const ordered = [...where.matchAll(/\sORDER\s+BY\s/gi)].findLast(({ index }) => isOutermost(where.slice(index)));
  return ordered
    ? { where: where.slice(0, ordered.index), order: where.slice(ordered.index), limit }
    : { where, limit };
}

function conflictOf(map: any, table: Table, action: string, toSql: (text: string) => Sql): Conflict | undefined {
  const named = (names: string[]): Column[] => names.flatMap((name) => table.column(name) ?? []);
  const { onUpdate, onIgnore, onConflict } = map;
  if (!onUpdate && !onIgnore && !onConflict) return undefined;
  const clause = " ON DUPLICATE KEY UPDATE ";
  const cut = action.lastIndexOf(clause) + clause.length;
  const prepend = (first: Sql): Sql => sql`${toSql(action.slice(0, cut))}${first}${toSql(action.slice(cut))}`;
  if (onIgnore && cut < clause.length) return { overwrite: [] };
  if (!onUpdate) return { overwrite: /\bDO\s+NOTHING\b/i.test(onConflict) ? [] : table.columns };
  const target = Array.isArray(onUpdate.conflict) ? named(onUpdate.conflict) : undefined;
  const names: string[] = onUpdate.overwrite ?? onUpdate.columns ?? [];
  const overwrite = named(names);
  return {
    target: target?.length && target.length === onUpdate.conflict.length ? target : undefined,
    overwrite: overwrite.length === names.length ? overwrite : table.columns,
    copied: overwrite.filter(({ sql: { text } }) => action.includes(` ${text} = VALUES(${text})`, cut - 1)),
    prepend,
  };
}

/** The values that a builder writes, worked out only for the few columns that capture asks about. */
class BuilderValues {
  constructor(
    private readonly builder: any,
    private readonly toSql: (text: string) => Sql,
  ) {}

  assigned(column: Column): Sql | undefined {
    const mapping = this.#mappingOf(column);
    return mapping?.isUpdate === false ? undefined : this.#valueIn(this.builder.getValueSet(), column)?.sql;
  }

  incoming(): IncomingRows | IncomingQuery {
    const { builder } = this;
    const { insertFromSelect, insertColumns, mainAlias, locallyGenerated } = builder.expressionMap;
    const inserted: string[] | undefined = mainAlias.hasMetadata
      ? builder.getInsertedColumns().map((column: any) => column.databaseName)
      : undefined;
    if (insertFromSelect) return { query: this.toSql(insertFromSelect.getQuery()), columns: inserted ?? insertColumns };

    const sets: any[] = builder.getValueSets();
    const value: IncomingRows["value"] = (row, column) => {
      const { metadata, name } = column;
      if (metadata.isDiscriminator && inserted) return this.#bound(mainAlias.metadata.discriminatorValue);
      const set =
        inserted || !insertColumns.length
          ? sets[row]
          : { [name]: Object.values(sets[row])[insertColumns.indexOf(name)] };
      const given = (inserted?.includes(name) ?? true) ? this.#valueIn(set, column) : undefined;
      const known = given ?? (locallyGenerated[row] && this.#valueIn(locallyGenerated[row], column));
      // Neither a number that is yet to be generated nor NULL is equal to any key.
      const conflictsWithNone =
        column.isIncrement || (metadata.isNullable && metadata.default === undefined && !column.isComputed);
      return known ?? (conflictsWithNone ? { sql: NULL } : undefined);
    };
    return { count: sets.length, value };
  }

  #mappingOf(column: Column): any {
    const { mainAlias } = this.builder.expressionMap;
    return mainAlias.hasMetadata ? (mainAlias.metadata.findColumnWithDatabaseName(column.name) ?? null) : undefined;
  }

  #valueIn(set: any, column: Column): { sql: Sql; plain?: unknown } | undefined {
    const mapping = this.#mappingOf(column);
    let value = mapping === undefined ? set[column.name] : mapping?.getEntityValue(set);
    if (value === undefined) return undefined;
    if (typeof value === "function") {
      const text = this.builder.replacePropertyNamesForTheWholeQuery(value());
      return /^\s*DEFAULT\s*$/i.test(text) && !this.builder.getValueSet
        ? undefined
        : { sql: sql`(${this.toSql(text)})` };
    }
    if (mapping) value = dataSourceOf(this.builder).driver.preparePersistentValue(value, mapping);
    return this.#bound(value);
  }

  #bound(value: unknown): { sql: Sql; plain: unknown } {
    return { sql: new Sql([bindAsDriver(dataSourceOf(this.builder), value)]), plain: value };
  }
}
