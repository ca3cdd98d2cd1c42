import type { State } from "../../entities/state";
import { BASE_EVERY } from "../../entities/version-schema";
import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { pagesToLoad } from "../base/sql/pages";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import { readAll } from "../base/sql/union";
import type { Model } from "../model/model";
import { patchOn, sameState, storedStates } from "./patches";
import { lengthOf } from "./sizes";
import { type LockedVersion, updateVersions } from "./version-rows";

type History = Pick<Model, "store" | "entityType">;

/** A patch, or with no `base_version` the base of some. */
interface Stored {
  id: string;
  entity_id: string;
  version: number;
  base_version: number | null;
  size: number;
}

/**
 * Stores the patches that rest on a `leaving` version so that they no longer do: the first whole, the others as
 * patches on it. `heads` has the latest number of each record.
 */
export async function rebase(
  db: Connection,
  model: History,
  leaving: readonly LockedVersion[],
  heads: ReadonlyMap<string, number>,
): Promise<void> {
  const { store, entityType } = model;
  const bases = leaving.filter(({ baseVersion }) => baseVersion === null);
  const reads = [...grouped(bases, (base) => base.entityId)].flatMap(([entityId, own]) =>
    patchReads(model, entityId, own, heads.get(entityId)!),
  );
  const gone = new Set(leaving.map(({ id }) => id));
  const stored = await readAll<Stored>(db, reads);
  const baseOf = ({ base_version, version, entity_id }: Stored): string => `${base_version ?? version} ${entity_id}`;
  const baseSizes = new Map(
    stored.filter((each) => !each.base_version).map((each) => [baseOf(each), Number(each.size)]),
  );
  const staying = stored.filter(({ id }) => !gone.has(id)).sort((first, second) => first.version - second.version);
  const patches = [...grouped(staying, baseOf).values()].flat();
  // The patches on one base share it in memory.
  const isFirst = (index: number): boolean => index === 0 || baseOf(patches[index - 1]) !== baseOf(patches[index]);
  const sizes = patches.map(
    (patch, index) => Number(patch.size) + (isFirst(index) ? (baseSizes.get(baseOf(patch)) ?? 0) : 0),
  );

  const renumbered: { id: string; baseVersion: number | null }[] = [];
  let newBase: { replaces: string; version: number; state: State } | undefined;
  for (const page of pagesToLoad(patches, sizes)) {
    const keys = page.flatMap(({ entity_id: entityId, base_version, version }) =>
      [base_version!, version].map((each) => ({ entityType, entityId, version: each })),
    );
    const states = await storedStates(db, store, keys, true);
    for (const [index, each] of page.entries()) {
      const { id, version } = each;
      const [oldBase, patch] = states.slice(2 * index, 2 * index + 2);
      const replaces = baseOf(each);
      const onto = newBase?.replaces === replaces ? newBase : undefined;
      const { state, baseVersion } = patchOn(onto, version, { ...oldBase, ...patch });
      if (baseVersion === null) newBase = { replaces, version, state };
      if (sameState(state, patch)) renumbered.push({ id, baseVersion });
      else
        await updateVersions(db, store, [{ id }], sql`state = ${JSON.stringify(state)}, base_version = ${baseVersion}`);
    }
  }
  for (const [baseVersion, versions] of grouped(renumbered, (each) => each.baseVersion)) {
    await updateVersions(db, store, versions, sql`base_version = ${baseVersion}`);
  }
}

/** The latest version is read by itself: on MySQL a range scan up to it would lock the index gap to the next record. */
function patchReads({ store, entityType }: History, entityId: string, bases: LockedVersion[], head: number): Sql[] {
  const { dialect } = store;
  const [first, beyond] = [bases[0].version, bases.at(-1)!.version + BASE_EVERY];
  const ranges = [
    ...(first + 1 < head ? [sql`version > ${first} AND version < ${Math.min(beyond, head)}`] : []),
    ...(head < beyond ? [sql`version = ${head}`] : []),
  ];
  const numbers = join(bases.map(({ version }) => raw(String(version))));
  const read = (condition: Sql): Sql => sql`
    SELECT ${raw(dialect.asText("id"))} AS id, entity_id, version, base_version, ${lengthOf(store, "state")} AS size
    FROM ${store.sql}${store.access.byRecord}
    WHERE entity_type = ${entityType} AND entity_id = ${entityId} AND ${condition}`;
  const patches = ranges.map(
    (range) => sql`${read(sql`${range} AND base_version IN (${numbers})`)}${raw(dialect.lock("values"))}`,
  );
  return [...patches, read(sql`version IN (${numbers}) AND base_version IS NULL`)];
}
