import type { AsyncLocalStorage } from "node:async_hooks";
import type { CallHandler, ExecutionContext, NestInterceptor } from "@nestjs/common";
import { Observable } from "rxjs";
import { checkFunctions, checkOptionNames } from "../../base/options-check";
import { type VersionContext, withRequestContext } from "../../base/version-context";
import type { TenantId } from "../../model/tenant";
import { checkActorEntity, signedInActor } from "../http/signed-in-actor";
import type { VersioningModuleOptions } from "./module-options";

// Each DataSource's module adds an interceptor. One with the default actor must not override one with its own.
const callsWithActor = new WeakSet<ExecutionContext>();

/** The tenant of the request whose handler is running. */
export type RequestTenants = AsyncLocalStorage<TenantId | null | undefined>;

/** Runs each handler in a fresh version context. It is an interceptor because those run after guards. */
export class ContextInterceptor implements NestInterceptor {
  constructor(
    private readonly options: VersioningModuleOptions,
    private readonly tenants: RequestTenants,
  ) {
    checkOptionNames("VersioningModule", options, ["actor", "actorEntity", "metadata", "tenant"]);
    checkActorEntity("VersioningModule", options);
    checkFunctions("VersioningModule", { ...options, actorEntity: undefined });
  }

  async intercept(call: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    const request = requestOf(call);
    const context: VersionContext = { metadata: await this.options.metadata?.(request, call) };
    if (this.options.actor) {
      callsWithActor.add(call);
      context.actor = await this.options.actor(request, call);
    } else if (!callsWithActor.has(call)) {
      const { actorEntity } = this.options;
      if (actorEntity) callsWithActor.add(call);
      context.actor = () => signedInActor(request, actorEntity);
    }
    const tenant = await this.options.tenant?.(request, call);
    const inTenant = <T>(work: () => T): T => (this.options.tenant ? this.tenants.run(tenant, work) : work());
    // Subscribed inside the context too: a handler that returns an Observable does its work only then.
    return new Observable((subscriber) =>
      inTenant(() => withRequestContext(request ?? call, context, () => next.handle().subscribe(subscriber))),
    );
  }
}

/** A message's payload is no request: whoever sends it could name any user. */
function requestOf(call: ExecutionContext): unknown {
  const type = call.getType<string>();
  if (type === "http") return call.switchToHttp().getRequest();
  if (type === "graphql") return call.getArgByIndex<{ req?: unknown } | undefined>(2)?.req;
  return undefined;
}
