import { type EntityTarget, getMetadataArgsStorage, InstanceChecker, type ObjectLiteral } from "typeorm";
import { invalidOption } from "../../base/options-check";
import type { Actor } from "../../base/version-context";
import { entityClasses, plainActorId } from "../../model/actor";

/** The actor for `request.user`, which is where Passport, Nest guards and Fastify plugins put the signed-in user. */
export function signedInActor(request: unknown, entity?: EntityTarget<ObjectLiteral>): Actor | undefined {
  const user = (request as { user?: Actor | false | null } | null | undefined)?.user;
  // Passport sets `false` where authentication is optional and has failed.
  if (user === undefined || user === null || user === false) return undefined;
  if (isEntity(user)) return user;
  // Only the id is taken, as the `type` of a user or a token means something else than that of an actor.
  const id = plainActorId(user);
  return id === undefined ? user : entity ? [entity, id] : id;
}

export function checkActorEntity(
  call: string,
  { actor, actorEntity }: { actor?: unknown; actorEntity?: unknown },
): void {
  if (actorEntity === undefined) return;
  if (!["function", "string"].includes(typeof actorEntity) && !InstanceChecker.isEntitySchema(actorEntity)) {
    throw invalidOption(call, `"actorEntity" must be an entity's class, schema or name`);
  }
  if (actor) throw invalidOption(call, `"actorEntity" is for request.user. Let "actor" return [Entity, key] instead`);
}

function isEntity({ constructor }: Actor): boolean {
  return entityClasses.has(constructor) || getMetadataArgsStorage().tables.some(({ target }) => target === constructor);
}
