import { EntityVersion } from "../../../entities/entity-version";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import { type CallScope, reading } from "../../capture/entry/scope";
import { type StoredActor, storedActor } from "../../model/actor";
import { hasGeneratedKey, idAt, idSql, inSpan, type Span, spanOf } from "../../store/reuses";
import { idOf } from "./record";

/** The condition that a version under the alias `v` is by `actor`; `null` stands for nobody. */
export async function madeBy(scope: CallScope, actor: unknown): Promise<Sql> {
  const stored = namedActor(scope, actor);
  if (!stored) return sql`v.actor_id IS NULL`;
  const { type, id } = stored;
  const ofType = type === null ? sql`v.actor_type IS NULL` : sql`v.actor_type = ${type}`;
  return sql`${scope.runtime.dialect.actorIs(id)} AND ${ofType} AND ${await whileActorHadKey(scope, actor)}`;
}

/** An actor as versions name it. One that is a record can be given as a version of that record. */
export function namedActor({ runtime }: CallScope, actor: unknown): StoredActor | null {
  if (actor instanceof EntityVersion) return { type: actor.entityType, id: actor.entityId };
  return storedActor(runtime.dataSource, runtime.catalog, actor);
}

/** For an actor that is a record with a generated key. `{ type, id, all: true }` stands for all that had the key. */
export async function spanOfActor(scope: CallScope, actor: unknown): Promise<Span | undefined> {
  const stored = namedActor(scope, actor);
  const model = stored?.type ? scope.runtime.catalog.modelOfType(stored.type) : undefined;
  if (!stored || !model || !hasGeneratedKey(model)) return undefined;
  const { type, all } = actor as { type?: unknown; all?: unknown };
  if (type === stored.type && all === true) return undefined;
  const anchor = actor instanceof EntityVersion ? idOf(actor) : undefined;
  return reading(scope, (db) => spanOf(db, model, stored.id, anchor));
}

/** The condition that the version `v` is from the time in which an actor had its key, if others have had that too. */
export async function whileActorHadKey(scope: CallScope, actor: unknown): Promise<Sql> {
  const { catalog, stores } = scope.runtime;
  const span = await spanOfActor(scope, actor);
  if (!span?.from && !span?.until) return ALL_ROWS;
  const model = catalog.modelOfType(namedActor(scope, actor)!.type!)!;
  const { store } = model;
  // An inherited copy stands for the version that it copies.
  const id = raw("CASE WHEN v.inherited THEN v.source_id ELSE v.id END");
  if (stores.length === 1 && !store.access.position) return inSpan(span, id);
  // Ids do not order the versions of several tables, and may order those of one only within a millisecond.
  const isSince = (position: string): Sql => {
    const reuse = idSql(idAt(position));
    const time = sql`(SELECT created_at FROM (SELECT created_at FROM ${store.sql} WHERE id = ${reuse} LIMIT 1) reuse)`;
    return stores.length === 1 ? sql`(v.created_at, ${id}) >= (${time}, ${reuse})` : sql`v.created_at >= ${time}`;
  };
  const bounds = [
    ...(span.from ? [isSince(span.from)] : []),
    ...(span.until ? [sql`NOT (${isSince(span.until)})`] : []),
  ];
  return join(bounds, " AND ");
}
