import { type ActiveContext, currentContext } from "../../base/version-context";
import { forgetVersions } from "../session/announce";
import type { ConnectionLock } from "../session/connection-lock";
import type { Session } from "../session/session";
import { type Purpose, TriggerCoordinator } from "../session/trigger-coordinator";
import { Autosaves } from "./autosave";
import { joinCluster } from "./cluster";
import { explainFailure } from "./failure";
import { Operation } from "./operation";
import { Pipelined } from "./pipelined";

export interface OperationOptions {
  context?: ActiveContext;
  purpose?: Purpose;
  /** Whether query subscribers hear of its statements. */
  audible?: boolean;
}

/** Runs `work` and records what it changed, all or nothing, with the connection to itself. */
export async function operate<T>(
  session: Session,
  within: ConnectionLock,
  work: (operation: Operation) => Promise<T>,
  { context = currentContext(), purpose = "write", audible = purpose === "call" }: OperationOptions = {},
): Promise<T> {
  const { runtime } = session;
  // A failure of ours, or of a hook, should leave the caller's transaction usable, even where that costs a savepoint.
  const recoverable = purpose === "call" || runtime.hasHooks;
  try {
    return await session.take(
      within,
      (lock) =>
        session.atomically(recoverable, runtime.stores[0].sql, async () => {
          if (runtime.environments) await joinCluster(session);
          const coordinator = await TriggerCoordinator.open(session, context, purpose);
          const operation = new Operation(session, lock, context, coordinator);
          if (purpose !== "write" || context.amend) forgetVersions(operation);
          const { inline } = runtime.dialect;
          if (inline && purpose === "write" && !coordinator) operation.pipelined = new Pipelined(operation, inline);
          try {
            const autosaves = Autosaves.enter(operation, purpose);
            const result = await work(operation);
            await operation.flush();
            if (autosaves) await autosaves.settle(operation);
            await coordinator?.close();
            return result;
          } catch (error) {
            coordinator?.abandon();
            // Where the failure aborted the transaction, its temporary tables go with it.
            await operation.dropStaged().catch(() => undefined);
            throw error;
          }
        }),
      audible,
    );
  } catch (error) {
    throw explainFailure(runtime, error);
  } finally {
    if (session.hasCallbacksDue) await session.settle();
  }
}
