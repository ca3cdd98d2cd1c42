import type { SelectQueryBuilder } from "typeorm";
import { EntityVersion } from "../../../entities/entity-version";
import { ALL_ROWS, join, raw, type Sql, sql } from "../../base/sql/sql";
import { withIndexHint } from "../../base/typeorm/index-hint";
import { embed } from "../../base/typeorm/named-parameters";
import { narrow } from "../../base/typeorm/narrow";
import { uncachedBuilder } from "../../base/typeorm/uncached";
import { type CallScope, explained } from "../../capture/entry/scope";
import { givenKey } from "../../model/given-key";
import type { VersionStore } from "../../model/version-store";
import { hasLimits, kept } from "../../store/kept";
import { MAX_VERSION, versionsOf } from "../../store/numbers";
import { BaseGone } from "../../store/patches";
import { hasGeneratedKey, idSql, inSameRecord, inSpan, positionOf } from "../../store/reuses";
import { idOf, isEntityTarget, type ResolvedRecord, splitRecord, type Subject } from "./record";
import { storedKeySql } from "./stored-key";
import { tenantQuery } from "./tenant-tables";

export type VersionQuery = SelectQueryBuilder<EntityVersion>;

/** A builder over all that the scope sees of a version table, under the alias `v` unless another is given. */
export function tableQuery(scope: CallScope, store: VersionStore, alias = "v"): VersionQuery {
  return scope.tenant === undefined
    ? uncachedBuilder(scope.manager, store.target, alias)
    : tenantQuery(scope, store, alias);
}

/** All rows of an entity or a record, drafts too. A later `where()` narrows it further and does not replace this. */
export function subjectQuery(scope: CallScope, subject: Subject, alias = "v", more = ALL_ROWS): VersionQuery {
  const { model, entityId, span } = subject;
  const query = tableQuery(scope, model.store, alias);
  const table = raw(query.escape(alias));
  const ofKey = entityId === undefined ? ALL_ROWS : sql`${table}.entity_id = ${entityId}`;
  const own = inSpan(span, positionOf(model.store, table.text));
  return narrow(query, sql`${table}.entity_type = ${model.entityType} AND ${ofKey} AND ${own} AND ${more}`);
}

/** `subjectQuery` for an entity or a record as a caller names it. The database cannot be asked before it is built. */
export function namedSubjectQuery(scope: CallScope, subject: unknown, alias: string): VersionQuery {
  const { catalog, dialect } = scope.runtime;
  if (isEntityTarget(subject)) return subjectQuery(scope, { model: catalog.modelOf(subject) }, alias);
  const { metadata, key, which } = splitRecord(scope.runtime, subject);
  const model = catalog.modelOf(metadata.target);
  const version = subject instanceof EntityVersion ? subject : undefined;
  const entityId = version ? sql`${version.entityId}` : storedKeySql(model, givenKey(model.table, model.key, key));
  const table = raw(dialect.quote(alias));
  const conditions = [sql`${table}.entity_id = ${entityId}`];
  if (hasGeneratedKey(model) && !which.all) {
    const { store } = model;
    const id = version && idSql(idOf(version));
    // Of a version that has been removed, only the id is known.
    let anchor = id && sql`COALESCE((SELECT ${positionOf(store, "k")} FROM ${store.sql} k WHERE k.id = ${id}), ${id})`;
    if (which.version) {
      anchor = sql`(SELECT ${positionOf(store, "k")} ${versionsOf(model, entityId, sql`k.version = ${Math.min(which.version, MAX_VERSION)}`)})`;
      conditions.push(sql`${anchor} IS NOT NULL`);
    }
    conditions.push(inSameRecord(model, entityId, positionOf(store, table.text), anchor));
  }
  return subjectQuery(scope, { model }, alias, join(conditions, " AND "));
}

/** The versions of a record that its history lists. Use `above` for a lower bound: given two, SQLite seeks only one. */
export function listedQuery(scope: CallScope, record: ResolvedRecord, withTrashed = false, above = 0): VersionQuery {
  const { model, entityId } = record;
  const query = withIndexHint(subjectQuery(scope, record), model.store.access.byRecord);
  andWhere(query, sql`v.version > ${above}`);
  if (hasLimits(model)) andWhere(query, kept(scope.runtime.catalog, model, sql`${entityId}`, record.span));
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
