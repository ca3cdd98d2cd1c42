import type { EntityVersion } from "../../../entities/entity-version";
import type { State } from "../../../entities/state";
import { sql } from "../../base/sql/sql";
import type { WriteScope } from "../../capture/entry/scope";
import type { Model } from "../../model/model";
import { changesIn } from "../../read/history/changesets";
import { modelOfVersion } from "../../read/history/loaded-versions";
import { versionPages } from "../../read/history/stream";
import { andWhere } from "../../read/history/version-query";

/** A record before and after a whole changeset; `null` where it had no row. */
export interface NetChange {
  model: Model;
  entityId: string;
  before: EntityVersion | null;
  after: EntityVersion | null;
  /** Its first and its last version in the changeset. */
  first: EntityVersion;
  last: EntityVersion;
  /** Whether its key went from one row to another, so that only the primary key tells which row is meant. */
  byPrimaryKey?: boolean;
}

interface Fold {
  first: EntityVersion;
  last: EntityVersion;
  /** The earliest known value of each key; `null` for a record that did not exist. */
  earliest: State | null;
  /** Whether later versions have nothing to add to that. */
  settled: boolean;
}

/** What a changeset did to each record. It is read from the changeset alone, so earlier versions may be gone. */
export async function netChanges(work: WriteScope, changesetId: string): Promise<NetChange[]> {
  const folds = new Map<string, Fold>();
  for (const store of work.runtime.stores) {
    // A snapshot changed no row.
    const changes = andWhere(changesIn(work, store, changesetId), sql`v.event <> 'snapshot'`);
    for await (const page of versionPages(work, store, changes)) {
      for (const version of page) {
        const record = JSON.stringify([version.entityType, version.entityId]);
        folds.set(record, fold(folds.get(record), version));
      }
    }
  }
  return [...folds.values()].map(({ first, last, earliest }) => ({
    model: modelOfVersion(work.runtime, last),
    entityId: last.entityId,
    before: earliest && (Object.create(last, { state: { value: { ...last.state, ...earliest } } }) as EntityVersion),
    after: last.event === "delete" ? null : last,
    first,
    last,
  }));
}

function fold(known: Fold | undefined, last: EntityVersion): Fold {
  if (known?.settled) return { ...known, last };
  const first = known?.first ?? last;
  if (last.event === "delete") return { first, last, earliest: { ...last.state, ...known?.earliest }, settled: true };
  if (last.previous) return { first, last, earliest: { ...last.previous, ...known?.earliest }, settled: false };
  return { first, last, earliest: known?.earliest ?? null, settled: true };
}
