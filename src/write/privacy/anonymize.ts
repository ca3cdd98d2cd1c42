import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames, invalidOption } from "../../base/options-check";
import { join, raw, sql } from "../../base/sql/sql";
import type { Actor } from "../../base/version-context";
import { type CallScope, transact } from "../../capture/entry/scope";
import { storedActor } from "../../model/actor";

const ANONYMOUS = "[anonymized]";

export interface AnonymizeOptions {
  /** Who is named instead. Default: the actor `"[anonymized]"`. */
  as?: Actor;
  /** What else to remove from the actor's versions. */
  clear?: readonly ("comment" | "metadata")[];
}

/** Takes an actor's identity out of all versions, drafts and inherited copies, in every version table. */
export async function anonymize(
  scope: CallScope,
  actor: unknown,
  options: AnonymizeOptions = {},
): Promise<{ versions: number }> {
  checkOptionNames("anonymize()", options, ["as", "clear"]);
  const { clear = [] } = options;
  if (!Array.isArray(options.clear ?? []) || clear === null)
    throw invalidOption("anonymize()", `"clear" must be a list`);
  for (const column of clear) checkChoice("anonymize()", "clear", column ?? null, ["comment", "metadata"]);
  const { dataSource, catalog, stores } = scope.runtime;
  const [known, replacement] = [actor, options.as ?? ANONYMOUS].map((each) => storedActor(dataSource, catalog, each));
  if (!known || !replacement) {
    throw new VersioningError("INVALID_ARGUMENT", "anonymize() needs an actor: an entity, { type, id } or a string.");
  }

  const assignments = [
    sql`actor_type = ${replacement.type}, actor_id = ${replacement.id}`,
    ...[...new Set(clear)].map((column) => raw(`${column} = NULL`)),
  ];
  const ofType = known.type === null ? sql`actor_type IS NULL` : sql`actor_type = ${known.type}`;
  return transact(scope, async ({ db }) => {
    let versions = 0;
    for (const store of stores) {
      const update = sql`UPDATE ${store.sql} SET ${join(assignments)} WHERE actor_id = ${known.id} AND ${ofType}`;
      versions += (await db.query(update)).affected ?? 0;
    }
    return { versions };
  });
}
