import { getMetadataArgsStorage } from "typeorm";
import type { Actor } from "../../base/version-context";
import { entityClasses, plainActorId } from "../../model/actor";

/** The actor for `request.user`, which is where Passport, Nest guards and Fastify plugins put the signed-in user. */
export function signedInActor(request: unknown): Actor | undefined {
  const user = (request as { user?: Actor | false | null } | null | undefined)?.user;
  // Passport sets `false` where authentication is optional and has failed.
  if (user === undefined || user === null || user === false) return undefined;
  // Only the id is taken, as the `type` of a user or a token means something else than that of an actor.
  return isEntity(user) ? user : (plainActorId(user) ?? user);
}

function isEntity({ constructor }: Actor): boolean {
  return entityClasses.has(constructor) || getMetadataArgsStorage().tables.some(({ target }) => target === constructor);
}
