import { isDeepStrictEqual } from "node:util";
import type { EntityManager } from "typeorm";
import { EntityVersion } from "typeorm-versioned";
import { asRow, type Dump, dumpTables, type Row, type Tracked } from "./table-dump";

/** The tables and the history at one moment. */
export interface Moment {
  rows: Dump;
  versions: EntityVersion[];
}

/** Columns that the test schemas use for an update date and a `@VersionColumn`. */
const MINOR = ["updatedAt", "revision"];

export async function observe(manager: EntityManager, tracked: Tracked): Promise<Moment> {
  const rows = await dumpTables(manager, tracked);
  const stored = await manager.find(EntityVersion, { order: { id: "ASC" } });
  // The note on a partly pruned changeset is no record's version.
  return { rows, versions: stored.filter(({ entityType }) => entityType !== "(changeset)") };
}

export function recordName({ entityType, entityId }: Pick<EntityVersion, "entityType" | "entityId">): string {
  return `${entityType} ${entityId.startsWith("[") ? JSON.parse(entityId).join("|") : entityId}`;
}

export function withoutMinor(row: Row | undefined): Row | undefined {
  return row && Object.fromEntries(Object.entries(row).filter(([name]) => !MINOR.includes(name)));
}

/** The event that one operation must record for a row that went from `before` to `after`. */
export function eventBetween(before: Row | undefined, after: Row | undefined): string | undefined {
  if (isDeepStrictEqual(withoutMinor(before), withoutMinor(after))) return undefined;
  if (!before || !after) return before ? "delete" : "create";
  if (!before.deletedAt !== !after.deletedAt) return after.deletedAt ? "softDelete" : "recover";
  return "update";
}

/** Asserts that the versions added between two moments lead each record from its old row to its new one. */
export function checkHistory(before: Moment, after: Moment): EntityVersion[] {
  const known = new Set(before.versions.map((version) => version.id));
  const added = after.versions.filter((version) => !known.has(version.id));
  expect(after.versions.filter((version) => known.has(version.id))).toEqual(before.versions);

  for (const record of new Set([...before.rows.keys(), ...after.rows.keys(), ...added.map(recordName)])) {
    const own = (version: EntityVersion) => recordName(version) === record;
    let head = before.versions.findLast(own);
    let row = before.rows.get(record);

    for (const version of added.filter(own)) {
      const state = asRow(version.state);
      const event = row && !head ? "baseline" : eventBetween(row, version.event === "delete" ? undefined : state);
      const changed = Object.entries(withoutMinor(row) ?? {}).filter(([at, old]) => !isDeepStrictEqual(old, state[at]));
      const amends = !["baseline", "create", "delete"].includes(version.event);
      expect({
        record,
        version: version.version,
        event: version.event,
        previous: version.previous && withoutMinor(asRow(version.previous)),
        inOrder: !head || head.createdAt <= version.createdAt,
      }).toEqual({
        record,
        version: (head?.version ?? 0) + 1,
        event,
        previous: amends ? Object.fromEntries(changed) : null,
        inOrder: true,
      });
      if (!amends && row) expect({ [record]: withoutMinor(state) }).toEqual({ [record]: withoutMinor(row) });
      [head, row] = [version, version.event === "delete" ? undefined : state];
    }

    const exact = added.some(own) ? (each?: Row) => each : withoutMinor;
    expect({ record, latest: exact(row) }).toEqual({ record, latest: exact(after.rows.get(record)) });
  }
  return added;
}

/** Runs `write`, checks the history against the tables, and returns the versions that it added. */
export async function addedBy(
  manager: EntityManager,
  tracked: Tracked,
  write: () => unknown,
): Promise<EntityVersion[]> {
  const before = await observe(manager, tracked);
  await write();
  return checkHistory(before, await observe(manager, tracked));
}

/** Such as `post 1 update`, by record and then in the order of writing. Baselines are left to `checkHistory`. */
export function summary(versions: EntityVersion[]): string[] {
  return versions
    .filter((version) => version.event !== "baseline")
    .sort((a, b) => recordName(a).localeCompare(recordName(b), "en", { numeric: true }))
    .map((version) => `${recordName(version)} ${version.event}`);
}
