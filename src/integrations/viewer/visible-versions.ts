import type { EntityVersion } from "../../../entities/entity-version";
import type { Visit } from "./visit";

const LARGEST_BATCH = 500;

/** Reads a changeset in batches that grow, since most callers stop after a few versions. */
async function* versionsIn(
  { versions, directory }: Visit,
  id: string,
  firstBatch: number,
): AsyncGenerator<EntityVersion> {
  for (let [take, skip] = [firstBatch, 0]; ; skip += take, take = Math.min(take * 4, LARGEST_BATCH)) {
    const batch = await versions.changeset(id, { take, skip });
    await directory.noteEarlier(batch);
    yield* batch;
    if (batch.length < take) return;
  }
}

export interface Excerpt {
  take: number;
  /** Counts visible versions only, so that an address tells nothing of the hidden ones. */
  skip?: number;
  /** Gives up after reading this many. */
  mostRead?: number;
  matches?: (version: EntityVersion) => boolean;
}

/** Some of a changeset's versions that the visitor may view, and whether more may follow. */
export async function visibleVersions(
  visit: Visit,
  id: string,
  { take, skip = 0, mostRead = Infinity, matches = () => true }: Excerpt,
): Promise<{ items: EntityVersion[]; more: boolean }> {
  const items: EntityVersion[] = [];
  let [read, skipped] = [0, 0];
  for await (const version of versionsIn(visit, id, Math.min(skip + take + 1, LARGEST_BATCH))) {
    if (read++ >= mostRead) return { items, more: true };
    if (!matches(version) || !(await visit.access.allows("view", version)) || skipped++ < skip) continue;
    if (items.length === take) return { items, more: true };
    items.push(version);
  }
  return { items, more: false };
}
