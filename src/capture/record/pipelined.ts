import type { QueryResult } from "typeorm";
import type { State } from "../../../entities/state";
import { PAGE_SIZE, pagesBySize, pagesOf } from "../../base/sql/pages";
import type { ChangedRecords, InlineDialect } from "../../model/inline-dialect";
import type { Model } from "../../model/model";
import type { Statement } from "../../model/statement";
import type { Environment } from "../../model/environment";
import { setsTransformed } from "../session/trigger-coordinator";
import { knowsAllOwners } from "./capture-insert";
import { noteLateOwners } from "./late-owners";
import { lockPlanOf } from "./lock-plan";
import type { Operation } from "./operation";
import { announceRecorded, isRecordedInSql, mayRecord, pruneRest, recordRequest, seesAllLinks } from "./recorded";
import type { Touched } from "./touched";

/**
 * Saves an operation's round trips where the database takes several statements in one. A write travels with the locks
 * and reads that go before it, and one more round trip makes all versions. What it declines is done step by step.
 */
export class Pipelined {
  /** Models in which only JavaScript can tell a change from a new ciphertext. */
  readonly #transformed = new Set<Model>();

  constructor(
    private readonly operation: Operation,
    private readonly dialect: InlineDialect,
  ) {}

  /** `undefined` if it has written nothing. */
  async run(statement: Statement): Promise<QueryResult | undefined> {
    const { operation } = this;
    const { kind, table, key } = statement;
    if (setsTransformed(statement)) this.#transformed.add(table.model!);
    if (kind === "update" && key && table.model && operation.touched(table.model).knows(key)) return undefined;
    if (kind === "insert" && table.link && knowsAllOwners(operation, statement)) return undefined;
    const plan = lockPlanOf(statement);
    if (!plan) return undefined;
    const environment = await this.#environment();
    const tables = [table, ...plan.locks.map((rows) => rows.table)];
    const isPlain = tables.every(
      (each) => environment.plainTables.has(each) && (!each.model || seesAllLinks(environment, each.model)),
    );
    if (!isPlain || !environment.sendsPipelines) return undefined;

    const endsSoon = operation.transaction.isOwn;
    const written = await this.dialect.lockAndWrite(operation.db, { statement, ...plan, endsSoon });
    if (!written) return undefined;
    for (const [entry, { table: locked, deleted = false }] of plan.locks.entries()) {
      const rows = written.before[entry];
      if (rows.length > 0) await operation.touched(locked.model!).noteBefore(rows, deleted, { withLinks: true });
    }
    if (written.keys.length > 0) operation.touched(table.model!).noteInserted(written.keys);
    if (written.links) await noteLateOwners(operation, table.link!, written.links);
    return written.result;
  }

  /** Has the database write the versions that it can. Returns the others. */
  async record(all: readonly Touched[]): Promise<readonly Touched[]> {
    const { context, runtime } = this.operation;
    if (all.length === 0 || context.amend || !runtime.records(context)) return all;
    const environment = await this.#environment();
    const own = all.filter(({ model }) => this.#isRecordable(environment, model));

    let waiting: ChangedRecords[] = [];
    for await (const changes of changesOf(own)) {
      if (sizeOf([...waiting, changes]) > PAGE_SIZE) {
        if (!(await this.#send(waiting, environment))) return all;
        waiting = [];
      }
      waiting.push(changes);
    }
    if (waiting.length > 0 && !(await this.#send(waiting, environment))) return all;
    return all.filter((each) => !own.includes(each));
  }

  #environment(): Promise<Environment> {
    return this.operation.runtime.environments!.of(this.operation.session);
  }

  #isRecordable(environment: Environment, model: Model): boolean {
    const { table, key } = model;
    if (!isRecordedInSql(model) || this.#transformed.has(model) || key !== table.primary) return false;
    return mayRecord(environment, model) && seesAllLinks(environment, model) && environment.keyedAsDeclared.has(table);
  }

  /** False if triggers have fired, which is then so for the first page already. */
  async #send(changes: readonly ChangedRecords[], environment: Environment): Promise<boolean> {
    const { operation } = this;
    const { db, session, context, transaction } = operation;
    const recorded = await this.dialect.record(db, changes, recordRequest(session, context, transaction.changesetId));
    for (const [place, each] of recorded?.entries() ?? []) {
      await announceRecorded({ session, environment }, changes[place].model, each);
      await pruneRest(operation, changes[place].model, each.unpruned);
    }
    return recorded !== undefined;
  }
}

async function* changesOf(all: readonly Touched[]): AsyncGenerator<ChangedRecords> {
  for (const touched of all) {
    const { model, noted } = touched;
    for await (const before of touched.before())
      for (const page of pagesBySize(before, textLength)) yield { model, before: page, inserted: [] };
    for (const page of pagesOf(touched.inserted())) {
      const inserted = page.filter((key) => !noted.has(model.idOf(key)));
      if (inserted.length > 0) yield { model, before: [], inserted };
    }
  }
}

function textLength(state: State): number {
  return Object.values(state).reduce<number>((sum, value) => sum + (typeof value === "string" ? value.length : 0), 0);
}

function sizeOf(changes: readonly ChangedRecords[]): number {
  return changes.reduce((sum, { before, inserted }) => sum + before.length + inserted.length, 0);
}
