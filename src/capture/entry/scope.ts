import type { EntityManager, QueryRunner } from "typeorm";
import { operate } from "../record/operate";
import type { Operation } from "../record/operation";
import { type Annotations, checkAnnotations } from "../../base/annotations";
import { currentContext } from "../../base/version-context";
import type { Runtime } from "../runtime/runtime";
import { explainSchemaFailure } from "../runtime/schema-failure";
import type { Connection } from "../../base/sql/connection";
import { accessOf, runnerWithin } from "./access";

/** Where a repository call works: a DataSource, and perhaps a transaction of the caller's. */
export interface Scope {
  runtime: Runtime;
  manager: EntityManager;
}

/** A scope inside an operation. What its manager writes joins that operation. */
export interface Work extends Scope {
  operation: Operation;
  db: Connection;
}

/**
 * Runs `work` all or nothing on the primary, in the scope's transaction or in one of its own, and records what it
 * changed. Given a `Work`, it joins that.
 */
export async function transact<T>(
  scope: Scope,
  work: (work: Work) => Promise<T>,
  { comment }: Pick<Annotations, "comment"> = {},
): Promise<T> {
  checkAnnotations("The options", { comment });
  const context = comment === undefined ? currentContext() : { ...currentContext(), comment };
  return withRunner(scope, "master", (runner) => {
    const { session, turn, operation: joined } = accessOf(runner);
    if (joined) return work({ ...scope, operation: joined, db: joined.db });
    const run = async (operation: Operation): Promise<T> => {
      const within = runnerWithin(operation);
      const inside = { runtime: scope.runtime, manager: within.manager, operation, db: operation.db };
      return operation.turn.admit(() => work(inside)).finally(() => within.close());
    };
    return operate(session, turn, run, { purpose: "call", context });
  });
}

/** Runs queries that only read. Outside a transaction they may go to a replica. */
export function reading<T>(
  scope: Scope,
  work: (db: Connection) => Promise<T>,
  mode: "master" | "slave" = "slave",
): Promise<T> {
  return withRunner(scope, mode, (runner) => {
    const { session, turn } = accessOf(runner);
    return explained(
      scope,
      session.take(turn, (own) => own.admit(() => work(session.db))),
    );
  });
}

/** Gives a missing version table its clear error. */
export async function explained<T>({ runtime }: Scope, query: Promise<T>): Promise<T> {
  try {
    return await query;
  } catch (error) {
    throw explainSchemaFailure(runtime, error);
  }
}

async function withRunner<T>(
  scope: Scope,
  mode: "master" | "slave",
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const given = scope.manager.queryRunner;
  const { dataSource } = scope.runtime;
  const runner =
    given ?? dataSource.createQueryRunner(mode === "slave" ? dataSource.defaultReplicationModeForReads() : mode);
  try {
    return await work(runner);
  } finally {
    if (!given) await runner.release();
  }
}
