import type { EntityVersion } from "../../../entities/entity-version";
import { sql } from "../../base/sql/sql";
import { type CallScope, explained } from "../../capture/entry/scope";
import { inSpan, positionOf } from "../../store/reuses";
import type { ResolvedRecord } from "./record";
import { andWhere, subjectQuery } from "./version-query";

/** The version that a record was branched or forked from. */
export function origin(scope: CallScope, { model, entityId, span }: ResolvedRecord): Promise<EntityVersion | null> {
  const query = andWhere(
    subjectQuery(scope, { model }),
    sql`v.id = (
      SELECT own.source_id FROM ${model.store.sql} own
      WHERE own.entity_type = ${model.entityType} AND own.entity_id = ${entityId} AND ${inSpan(span, positionOf(model.store, "own"))}
        AND own.event IN ('branch', 'fork') AND NOT own.inherited
      ORDER BY own.version DESC LIMIT 1)`,
  );
  return explained(scope, query.getOne());
}

/** The versions with which the branches and forks of a record began, oldest first. */
export function offshoots(scope: CallScope, { model, entityId, span }: ResolvedRecord): Promise<EntityVersion[]> {
  const query = andWhere(
    subjectQuery(scope, { model }),
    sql`v.event IN ('branch', 'fork') AND NOT v.inherited AND v.source_id IN (
      SELECT own.id FROM ${model.store.sql} own
      WHERE own.entity_type = ${model.entityType} AND own.entity_id = ${entityId} AND ${inSpan(span, positionOf(model.store, "own"))})`,
  );
  return explained(scope, query.orderBy("v.id").getMany());
}
