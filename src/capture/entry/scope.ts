import type { EntityManager, QueryRunner } from "typeorm";
import { type Annotations, checkAnnotations } from "../../base/annotations";
import { withCallerStack } from "../../base/caller-stack";
import type { Connection } from "../../base/sql/connection";
import { dataSourceOf } from "../../base/typeorm/metadata";
import { currentContext } from "../../base/version-context";
import { seenBy } from "../../store/tenant-scope";
import { operate } from "../record/operate";
import type { Operation } from "../record/operation";
import { TenantGuard } from "../record/tenant-guard";
import type { Runtime } from "../runtime/runtime";
import { explainSchemaFailure } from "../runtime/schema-failure";
import { accessOf, runnerWithin } from "./access";

/** Where a repository call works: a DataSource, and perhaps a transaction of the caller's. */
export interface CallScope {
  runtime: Runtime;
  manager: EntityManager;
  /** For a repository of `forTenant()`. Its builders and its connections then show only that tenant's part. */
  tenant?: string;
}

/** A scope inside an operation. What its manager writes joins that operation. */
export interface WriteScope extends CallScope {
  operation: Operation;
  db: Connection;
}

/**
 * Runs `work` all or nothing on the primary, in the scope's transaction or in one of its own, and records what it
 * changed. Given a `WriteScope`, it joins that.
 */
export async function transact<T>(
  scope: CallScope,
  work: (work: WriteScope) => Promise<T>,
  { comment }: Pick<Annotations, "comment"> = {},
): Promise<T> {
  checkAnnotations("The options", { comment });
  const context = comment === undefined ? currentContext() : { ...currentContext(), comment };
  const { runtime, tenant } = scope;
  return withRunner(scope, "master", (runner) => {
    const { session, lock, operation: joined } = accessOf(runner);
    if (joined)
      return guarded(joined, tenant, () => work({ ...scope, operation: joined, db: seenBy(joined.db, tenant) }));
    const run = async (operation: Operation): Promise<T> => {
      const within = runnerWithin(operation);
      if (tenant !== undefined) operation.guard = new TenantGuard(operation.db, tenant);
      const inside = { runtime, tenant, manager: within.manager, operation, db: seenBy(operation.db, tenant) };
      return operation.lock.runInside(() => work(inside)).finally(() => within.close());
    };
    return operate(session, lock, run, { purpose: "call", context });
  });
}

/** Confines `work` to a tenant within an operation that is not, such as the `save()` whose subscriber calls it. */
async function guarded<T>(operation: Operation, tenant: string | undefined, work: () => Promise<T>): Promise<T> {
  const outer = operation.guard;
  if (tenant === undefined || outer?.tenant === tenant) return work();
  await operation.flush();
  operation.guard = new TenantGuard(operation.db, tenant);
  try {
    return await operation.attempt(async () => {
      const result = await work();
      await operation.flush();
      return result;
    });
  } finally {
    operation.guard = outer;
  }
}

/** Runs queries that only read. Outside a transaction they may go to a replica. */
export function reading<T>(
  scope: CallScope,
  work: (db: Connection) => Promise<T>,
  mode: "master" | "slave" = "slave",
): Promise<T> {
  return withRunner(scope, mode, (runner) => {
    const { session, lock } = accessOf(runner);
    return explained(
      scope,
      session.take(lock, (own) => own.runInside(() => work(seenBy(session.db, scope.tenant))), true),
    );
  });
}

/** Gives a missing version table its clear error. */
export async function explained<T>({ runtime }: CallScope, query: Promise<T>): Promise<T> {
  try {
    return await query;
  } catch (error) {
    throw withCallerStack(explainSchemaFailure(runtime, error));
  }
}

/** Runs `work` on the scope's query runner, or else on one that is released afterwards. */
export async function withRunner<T>(
  scope: CallScope,
  mode: "master" | "slave",
  work: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const given = scope.manager.queryRunner;
  // It may be a stand-in for the runtime's, whose runners prepare their connections for a tenant.
  const dataSource = dataSourceOf(scope.manager);
  const runner =
    given ?? dataSource.createQueryRunner(mode === "slave" ? dataSource.defaultReplicationModeForReads() : mode);
  try {
    return await work(runner);
  } catch (error) {
    throw withCallerStack(error);
  } finally {
    if (!given) await runner.release();
  }
}
