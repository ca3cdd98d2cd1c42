import { types } from "node:util";
import type { EntityVersion, VersionEvent } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { pagesOf } from "../../base/sql/pages";
import { ALL_ROWS, join, NO_ROWS, raw, type Sql, sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import type { ResolvedRecord } from "../../read/history/record";
import type { VersionSelector } from "../../read/history/selector";
import { andWhere, listedQuery, subjectQuery } from "../../read/history/version-query";
import { checkVisible } from "../../read/history/visibility";

/** Events whose state a record with no earlier history is taken to have had all along. */
const FOUND_AS_IS: VersionEvent[] = ["baseline", "snapshot"];
const BEGINNINGS: VersionEvent[] = ["create", "branch", "fork"];

/** The point in history that a selected version stands for, from which the states of other records are read. */
export class Moment {
  /** Both are conditions on a version `v`: that it had been made by then, and that it tells of that time at all. */
  private constructor(
    private readonly work: WriteScope,
    private readonly reached: Sql,
    private readonly relevant: Sql,
    private readonly action: string,
  ) {}

  static async of(
    work: WriteScope,
    record: ResolvedRecord,
    selector: VersionSelector,
    version: EntityVersion,
    action: string,
  ): Promise<Moment> {
    const { dialect } = work.runtime;
    // A branch did not exist at the times of the versions that it inherited, unless that history is the one asked for.
    const relevant = version.inherited ? ALL_ROWS : sql`NOT v.inherited`;
    if (types.isDate(selector) && version.event !== "delete") {
      return new Moment(work, sql`v.created_at <= ${dialect.instant(selector)}`, relevant, action);
    }

    const place = raw("CASE WHEN v.inherited THEN v.source_id ELSE v.id END");
    const placeOf = (each: EntityVersion): Sql => raw(String(BigInt(each.inherited ? each.sourceId! : each.id)));
    const time = dialect.instant(version.createdAt);
    const earlier = sql`v.created_at < ${time} OR (v.created_at = ${time} AND ${place} < ${placeOf(version)})`;
    const together = sql`v.changeset_id = ${version.changesetId}`;
    const next = await andWhere(listedQuery(work, record, true), sql`${together} AND v.id > ${version.id}`)
      .orderBy("v.id")
      .limit(1)
      .getOne();

    // The rest of its changeset counts, since children are often written after their parent. But a deletion and a
    // baseline hold the state from before the write, so there the children are taken from before it too.
    let within = next ? sql`${place} < ${placeOf(next)}` : ALL_ROWS;
    if (version.event === "delete") within = sql`${place} < ${placeOf(version)} AND v.event <> 'delete'`;
    if (version.event === "baseline" && next) within = NO_ROWS;
    return new Moment(work, sql`CASE WHEN ${together} THEN ${within} ELSE ${earlier} END`, relevant, action);
  }

  /** The version that each record was in; `null` for one that did not exist. Records without history are left out. */
  async versions(model: Model, entityIds: Iterable<string>): Promise<Map<string, EntityVersion | null>> {
    const { work, reached, relevant } = this;
    const found = new Map<string, EntityVersion | null>();
    for (const page of pagesOf(entityIds)) {
      if ((await work.operation.restricted()).has(model.table)) {
        await checkVisible(work, { models: [model], versions: sql`v.entity_id IN (${list(page)})` });
      }
      const rows = await work.db.rows<{ reached: string | null; earliest: string }>(sql`
        SELECT ${raw(work.runtime.dialect.asText("reached"))} AS reached,
          ${raw(work.runtime.dialect.asText("earliest"))} AS earliest
        FROM (
          SELECT MAX(CASE WHEN ${reached} THEN v.id END) AS reached, MIN(v.id) AS earliest FROM ${model.store.sql} v
          WHERE v.entity_type = ${model.entityType} AND v.entity_id IN (${list(page)}) AND v.version > 0 AND ${relevant}
          GROUP BY v.entity_id
        ) ends`);
      if (rows.length === 0) continue;
      const later = new Set(rows.filter((row) => row.reached === null).map((row) => row.earliest));
      const ids = list(rows.map((row) => row.reached ?? row.earliest));
      for (const version of await andWhere(subjectQuery(work, { model }), sql`v.id IN (${ids})`).getMany()) {
        const existed = later.has(version.id) ? this.#precedes(model, version) : version.event !== "delete";
        found.set(version.entityId, existed ? version : null);
      }
    }
    return found;
  }

  /** Whether a record existed already, given the first of its versions, which is a later one. */
  #precedes(model: Model, first: EntityVersion): boolean {
    if (BEGINNINGS.includes(first.event)) return false;
    if (FOUND_AS_IS.includes(first.event) && first.version === 1) return true;
    throw new VersioningError(
      "VERSION_NOT_FOUND",
      `Cannot ${this.action}: the history of ${model.describe(first.entityId)} no longer reaches back that far; it ` +
        `starts with version ${first.version}. Choose a later version, or leave that relation out.`,
    );
  }
}

function list(values: readonly string[]): Sql {
  return join(values.map((value) => sql`${value}`));
}
