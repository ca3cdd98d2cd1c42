import { getMetadataArgsStorage } from "typeorm";
import { VersioningError } from "../../base/errors";
import type { Actor } from "../../base/version-context";

/** Where sessions, JSON web tokens and Passport strategies usually keep the user's key. */
const KEY_PROPERTIES = ["id", "sub", "userId"];

/** The actor for `request.user`, which is where Passport, Nest guards and Fastify plugins put the signed-in user. */
export function signedInActor(request: unknown): Actor | undefined {
  const user = (request as { user?: unknown } | null | undefined)?.user;
  // Passport sets `false` where authentication is optional and has failed.
  if (user === undefined || user === null || user === false) return undefined;
  if (typeof user === "object" && isEntity(user)) return user;

  const properties = Object(user) as Record<string, unknown>;
  const key = [user, ...KEY_PROPERTIES.map((name) => properties[name])].find(isKey);
  if (key !== undefined) return String(key);
  throw new VersioningError(
    "INVALID_ARGUMENT",
    `Cannot tell the actor from request.user: it is no entity, and has none of ${KEY_PROPERTIES.join(", ")}. ` +
      "Pass the option actor: (request) => ...",
  );
}

function isEntity(user: object): boolean {
  return getMetadataArgsStorage().tables.some(({ target }) => target === user.constructor);
}

function isKey(value: unknown): value is string | number | bigint {
  return typeof value === "string" || typeof value === "number" || typeof value === "bigint";
}
