// What programs could write against the first release, where a result has gained members since.
import type { EntityVersion, VersionRepository } from "typeorm-versioned";

export async function mixesDraftsAndVersions(versions: VersionRepository, post: { id: number }) {
  const history: EntityVersion<{ id: number }>[] = await versions.history(post);
  const all = await versions.drafts(post);
  all.push(...history);
  let shown = await versions.draft(post);
  if (history.length > 0) shown = history[0];
  return { all, shown };
}
