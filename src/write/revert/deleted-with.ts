import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { sql } from "../../base/sql/sql";
import type { CallScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import type { ForeignKey } from "../../model/table";
import { keyTaken, type ResolvedRecord } from "../../read/history/record";
import { keysAt } from "../../read/history/related/joins";
import { findVersion } from "../../read/history/selector";
import { versionPages } from "../../read/history/stream";
import { andWhere, fetchVersions, listedQuery, subjectQuery } from "../../read/history/version-query";
import { checkVisible, wantedOfVersions } from "../../read/history/visibility";
import type { Connection } from "../../base/sql/connection";
import { supersededAmong } from "../../store/reuses";
import { LiveRows } from "../rows/live-rows";

/** A record that went with another, and is still gone. */
export interface Returning {
  model: Model;
  /** Its deletion, or its soft deletion if it has a row. */
  version: EntityVersion;
  live: State | undefined;
  /** What brings it back. */
  wanted: State;
}

export interface Undelete {
  record: ResolvedRecord;
  live: State | undefined;
  /** Completes "Cannot …". */
  action: string;
  /** The row that re-creates a deleted record. */
  revived(record: ResolvedRecord, version: EntityVersion): Promise<State>;
}

/** The changesets that deleted a record and that soft-deleted it. One that has been through both has both. */
type Deletions = Partial<Record<"delete" | "softDelete", string>>;

/**
 * The records that refer to a deleted one, at any depth, and were deleted in the same transaction: by a foreign key's
 * rule, by TypeORM's cascade or by the application. It only reads. `locking` is a clause of the dialect's for their rows.
 */
export async function deletedWith(scope: CallScope, db: Connection, job: Undelete, locking = ""): Promise<Returning[]> {
  const { record, live } = job;
  const last = await findVersion(scope, record, "latest", true);
  if (!last) return [];
  const deletions: Deletions = {
    delete: !live && last.event === "delete" ? last.changesetId : undefined,
    softDelete: await softDeletion(scope, record, live ?? last.state),
  };
  const rows = new LiveRows(db, scope.runtime.catalog, locking);
  const found: Returning[] = [];
  const seen = new Set([record.model.describe(record.entityId)]);
  const parents: [Model, State[]][] = [[record.model, [live ?? last.state]]];
  for (const [{ table }, states] of parents) {
    for (const key of table.referrers) {
      const { model } = key.child;
      if (!model) continue;
      const isChild = refersTo(key, states);
      const [deleted, hidden] = [
        await versionsOf(scope, model, deletions, "delete", isChild),
        await versionsOf(scope, model, deletions, "softDelete", isChild),
      ];
      const versions = [...new Map([...hidden, ...deleted]).values()].filter(
        ({ entityId }) => !seen.has(model.describe(entityId)),
      );
      for (const { entityId } of await supersededAmong(db, model, versions)) {
        throw keyTaken({ model, entityId }, `${job.action} with ${model.describe(entityId)}`);
      }
      const keys = versions.map(({ entityId }) => model.rowOfId(entityId));
      const present = new Map((await rows.find(model.table, keys, model.key)).map((row) => [model.idOf(row), row]));

      const children: State[] = [];
      for (const version of versions) {
        const { entityId } = version;
        const [child, row] = [{ model, entityId }, present.get(entityId)];
        const shown = hidden.has(entityId) && isHiddenBy(model, hidden.get(entityId)!, row ?? version.state);
        const isGone = row
          ? shown && isChild(row)
          : version.event === "delete" && (await findVersion(scope, child, "latest", true))?.id === version.id;
        if (!isGone) continue;
        const wanted = row ? {} : await job.revived(child, version);
        if (shown) wanted[model.deleteDate!.name] = null;
        seen.add(model.describe(entityId));
        found.push({ model, version, live: row, wanted });
        children.push(row ?? version.state);
      }
      if (children.length > 0) parents.push([model, children]);
    }
  }
  return found;
}

/** The changeset that gave a record the delete date that it has in `state`. */
async function softDeletion(scope: CallScope, record: ResolvedRecord, state: State): Promise<string | undefined> {
  if (!record.model.deleteDate) return undefined;
  const query = andWhere(listedQuery(scope, record, true), sql`v.event = 'softDelete'`);
  const [version] = await fetchVersions(scope, query.orderBy("v.version", "DESC").limit(1));
  return version && isHiddenBy(record.model, version, state) ? version.changesetId : undefined;
}

function isHiddenBy({ deleteDate }: Model, softDeletion: EntityVersion, state: State): boolean {
  const date = deleteDate && (state[deleteDate.name] ?? null);
  return date !== undefined && date !== null && deleteDate!.same(date, softDeletion.state[deleteDate!.name]);
}

function refersTo({ columns, referenced }: ForeignKey, parents: readonly State[]): (state: State) => boolean {
  const keys = new Set(parents.flatMap((state) => [...keysAt({ columns: referenced }, state).keys()]));
  return (state) => [...keysAt({ columns }, state).keys()].some((text) => keys.has(text));
}

/** The children's versions with this event in its changeset, by `entityId`. A record that was moved is not deleted. */
async function versionsOf(
  scope: CallScope,
  model: Model,
  deletions: Deletions,
  event: keyof Deletions,
  isChild: (state: State) => boolean,
): Promise<Map<string, EntityVersion>> {
  const found = new Map<string, EntityVersion>();
  const changeset = deletions[event];
  if (changeset === undefined) return found;
  const made = sql`v.changeset_id = ${changeset} AND v.event = ${event} AND v.version > 0 AND NOT v.inherited`;
  for await (const page of versionPages(scope, model.store, andWhere(subjectQuery(scope, { model }), made))) {
    const own = page.filter(({ state, metadata }) => isChild(state) && metadata?.movedTo === undefined);
    if (own.length > 0) await checkVisible(scope, wantedOfVersions(model, own));
    for (const version of own) found.set(version.entityId, version);
  }
  return found;
}
