import type { EntityVersion } from "../../../entities/entity-version";
import { LOADED_CHARACTERS } from "../../base/sql/pages";
import { changesetPages } from "../../read/history/changesets";
import { checkVisible, wantedOfChangeset } from "../../read/history/visibility";
import { loadedSize } from "../../store/sizes";
import type { Visit } from "./visit";

async function* versionsIn({ directory }: Visit, id: string, expected: number): AsyncGenerator<EntityVersion> {
  const { scope } = directory;
  await checkVisible(scope, wantedOfChangeset(scope, "changeset()", id));
  for await (const page of changesetPages(scope, id, expected)) {
    await directory.noteEarlier(page);
    yield* page;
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

/** Some of a changeset's versions that the visitor may view, and whether more may follow. Of large ones, fewer. */
export async function visibleVersions(
  visit: Visit,
  id: string,
  { take, skip = 0, mostRead = Infinity, matches = () => true }: Excerpt,
): Promise<{ items: EntityVersion[]; more: boolean }> {
  const items: EntityVersion[] = [];
  let [read, skipped, size] = [0, 0, 0];
  for await (const version of versionsIn(visit, id, skip + take + 1)) {
    if (read++ >= mostRead) return { items, more: true };
    if (!matches(version) || !(await visit.access.allows("view", version)) || skipped++ < skip) continue;
    if (items.length === take || size > LOADED_CHARACTERS) return { items, more: true };
    items.push(version);
    size += loadedSize(version.state, version.previous);
  }
  return { items, more: false };
}
