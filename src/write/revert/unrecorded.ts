import type { EntityVersion } from "../../../entities/entity-version";
import type { WriteScope } from "../../capture/entry/scope";
import { announce } from "../../capture/session/announce";
import type { ResolvedRecord } from "../../read/history/record";

/**
 * A revert's own version brings the event `reverted`. Where it makes none, the listeners are given the version that it
 * went back to. To be called before the row is written, and what it returns afterwards.
 */
export async function watchRevert(
  { runtime, operation, db }: WriteScope,
  { model, entityId }: ResolvedRecord,
  target: EntityVersion,
): Promise<(() => Promise<void>) | undefined> {
  if (!runtime.listeners.has("reverted")) return undefined;
  const latestNumber = async (): Promise<unknown> => {
    await operation.flush();
    return (await model.store.heads(db, model.entityType, [entityId])).get(entityId)?.version;
  };
  const before = await latestNumber();
  return async () => {
    if ((await latestNumber()) === before) announce(operation, "reverted", target);
  };
}
