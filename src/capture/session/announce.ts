import { grouped } from "../../base/grouped";
import { PAGE_SIZE } from "../../base/sql/pages";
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
export function announceVersions({ session }: { session: Session }, store: VersionStore): void {
  const { runtime } = session;
  const { listeners } = runtime;
  const transaction = session.transaction!;
  if (!listeners.has("created", "reverted", "branched", "forked") || transaction.notes.has(store)) return;
  transaction.notes.set(store, true);
  const { changesetId } = transaction;

  transaction.atCommit(async (runner) => {
    const failures: unknown[] = [];
    for (let after: string | undefined = "0"; after;) {
      const page = await runtime.dataSource
        .createQueryBuilder(store.target, "v", runner)
        .where("v.changesetId = :changesetId AND v.id > :after", { changesetId, after })
        .andWhere("v.version IS NOT NULL AND NOT v.inherited")
        .orderBy("v.id")
        .limit(PAGE_SIZE)
        .getMany();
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

function rethrow(failures: unknown[]): void {
  if (failures.length === 1) throw failures[0];
  if (failures.length > 1) throw new AggregateError(failures, (failures[0] as Error | undefined)?.message);
}
