import type { EntityVersion } from "../../../entities/entity-version";
import { VersioningError } from "../../base/errors";
import { timeOf } from "../../base/iso-time";
import { pagesOf } from "../../base/sql/pages";
import { join, sql } from "../../base/sql/sql";
import { type CallScope, reading, type WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { Moment } from "../../read/history/moment";
import type { ResolvedRecord } from "../../read/history/record";
import { findVersion, needVersion, versionNotFound, type VersionSelector } from "../../read/history/selector";
import { checkVisible } from "../../read/history/visibility";
import { changesetOf, holdsChangeset } from "../../read/history/when";
import { partCount } from "../../store/draft-parts";
import { checkNotRedactedSince } from "../../store/redacted-since";

/** The version that each record was in; `null` for one that did not exist. Records without history are left out. */
export type ReadVersions = (model: Model, entityIds: readonly string[]) => Promise<Map<string, EntityVersion | null>>;

/**
 * The version whose state is written for a selector. A time selects none in a gap that pruning has left and, where
 * children come along, none of a transaction that was still under way.
 */
export async function versionToRestore(
  scope: CallScope | WriteScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  { withChildren = false } = {},
): Promise<EntityVersion> {
  const listed = await needVersion(scope, record, selector);
  if ("db" in scope) await checkNotRedactedSince(scope.db, record.model, [listed]);
  if ("db" in scope && partCount(listed) > 0) {
    throw new VersioningError(
      "NOT_SUPPORTED",
      `This draft of ${record.model.describe(record.entityId)} changes related records too, which only publish() writes.`,
    );
  }
  const time = timeOf(selector);
  if (!time || listed.inherited || listed.event === "delete") return listed;
  const next = withChildren ? null : await findVersion(scope, record, listed.version! + 1, true);
  if (next && next.createdAt > time) return listed;

  const { model, entityId } = record;
  const moment = await Moment.at(scope, time, { whole: withChildren });
  const { kind, version } = (await moment.states(scope, model, [entityId])).get(entityId) ?? {};
  if (kind === "createdLater" || kind === "foundLater") throw versionNotFound(record, selector);
  if (kind === "inForce" && version!.version! <= listed.version!) return version!;
  // Whoever puts a version in the trash asks for it to be passed over.
  if (kind === "inForce" && version!.trashedAt) return listed;
  throw new VersioningError(
    "VERSION_NOT_FOUND",
    `History no longer tells what ${model.describe(entityId)} was at ${time.toISOString()}: the versions after ` +
      `version ${listed.version} have been pruned or erased. Select a version by its number.`,
  );
}

/** Whether a selector is a changeset, and the record has no history that could tell what it was then. */
export async function isUnrecordedAt(
  scope: CallScope,
  record: ResolvedRecord,
  selector: VersionSelector,
): Promise<boolean> {
  const changeset = changesetOf(selector);
  // A tenant does not see the versions that still wait for fillTenants(), but they are history.
  if (!changeset || (await findVersion({ ...scope, tenant: undefined }, record, "first", true))) return false;
  return reading(scope, (db) => holdsChangeset(db, scope.runtime, changeset), "master");
}

/** Reads children at the moment that a selected version stands for, and refuses those whose state then is unknown. */
export async function childVersions(
  scope: CallScope | WriteScope,
  record: ResolvedRecord,
  selector: VersionSelector,
  selected: EntityVersion | undefined,
  action: string,
): Promise<ReadVersions> {
  const moment = await (selected
    ? Moment.of(scope, record, selector, selected)
    : Moment.at(scope, changesetOf(selector)!));
  return async (model, entityIds) => {
    const mayBeHidden = !("operation" in scope) || (await scope.operation.restricted()).has(model.table);
    for (const page of mayBeHidden ? pagesOf(entityIds) : []) {
      const ids = join(page.map((id) => sql`${id}`));
      await checkVisible(scope, { models: [model], versions: sql`v.entity_id IN (${ids})` });
    }
    const versions = await moment.versions(scope, model, entityIds, action);
    if ("db" in scope)
      await checkNotRedactedSince(
        scope.db,
        model,
        [...versions.values()].filter((each) => each !== null),
      );
    return versions;
  };
}
