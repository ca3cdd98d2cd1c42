import type { SelectQueryBuilder } from "typeorm";
import type { EntityVersion } from "../../../entities/entity-version";
import { raw, type Sql, sql } from "../../base/sql/sql";
import { withIndexHint } from "../../base/typeorm/index-hint";
import { embed } from "../../base/typeorm/named-parameters";
import { narrow } from "../../base/typeorm/narrow";
import { type CallScope, explained } from "../../capture/entry/scope";
import { storedActor } from "../../model/actor";
import type { Model } from "../../model/model";
import type { VersionStore } from "../../model/version-store";
import { hasLimits, kept } from "../../store/kept";
import { BaseGone } from "../../store/patches";
import type { ResolvedRecord } from "./record";

export type VersionQuery = SelectQueryBuilder<EntityVersion>;

/** A builder over a whole version table, under the alias `v` unless another is given. */
export function tableQuery({ manager }: CallScope, store: VersionStore, alias = "v"): VersionQuery {
  return manager.createQueryBuilder(store.target, alias);
}

/** All rows of an entity or a record, drafts too. A later `where()` narrows it further and does not replace this. */
export function subjectQuery(
  scope: CallScope,
  { model, entityId }: { model: Model; entityId?: string },
  alias = "v",
): VersionQuery {
  const query = tableQuery(scope, model.store, alias);
  const table = raw(query.escape(alias));
  const ofType = sql`${table}.entity_type = ${model.entityType}`;
  return narrow(query, entityId === undefined ? ofType : sql`${ofType} AND ${table}.entity_id = ${entityId}`);
}

/** The versions of a record that its history lists. A second lower bound might be the one that SQLite does not seek. */
export function listedQuery(scope: CallScope, record: ResolvedRecord, withTrashed = false, above = 0): VersionQuery {
  const { model, entityId } = record;
  const query = withIndexHint(subjectQuery(scope, record), model.store.access.byRecord);
  andWhere(query, sql`v.version > ${above}`);
  if (hasLimits(model)) andWhere(query, kept(scope.runtime.catalog, model, sql`${entityId}`));
  return withTrashed ? query : query.andWhere("v.trashedAt IS NULL");
}

const READ_ATTEMPTS = 3;

/** Runs a builder; again, if pruning took both a patch and its base between the reads of the two. */
export async function fetchVersions(scope: CallScope, query: VersionQuery): Promise<EntityVersion[]> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await explained(scope, query.getMany());
    } catch (error) {
      if (!(error instanceof BaseGone) || attempt === READ_ATTEMPTS) throw error;
    }
  }
}

export function andWhere(query: VersionQuery, condition: Sql): VersionQuery {
  return query.andWhere(`(${embed(query, condition)})`);
}

/** The condition that a version under the alias `v` is by `actor`; `null` stands for nobody. */
export function madeBy({ runtime }: CallScope, actor: unknown): Sql {
  const stored = storedActor(runtime.dataSource, runtime.catalog, actor);
  if (!stored) return sql`v.actor_id IS NULL`;
  const { type, id } = stored;
  return sql`${runtime.dialect.actorIs(id)} AND ${type === null ? sql`v.actor_type IS NULL` : sql`v.actor_type = ${type}`}`;
}
