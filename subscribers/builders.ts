import { DeleteQueryBuilder, InsertQueryBuilder, QueryBuilder, UpdateQueryBuilder } from "typeorm";
import { SoftDeleteQueryBuilder } from "typeorm/query-builder/SoftDeleteQueryBuilder";
import { VersioningError } from "../src/base/errors";
import { dataSourceOf } from "../src/base/typeorm/metadata";
import { currentContext } from "../src/base/version-context";
import { accessOf, statementsByParameters } from "../src/capture/entry/access";
import { findRuntime } from "../src/capture/runtime/runtime";
import { modelsCascadedFrom } from "../src/capture/session/trigger-coordinator";
import { usesTriggers } from "../src/model/model";
import type { Statement } from "../src/model/statement";
import type { Table } from "../src/model/table";
import { markParts, statementOf } from "./statement-of";

const KINDS = new Map<any, Statement["kind"]>([
  [InsertQueryBuilder, "insert"],
  [UpdateQueryBuilder, "update"],
  [SoftDeleteQueryBuilder, "update"],
  [DeleteQueryBuilder, "delete"],
]);

/** The calls of `execute()` that are under way on a builder of a watched table, and the parameters made meanwhile. */
const executing = new WeakMap<object, { calls: number; made: unknown[][] }>();

/**
 * Every write of TypeORM's ends in `execute()` of one of four builders, which asks itself for its SQL and sends that.
 * While it runs, the answer is also noted as a `Statement`, which the query runner then runs through capture.
 */
export function interceptBuilders(): void {
  for (const [{ prototype }, kind] of KINDS) {
    const { execute, getQueryAndParameters } = prototype;
    markParts(prototype);
    prototype.execute = function (): Promise<unknown> {
      const table = watchedTable(this);
      if (!table || (hasWritingExpression(this) && isLeftToTriggers(table))) return execute.call(this);
      return executeWatched(this, table, execute);
    };
    prototype.getQueryAndParameters = function (): [string, unknown[]] {
      const made = executing.get(this)?.made;
      const table = made && watchedTable(this);
      if (!table) return getQueryAndParameters.call(this);
      const statement = statementOf(this, kind, table);
      const [text, parameters] = statement.rendered;
      statementsByParameters.set(parameters, statement);
      made.push(parameters);
      return [text, parameters];
    };
  }

  const prototype = QueryBuilder.prototype as any;
  const { createCteExpression } = prototype;
  prototype.createCteExpression = function (): string {
    for (const { queryBuilder } of this.expressionMap.commonTableExpressions) refuseWriting(this, queryBuilder);
    return createCteExpression.call(this);
  };
}

async function executeWatched(builder: any, table: Table, execute: () => Promise<unknown>): Promise<unknown> {
  const migrating = builder.queryRunner && accessOf(builder.queryRunner).session.migrating;
  const state = executing.get(builder) ?? { calls: 0, made: [] };
  executing.set(builder, state);
  state.calls++;
  const result = await execute.call(builder).finally(() => {
    state.calls--;
    if (state.calls === 0) executing.delete(builder);
  });
  // The query runner takes a statement off the list when it runs it through capture.
  const missed = state.made.length > 0 && state.made.every((parameters) => statementsByParameters.has(parameters));
  if (!missed || migrating) return result;
  throw new VersioningError(
    "UNRECORDABLE_WRITE",
    `A write to ${table.entityName} was sent but not recorded: something replaced its list of parameters on the way ` +
      `to the query runner. Let any wrapper of query() pass that array on as it is, then run verify().`,
  );
}

function watchedTable(builder: any): Table | undefined {
  const runtime = findRuntime(dataSourceOf(builder));
  const alias = builder.expressionMap.mainAlias;
  if (!runtime || !alias || !runtime.records(currentContext())) return undefined;
  const { catalog } = runtime;
  const table = alias.hasMetadata
    ? catalog.tableOf(alias.metadata)
    : alias.tablePath && catalog.tableAt(alias.tablePath);
  return table?.watched ? table : undefined;
}

function writes(body: any): boolean {
  return typeof body === "string"
    ? /^\s*(insert|update|delete|merge)\b/i.test(body)
    : body.expressionMap.queryType !== "select";
}

function hasWritingExpression(builder: any): boolean {
  return builder.expressionMap.commonTableExpressions.some(({ queryBuilder }: any) => writes(queryBuilder));
}

/** Whether triggers record all that a write to `table` can change, so that it can be sent as plain SQL. */
function isLeftToTriggers(table: Table): boolean {
  return [...modelsCascadedFrom(table)].every(usesTriggers);
}

/** The subscriber would miss a write inside a common table expression, or run it again each time that it reads. */
function refuseWriting(outer: any, body: any): void {
  if (!writes(body)) return;
  const written = [typeof body !== "string" && watchedTable(body), executing.has(outer) && watchedTable(outer)];
  const table = written.find((each) => each && !isLeftToTriggers(each));
  if (!table) return;
  throw new VersioningError(
    "UNRECORDABLE_WRITE",
    `Cannot record a write to ${table.entityName} in a statement whose common table expression writes. Run the two ` +
      `as separate statements in one transaction, or use capture: "triggers".`,
  );
}
