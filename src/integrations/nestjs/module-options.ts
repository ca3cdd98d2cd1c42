import type { ExecutionContext } from "@nestjs/common";
import type { EntityTarget, ObjectLiteral } from "typeorm";
import type { Actor } from "../../base/version-context";
import type { TenantId } from "../../model/tenant";

type Awaitable<T> = T | Promise<T>;

/** The functions are called once for each request, after its guards. Give `request` your server's own type. */
export interface VersioningModuleOptions {
  /** Who makes the request's changes. Default: `request.user`. */
  actor?(this: void, request: unknown, context: ExecutionContext): Awaitable<Actor | null | undefined>;
  /** The entity whose key is the `id`, `sub` or `userId` of `request.user`, so that `loadActor()` finds a token's user. */
  actorEntity?: EntityTarget<ObjectLiteral>;
  /** Whose request it is. The injected `VersionRepository` is then that tenant's, and refuses calls that have none. */
  tenant?(this: void, request: unknown, context: ExecutionContext): Awaitable<TenantId | null | undefined>;
  /** Stored with each version that the request makes. */
  metadata?(this: void, request: unknown, context: ExecutionContext): Awaitable<Record<string, unknown> | undefined>;
}
