import { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { checkChoice, checkOptionNames, invalidOption } from "../../base/options-check";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import type { Actor } from "../../base/version-context";
import { type CallScope, transact, type WriteScope } from "../../capture/entry/scope";
import type { StoredActor } from "../../model/actor";
import { namedActor, spanOfActor, whileActorHadKey } from "../../read/history/made-by";
import { idAt } from "../../store/reuses";
import { versionOfTenant } from "../../store/tenant-scope";
import type { Lifetime } from "../retention/lifetimes";
import { followMoves } from "../retention/moved-history";

const ANONYMOUS = "[anonymized]";

/** The options of `anonymize()`. */
export interface AnonymizeOptions {
  /** Who is named instead. Default: the actor `"[anonymized]"`. */
  as?: Actor;
  /** What else to remove from the actor's versions. */
  clear?: readonly ("comment" | "metadata")[];
  /**
   * Whether an actor with this entity's id and no type, as a token or a string leaves it, is the same person. Where
   * history has one, the call refuses until this is given, unless the id is a UUID.
   */
  untyped?: boolean;
}

const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** Takes an actor's identity out of all versions, drafts and inherited copies, in every version table. */
export async function anonymize(
  scope: CallScope,
  actor: unknown,
  options: AnonymizeOptions = {},
): Promise<{ versions: number }> {
  checkOptionNames("anonymize()", options, ["as", "clear", "untyped"]);
  checkChoice("anonymize()", "untyped", options.untyped, [true, false]);
  const { clear = [] } = options;
  if (!Array.isArray(options.clear ?? []) || clear === null)
    throw invalidOption("anonymize()", `"clear" must be a list`);
  for (const column of clear) checkChoice("anonymize()", "clear", column ?? null, ["comment", "metadata"]);
  const { stores } = scope.runtime;
  const [known, replacement] = [actor, options.as ?? ANONYMOUS].map((each) => namedActor(scope, each));
  if (!known || !replacement) {
    throw new VersioningError("INVALID_ARGUMENT", "anonymize() needs an actor: an entity, { type, id } or a string.");
  }

  const { states } = scope.runtime.dialect;
  // Later erasures find a record's other histories through these.
  const moves = ["movedFrom", "movedTo"].map(
    (key) => `WHEN ${states.has("metadata", key)} THEN ${states.wrap(key, states.member("metadata", key))}`,
  );
  const cleared = { comment: "comment = NULL", metadata: `metadata = CASE ${moves.join(" ")} END` };
  const assignments = [
    sql`actor_type = ${replacement.type}, actor_id = ${replacement.id}`,
    ...[...new Set(clear)].map((column) => raw(cleared[column])),
  ];
  return transact(scope, async (work) => {
    const names = await namesOf(work, known, actor);
    const ids = known.type === null ? [] : [...names.map(({ id }) => id), ...primaryKeyOf(work, known, actor)];
    const untyped = await untypedAmong(work, [...new Set(ids)], known, options.untyped);
    let versions = 0;
    for (const { type, id, during = ALL_ROWS } of [...names, ...untyped]) {
      const ofType = type === null ? sql`actor_type IS NULL` : sql`actor_type = ${type}`;
      for (const store of stores) {
        const where = sql`actor_id = ${id} AND ${ofType} AND ${during} AND ${versionOfTenant(work.tenant)}`;
        versions +=
          (await work.db.query(sql`UPDATE ${store.sql} AS v SET ${join(assignments)} WHERE ${where}`)).affected ?? 0;
      }
    }
    return { versions };
  });
}

/** A name of an actor. `during` limits one that another record has had too. */
interface Name extends StoredActor {
  during?: Sql;
}

/** An entity that was moved has acted under each key that it had. */
async function namesOf(work: WriteScope, actor: StoredActor, given: unknown): Promise<Name[]> {
  if (actor.type === null) return [actor];
  const names: Name[] = [{ ...actor, during: await whileActorHadKey(work, given) }];
  const key = { entityType: actor.type, entityId: actor.id };
  const span = await spanOfActor(work, given);
  for (const lifetime of (await followMoves(work, { ...key, span })).others) {
    names.push({ type: lifetime.entityType, id: lifetime.entityId, during: await timeOf(work, lifetime) });
  }
  return names;
}

/** The condition that a version was made while a record had a key. */
async function timeOf({ db }: WriteScope, { store, from, until }: Lifetime): Promise<Sql> {
  const bound = async (comparison: string, position: string | undefined): Promise<Sql> => {
    if (!position) return ALL_ROWS;
    const [{ made }] = await db.rows<{ made: string }>(
      sql`SELECT ${raw(store.dialect.asText("created_at"))} AS made FROM ${store.sql} WHERE id = ${idAt(position)}`,
    );
    return sql`created_at ${raw(comparison)} ${made}`;
  };
  return sql`${await bound(">=", from)} AND ${await bound("<", until)}`;
}

/** A token usually holds the primary key, also where the option `key` names records by another column. */
function primaryKeyOf({ runtime }: WriteScope, { type }: StoredActor, actor: unknown): string[] {
  const table = runtime.catalog.modelOfType(type!)?.table;
  if (table?.primary.length !== 1 || table.recordKey === table.primary) return [];
  const entity: unknown = actor instanceof EntityVersion ? actor.toEntity() : actor;
  const value: unknown = table.primary[0].metadata.getEntityValue(entity as object);
  return typeof value === "string" || typeof value === "number" ? [String(value)] : [];
}

/** The actors without a type that are to count as this one. History cannot tell whose key an id such as `7` was. */
async function untypedAmong(
  { db, runtime, tenant }: WriteScope,
  ids: string[],
  actor: StoredActor,
  wanted: boolean | undefined,
): Promise<Name[]> {
  const names: Name[] = [];
  for (const id of ids) {
    if (wanted ?? UUID.test(id)) names.push({ type: null, id });
    else if (wanted === undefined) {
      for (const store of runtime.stores) {
        const found = await db.rows(
          sql`SELECT 1 AS one FROM ${store.sql} v WHERE actor_id = ${id} AND actor_type IS NULL AND ${versionOfTenant(tenant)} LIMIT 1`,
        );
        if (found.length === 0) continue;
        throw new VersioningError(
          "INVALID_ARGUMENT",
          `Cannot anonymize ${actor.type} ${actor.id}: history also has versions by the actor "${id}" without a type, as ` +
            `a token or a string leaves it. Pass untyped: true if that is the same person, and untyped: false if not.`,
        );
      }
    }
  }
  return names;
}
