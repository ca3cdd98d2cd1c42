import type { IncomingMessage } from "node:http";
import type { EntityTarget, ObjectLiteral } from "typeorm";
import { checkFunctions, checkOptionNames } from "../../base/options-check";
import { type Actor, withRequestContext } from "../../base/version-context";
import { checkActorEntity, signedInActor } from "./signed-in-actor";

/** What `versionContextMiddleware()` takes from each request. */
export interface VersionContextMiddlewareOptions<Request = IncomingMessage> {
  /** Called at each write, so it sees a user who was signed in after the middleware ran. Default: `request.user`. */
  actor?: (request: Request) => Actor | null | undefined;
  /** The entity whose key is the `id`, `sub` or `userId` of `request.user`, so that `loadActor()` finds a token's user. */
  actorEntity?: EntityTarget<ObjectLiteral>;
  /** Called once, when the request reaches the middleware. */
  metadata?: (request: Request) => Record<string, unknown> | undefined;
}

/**
 * Records what a request writes under its user, in a fresh context. Fits Express, Connect and Fastify's `preHandler` hook.
 *
 * @example
 * app.use(versionContextMiddleware());
 */
export function versionContextMiddleware<Request = IncomingMessage>(
  options: VersionContextMiddlewareOptions<Request> = {},
): (request: Request, response: unknown, next: () => void) => void {
  checkOptionNames("versionContextMiddleware()", options, ["actor", "actorEntity", "metadata"]);
  checkActorEntity("versionContextMiddleware()", options);
  const { actorEntity, actor = (request) => signedInActor(request, actorEntity), metadata } = options;
  checkFunctions("versionContextMiddleware()", { actor, metadata });
  return (request, _response, next) => {
    withRequestContext(request, { actor: () => actor(request), metadata: metadata?.(request) }, () => next());
  };
}
