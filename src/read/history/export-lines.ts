import type { EntityVersion } from "../../../entities/entity-version";
import { sql } from "../../base/sql/sql";
import type { CallScope } from "../../capture/entry/scope";
import type { VersionStore } from "../../model/version-store";
import { partCount, PARTS } from "../../store/draft-parts";
import { without } from "../../store/rewrite";
import { andWhere, fetchVersions } from "./version-query";
import { guardedTableQuery } from "./visibility";

/** A loaded row of a version table as `import()` reads it back. Its state is complete, so it names no base. */
export function lineOf({ runtime }: CallScope, store: VersionStore, version: EntityVersion): object {
  const { baseVersion, ...line } = version;
  const model = runtime.catalog.modelOfType(version.entityType);
  if (!model) return store === runtime.stores[0] ? line : { ...line, versionTable: store.metadata.tableName };
  if ((version.event as string) !== "draftPart") return line;
  const hidden = model.hiddenIn("draft");
  return { ...line, state: without(line.state, hidden), previous: line.previous && without(line.previous, hidden) };
}

/** The lines of what a draft does to related records, which are kept under the names of those. */
export async function partLinesOf(scope: CallScope, draft: EntityVersion): Promise<object[]> {
  const lines: object[] = [];
  for (const store of draft.event === "draft" && partCount(draft) > 0 ? scope.runtime.stores : []) {
    const [name] = draft.previous![PARTS] as string[];
    const query = guardedTableQuery(scope, store, "v", { withNotes: true }).orderBy("v.id");
    andWhere(query, sql`v.changeset_id = ${draft.changesetId} AND v.event = 'draftPart'`);
    const parts = (await fetchVersions(scope, query)).filter(({ metadata }) => metadata?.draft === name);
    lines.push(...parts.map((part) => lineOf(scope, store, part)));
  }
  return lines;
}
