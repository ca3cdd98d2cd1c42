import type { QueryRunner, SelectQueryBuilder } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { grouped } from "../../base/grouped";
import { PAGE_SIZE } from "../../base/sql/pages";
import type { Environment } from "../../model/environment";
import type { VersionStore } from "../../model/version-store";
import type { VersionEvents } from "../runtime/listeners";
import type { Session } from "./session";

const SPECIFIC = { revert: "reverted", branch: "branched", fork: "forked" } as const;

/** Tells the listeners of `event` once the session's transaction has committed. */
export function announce<E extends keyof VersionEvents>(
  { session }: { session: Session },
  event: E,
  payload: VersionEvents[E],
): void {
  const { listeners } = session.runtime;
  if (listeners.has(event)) session.transaction!.afterCommit(async () => rethrow(await listeners.call(event, payload)));
}

/** One event for each record of which `versions` were trashed, erased or pruned. */
export function announceRemoved(
  operation: { session: Session },
  event: "trashed" | "erased" | "pruned",
  entityType: string,
  versions: readonly { entityId: string; version: number }[],
): void {
  for (const [entityId, own] of grouped(versions, (each) => each.entityId)) {
    announce(operation, event, { entityType, entityId, versions: own.map(({ version }) => version) });
  }
}

/** Announces the changeset's versions after the commit. Read back then, they are exactly those that were committed. */
export async function announceVersions({ session }: { session: Session }, store: VersionStore): Promise<void> {
  const { runtime } = session;
  const { listeners } = runtime;
  const transaction = session.transaction!;
  if (!listeners.has("created", "reverted", "branched", "forked")) return;
  const environment = await runtime.environments?.of(session);
  // One transaction may write for several tenants, each of which has a table of this name.
  const id = environment?.versionTables.get(store)?.id;
  const table = id === undefined ? store : `version table ${id}`;
  if (transaction.notes.has(table)) return;
  transaction.notes.set(table, true);
  const { changesetId } = transaction;

  transaction.atCommit(async (runner) => {
    const failures: unknown[] = [];
    for (let after: string | undefined = "0"; after;) {
      const query: SelectQueryBuilder<EntityVersion> = runtime.dataSource
        .createQueryBuilder(store.target, "v")
        .where("v.changesetId = :changesetId AND v.id > :after", { changesetId, after })
        .andWhere("v.version IS NOT NULL AND NOT v.inherited")
        .orderBy("v.id")
        .limit(PAGE_SIZE)
        .cache(false);
      const page: EntityVersion[] = await readIn(environment, session, runner, (on) =>
        query.setQueryRunner(on).getMany(),
      );
      for (const version of page) {
        const specific = SPECIFIC[version.event as keyof typeof SPECIFIC] as "reverted" | undefined;
        const thrown = await listeners.call("created", version);
        if (specific) thrown.push(...(await listeners.call(specific, version)));
        if (failures.length < PAGE_SIZE) failures.push(...thrown);
      }
      after = page[PAGE_SIZE - 1]?.id;
    }
    rethrow(failures);
  });
}

/** Reads under the role and search path that a transaction had, which SET LOCAL has given back by now. */
async function readIn<T>(
  environment: Environment | undefined,
  session: Session,
  given: QueryRunner | undefined,
  read: (runner: QueryRunner) => Promise<T>,
): Promise<T> {
  const { dataSource, dialect } = session.runtime;
  const runner = given ?? dataSource.createQueryRunner("master");
  const isOwn = runner === session.runner;
  const readInside = async (id: string): Promise<T> => {
    // COMMIT AND CHAIN leaves a transaction open.
    const nested = isOwn && session.transaction !== undefined;
    await runner.query(nested ? "SAVEPOINT versioning_announce" : "START TRANSACTION");
    try {
      await dialect.environment!.enter(runner, id);
      return await read(runner);
    } finally {
      await runner.query(nested ? "ROLLBACK TO SAVEPOINT versioning_announce" : "COMMIT");
    }
  };
  try {
    if (!environment || (await dialect.environment!.currentId(runner)) === environment.id) return await read(runner);
    if (!isOwn) return await readInside(environment.id);
    return await session.take(session.root, (lock) => lock.runInside(() => readInside(environment.id)));
  } finally {
    if (!given) await runner.release();
  }
}

function rethrow(failures: unknown[]): void {
  if (failures.length === 1) throw failures[0];
  if (failures.length > 1) throw new AggregateError(failures, (failures[0] as Error | undefined)?.message);
}
