import type { FindOptionsRelations } from "typeorm";
import type { EntityVersion } from "../../../../entities/entity-version";
import { grouped } from "../../../base/grouped";
import { checkCount, checkOptionNames } from "../../../base/options-check";
import { pagesOf } from "../../../base/sql/pages";
import { sql } from "../../../base/sql/sql";
import type { CallScope } from "../../../capture/entry/scope";
import { type Changeset, changesetsById } from "../changesets";
import type { ResolvedRecord } from "../record";
import { loadByIds } from "../stream";
import { lastNumber } from "../version-at";
import { checkVisible, seesAllHistory, wantedOfVersions } from "../visibility";
import { versionsConcerning } from "./concerning";
import { joinsOf } from "./joins";
import { type Outline, readOutlines } from "./outlines";
import { type Cursor, type Page, pageOf, parseCursor } from "./timeline-pages";

/** The options of `timeline()`. */
export interface TimelineOptions<T = unknown> {
  /** The related records to include, to any depth, in the shape of TypeORM's find option. */
  relations?: FindOptionsRelations<T>;
  /** How many changesets. Default: 50. */
  take?: number;
  /** The `cursor` of the page before. */
  cursor?: string | null;
}

/** A changeset in a record's timeline. `count` and `entityTypes` are those of the whole changeset. */
export interface TimelineItem extends Changeset {
  /** Those of its versions that concern the record, in the order that they were made. */
  versions: EntityVersion[];
}

/** A page of a record's timeline. */
export interface TimelinePage {
  /** The changesets, newest first. */
  items: TimelineItem[];
  /** `null` on the last page. */
  cursor: string | null;
}

const CALL = "timeline()";

/** The changesets that touched a record or its relations, newest first. */
export async function timeline(
  scope: CallScope,
  record: ResolvedRecord,
  options: TimelineOptions = {},
): Promise<TimelinePage> {
  checkOptionNames(CALL, options, ["relations", "take", "cursor"]);
  checkCount(CALL, "take", options.take, 1);
  const { catalog, stores } = scope.runtime;
  const joins = joinsOf(catalog, CALL, record.model, options.relations);
  const after = parseCursor(CALL, stores, options.cursor);
  const { take = 50 } = options;
  const { entries, cursor } =
    joins.length > 0
      ? pageOf(await versionsConcerning(scope, record, joins), stores, after, take)
      : await ownPage(scope, record, after, take);

  const loaded = await load(scope, entries.flat());
  // Pruning may have come in between.
  const lists = entries
    .map((entry) => entry.flatMap((each) => loaded.get(each) ?? []))
    .filter(({ length }) => length > 0);
  const ids = lists.map(([{ changesetId }]) => changesetId);
  // A role that row security restricts is told nothing of the rest of a changeset.
  const whole = (await seesAllHistory(scope)) ? await changesetsById(scope, ids) : undefined;
  return { items: lists.map((versions, at) => ({ ...(whole?.get(ids[at]) ?? summary(versions)), versions })), cursor };
}

/** Without relations, no earlier version decides what counts, so a long history is read only as far as the page goes. */
async function ownPage(scope: CallScope, record: ResolvedRecord, after: Cursor, take: number): Promise<Page> {
  const { entityId } = record;
  const last = await lastNumber(scope, record, "<=", new Date(after.time));
  for (let count = 2 * take; ; count *= 4) {
    const above = Math.max(last - count, 0);
    const read = await readOutlines(scope, record, [entityId], [], sql`v.version > ${above} AND v.version <= ${last}`);
    const listed = (read.get(entityId) ?? []).filter(({ isOwn, isListed }) => isOwn && isListed);
    const page = pageOf(listed, scope.runtime.stores, after, take);
    // A record's versions of one changeset are adjacent, so all entries but the oldest that was read are whole.
    if (page.cursor !== null || above === 0) return page;
  }
}

async function load(scope: CallScope, outlines: readonly Outline[]): Promise<Map<Outline, EntityVersion>> {
  const loaded = new Map<Outline, EntityVersion>();
  for (const [model, own] of grouped(outlines, (outline) => outline.model)) {
    for (const page of pagesOf(own)) {
      const byId = new Map(page.map((outline) => [outline.id, outline]));
      const versions = await loadByIds(scope, model.store, [...byId.keys()]);
      await checkVisible(scope, wantedOfVersions(model, versions));
      for (const version of versions) loaded.set(byId.get(version.id)!, version);
    }
  }
  return loaded;
}

function summary(versions: readonly EntityVersion[]): Changeset {
  const [{ changesetId: id, actorType, actorId, comment }] = versions;
  const entityTypes = [...new Set(versions.map(({ entityType }) => entityType))].sort();
  return {
    id,
    createdAt: versions.at(-1)!.createdAt,
    actorType,
    actorId,
    comment,
    count: versions.length,
    entityTypes,
  };
}
