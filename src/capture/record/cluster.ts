import { VersioningError } from "../../base/errors";
import type { Session } from "../session/session";

/** Where the tables lie on several nodes: makes sure that an operation's rows and versions commit as one, or refuses it. */
export async function joinCluster(session: Session): Promise<void> {
  const { runtime, db } = session;
  const { cluster } = await runtime.environments!.of(session);
  if (cluster?.obstacle) {
    // So that the remedy is noticed at once.
    runtime.environments!.expire();
    throw new VersioningError(
      "NOT_SUPPORTED",
      `Cannot keep history in this cluster, so nothing was written: ${cluster.obstacle}.`,
    );
  }
  if (cluster?.join) await db.query(cluster.join);
}
