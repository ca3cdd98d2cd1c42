import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import type { Connection } from "../../base/sql/connection";
import { sql } from "../../base/sql/sql";
import type { RelationMetadata } from "../../base/typeorm/metadata";
import type { CallScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { checkHasTenants } from "../../model/tenant";
import { keyTaken, type ResolvedRecord } from "../../read/history/record";
import { type End, isSpelling, type Join, keysAt } from "../../read/history/related/joins";
import { findVersion } from "../../read/history/selector";
import { versionPages } from "../../read/history/stream";
import { andWhere, fetchVersions, listedQuery, subjectQuery } from "../../read/history/version-query";
import { checkVisible, wantedOfVersions } from "../../read/history/visibility";
import { UUID } from "../../read/history/when";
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
 * The records that belong to a deleted one, at any depth, and were deleted in the same transaction: by a foreign key's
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
  const seen = new Set([nameOf(record.model, record.entityId)]);
  const parents: [Model, State[]][] = [[record.model, [live ?? last.state]]];
  for (const [parent, states] of parents) {
    for (const { model, near, far } of waysFrom(parent)) {
      const isChild = await childTest(scope, deletions, parent, states, { near, far });
      const [deleted, hidden] = [
        await versionsOf(scope, model, deletions, "delete", isChild),
        await versionsOf(scope, model, deletions, "softDelete", isChild),
      ];
      const versions = [...new Map([...hidden, ...deleted]).values()].filter(
        ({ entityId }) => !seen.has(nameOf(model, entityId)),
      );
      for (const { entityId } of await supersededAmong(db, model, versions)) {
        throw keyTaken({ model, entityId }, `${job.action} with ${model.describe(entityId)}`);
      }
      const sought = versions.map(({ entityId }) => model.rowOfId(entityId));
      const present = new Map((await rows.find(model.table, sought, model.key)).map((row) => [model.idOf(row), row]));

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
        seen.add(nameOf(model, entityId));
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

function nameOf({ entityType }: Model, entityId: string): string {
  return JSON.stringify([entityType, entityId]);
}

function isHiddenBy({ deleteDate }: Model, softDeletion: EntityVersion, state: State): boolean {
  const date = deleteDate && (state[deleteDate.name] ?? null);
  return date !== undefined && date !== null && deleteDate!.same(date, softDeletion.state[deleteDate!.name]);
}

/**
 * Whether a state is related to one of `parents`. Under a collation that ignores case, it may spell their key
 * differently. Under any other, such a spelling is the key of another record that was deleted too.
 */
async function childTest(
  scope: CallScope,
  deletions: Deletions,
  model: Model,
  parents: readonly State[],
  { near, far }: Pick<Join, "near" | "far">,
): Promise<(state: State) => boolean> {
  const textsAt = (end: End, state: State): string[] => [...keysAt(end, state).keys()];
  const keys = new Set(parents.flatMap((state) => textsAt(near, state)));
  const words = [...keys].filter((text) => /\p{L}/u.test(text) && !UUID.test(text));
  const isVariant = (text: string): boolean => !keys.has(text) && words.some((word) => isSpelling(word, text));
  const others = new Set<string>();
  for (const event of words.length > 0 ? (["delete", "softDelete"] as const) : []) {
    const found = await versionsOf(scope, model, deletions, event, (state) => textsAt(near, state).some(isVariant));
    for (const { state } of found.values()) for (const text of textsAt(near, state)) others.add(text);
  }
  return (state) => textsAt(far, state).some((text) => keys.has(text) || (isVariant(text) && !others.has(text)));
}

/** The ways to the records that refer to a model's, and to those that TypeORM removes with them although they do not. */
function waysFrom({ table, links }: Model): Pick<Join, "model" | "near" | "far">[] {
  const cascades = (relation?: RelationMetadata): boolean =>
    relation !== undefined && (relation.isCascadeRemove || relation.isCascadeSoftRemove);
  const ways = [
    ...table.referrers.map((key) => ({ to: key.child, near: { columns: key.referenced }, far: key.columns })),
    ...table.foreignKeys
      .filter(({ relation }) => cascades(relation))
      .map((key) => ({ to: key.parent, near: { columns: key.columns }, far: key.referenced })),
    ...links
      .filter(({ relation }) => cascades(relation))
      .map((link) => ({
        to: link.target.parent,
        near: { columns: link.target.referenced, link },
        far: link.target.referenced,
      })),
  ];
  return ways.flatMap(({ to: { model }, near, far }) => (model ? { model, near, far: { columns: far } } : []));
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
  // A tenant can neither see nor write the children of no tenant, and must not be told that there were none.
  const within = model.table.tenant ? scope : { ...scope, tenant: undefined };
  for await (const page of versionPages(within, model.store, andWhere(subjectQuery(within, { model }), made))) {
    const own = page.filter(({ state, metadata }) => isChild(state) && metadata?.movedTo === undefined);
    if (own.length === 0) continue;
    checkHasTenants(scope.tenant, model.table, "bring back");
    await checkVisible(scope, wantedOfVersions(model, own));
    for (const version of own) found.set(version.entityId, version);
  }
  return found;
}
