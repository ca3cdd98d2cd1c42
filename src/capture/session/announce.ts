import type { QueryRunner, SelectQueryBuilder } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { grouped } from "../../base/grouped";
import { PAGE_SIZE } from "../../base/sql/pages";
import type { Environment } from "../../model/environment";
import type { VersionRow } from "../../model/inline-dialect";
import type { VersionStore } from "../../model/version-store";
import { returnedVersion } from "../../store/returned";
import type { VersionEvents } from "../runtime/listeners";
import type { Session } from "./session";
import type { Transaction } from "./transaction";

const SPECIFIC = { revert: "reverted", branch: "branched", fork: "forked" } as const;

export interface Announcer {
  session: Session;
  /** Default: the session's. A statement outside a transaction is one by itself. */
  transaction?: Transaction;
  /** Default: the one in force. */
  environment?: Environment;
}

/** Tells the listeners of `event` once the transaction has committed. */
export function announce<E extends keyof VersionEvents>(
  { session, transaction = session.transaction! }: Announcer,
  event: E,
  payload: VersionEvents[E],
): void {
  const { listeners } = session.runtime;
  if (listeners.has(event)) transaction.afterCommit(async () => rethrow(await listeners.call(event, payload)));
}

/** One event for each record of which `versions` were trashed, erased or pruned. */
export function announceRemoved(
  by: Announcer,
  event: "trashed" | "erased" | "pruned",
  entityType: string,
  versions: readonly { entityId: string; version: number }[],
): void {
  for (const [entityId, own] of grouped(versions, (each) => each.entityId)) {
    announce(by, event, { entityType, entityId, versions: own.map(({ version }) => version) });
  }
}

/** A transaction's versions by table, as their statements gave them back. `undefined` where they must be read. */
class Returned {
  readonly byTable = new Map<unknown, VersionRow[] | undefined>();
  /** Whether some may have been changed or removed since. */
  outdated = false;

  static of({ notes }: Transaction): Returned {
    if (!notes.has(Returned)) notes.set(Returned, new Returned());
    return notes.get(Returned) as Returned;
  }
}

/** To be called when the transaction may change or remove its own versions: those with `ids`, or any. */
export function forgetVersions({ session, transaction = session.transaction! }: Announcer, ids?: Set<string>): void {
  const returned = Returned.of(transaction);
  returned.outdated ||= !ids || [...returned.byTable.values()].some((rows) => rows?.some(({ id }) => ids.has(id)));
}

/**
 * Announces the changeset's versions after the commit, exactly as they were committed. They are read back then, unless
 * all came with `rows` and are known to have stayed as they were.
 */
export async function announceVersions(
  { session, transaction = session.transaction!, environment: given }: Announcer,
  store: VersionStore,
  rows?: readonly VersionRow[],
): Promise<void> {
  const { runtime } = session;
  if (!runtime.listeners.has("created", "reverted", "branched", "forked")) return;
  const environment = given ?? (await runtime.environments?.of(session));
  // One transaction may write for several tenants, each of which has a table of this name.
  const table = environment?.versionTables.get(store)?.id ?? store;
  const returned = Returned.of(transaction);
  const { byTable } = returned;
  const isFirst = !byTable.has(table);
  const known = isFirst ? [] : byTable.get(table);
  const fits = known && rows && known.length + rows.length <= PAGE_SIZE;
  byTable.set(table, fits ? [...known, ...rows] : undefined);
  if (fits) transaction.afterRollback(() => (returned.outdated = true));
  if (!isFirst) return;

  transaction.atCommit(async (runner) => {
    const kept = returned.outdated || transaction.outcome !== "committed" ? undefined : byTable.get(table);
    const pages = kept
      ? [await asLoaded(session, runner, store, kept)]
      : readBack(session, store, transaction.changesetId, (read) => readIn(environment, session, runner, read));
    const failures: unknown[] = [];
    for await (const page of pages) {
      for (const version of page) {
        const specific = SPECIFIC[version.event as keyof typeof SPECIFIC] as "reverted" | undefined;
        const thrown = await runtime.listeners.call("created", version);
        if (specific) thrown.push(...(await runtime.listeners.call(specific, version)));
        if (failures.length < PAGE_SIZE) failures.push(...thrown);
      }
    }
    rethrow(failures);
  });
}

/** In the order of their ids, and after the `afterLoad` that makes them readable. */
async function asLoaded(
  { runtime }: Session,
  given: QueryRunner | undefined,
  store: VersionStore,
  rows: readonly VersionRow[],
): Promise<EntityVersion[]> {
  const versions = rows
    .map((row) => returnedVersion(store, row))
    .sort((first, second) => Number(BigInt(first.id) - BigInt(second.id)));
  const runner = given ?? runtime.dataSource.createQueryRunner("master");
  try {
    await runner.broadcaster.broadcast("Load", store.metadata, versions);
    return versions;
  } finally {
    if (!given) await runner.release();
  }
}

async function* readBack(
  { runtime }: Session,
  store: VersionStore,
  changesetId: string,
  run: (read: (runner: QueryRunner) => Promise<EntityVersion[]>) => Promise<EntityVersion[]>,
): AsyncGenerator<EntityVersion[]> {
  for (let after: string | undefined = "0"; after;) {
    const query: SelectQueryBuilder<EntityVersion> = runtime.dataSource
      .createQueryBuilder(store.target, "v")
      .where("v.changesetId = :changesetId AND v.id > :after", { changesetId, after })
      .andWhere("v.version IS NOT NULL AND NOT v.inherited")
      .orderBy("v.id")
      .limit(PAGE_SIZE)
      .cache(false);
    const page: EntityVersion[] = await run((runner) => query.setQueryRunner(runner).getMany());
    yield page;
    after = page[PAGE_SIZE - 1]?.id;
  }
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
