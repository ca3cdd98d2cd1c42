import type { Annotations } from "../../base/annotations";
import { VersioningError } from "../../base/errors";
import { sql } from "../../base/sql/sql";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";

/**
 * `transact` for an erasure, which would miss a draft or a branch that was committed after its transaction's snapshot.
 * Where transactions have one by default, it opens one that has none. In the application's own, it can only refuse.
 */
export async function transactSeeingAll<T>(
  scope: CallScope,
  action: string,
  erase: (work: WriteScope) => Promise<T>,
  options?: Pick<Annotations, "comment">,
): Promise<T> {
  const { missesNewRows } = scope.runtime.stores[0].access;
  const run = (inside: CallScope): Promise<{ result: T } | undefined> =>
    transact(
      inside,
      async (work) => {
        const isBlind = missesNewRows && (await work.db.rows(sql`SELECT 1 AS one WHERE ${missesNewRows}`)).length > 0;
        return isBlind ? undefined : { result: await erase(work) };
      },
      options,
    );
  let done = await run(scope);
  if (!done && !scope.manager.queryRunner?.isTransactionActive) {
    done = await scope.manager.transaction("READ COMMITTED", (manager) => run({ ...scope, manager }));
  }
  if (done) return done.result;
  throw new VersioningError(
    "NOT_SUPPORTED",
    `Cannot ${action}: above READ COMMITTED, this transaction would miss drafts and branches that were committed ` +
      `after it began. Call this outside the transaction, or in one at READ COMMITTED.`,
  );
}
