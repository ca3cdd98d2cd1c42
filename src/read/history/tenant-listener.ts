import type { EntityVersion } from "../../../entities/entity-version";
import type { Runtime } from "../../capture/runtime/runtime";
import { isHandover, otherTenant } from "../../model/tenant";
import { withoutPrevious } from "./loaded-versions";

const VERSION_EVENTS = ["created", "reverted", "branched", "forked"];

/** Wraps a listener so that it hears only of the tenant's versions, as the tenant reads them. */
export function tenantListener(
  runtime: Runtime,
  tenant: string,
  event: string,
  listener: (version: EntityVersion) => unknown,
): (version: EntityVersion) => unknown {
  if (!VERSION_EVENTS.includes(event)) throw otherTenant(tenant, `listen to "${event}", which names no tenant`);
  return (version) => {
    if (version.tenantKey !== tenant) return undefined;
    const model = runtime.catalog.modelOfType(version.entityType)!;
    return listener(isHandover(model, version.previous) ? withoutPrevious(runtime, version) : version);
  };
}
