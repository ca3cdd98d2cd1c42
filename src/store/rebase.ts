import type { State } from "../../entities/state";
import { BASE_EVERY } from "../../entities/version-schema";
import { grouped } from "../base/grouped";
import type { Connection } from "../base/sql/connection";
import { join, raw, type Sql, sql } from "../base/sql/sql";
import { readAll } from "../base/sql/union";
import type { Model } from "../model/model";
import { patchOn, sameState, storedStates } from "./patches";
import { type LockedVersion, updateVersions } from "./version-rows";

type History = Pick<Model, "store" | "entityType">;

interface Patch {
  id: string;
  entity_id: string;
  version: number;
  base_version: number;
  state: string;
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
  const patches = (await readAll<Patch>(db, reads)).filter(({ id }) => !gone.has(id));
  patches.sort((first, second) => first.version - second.version);

  const runs = [...grouped(patches, (patch) => `${patch.base_version} ${patch.entity_id}`).values()];
  const keys = runs.map(([first]) => ({ entityType, entityId: first.entity_id, version: first.base_version }));
  const oldBases = await storedStates(db, store, keys, true);
  const renumbered: { id: string; baseVersion: number | null }[] = [];
  for (const [index, run] of runs.entries()) {
    let base: { version: number; state: State } | undefined;
    for (const { id, version, state: text } of run) {
      const patch = JSON.parse(text) as State;
      const { state, baseVersion } = patchOn(base, version, { ...oldBases[index], ...patch });
      if (baseVersion === null) base = { version, state };
      if (sameState(state, patch)) renumbered.push({ id, baseVersion });
      else
        await updateVersions(db, store, [{ id }], sql`state = ${JSON.stringify(state)}, base_version = ${baseVersion}`);
    }
  }
  for (const [baseVersion, versions] of grouped(renumbered, (each) => each.baseVersion)) {
    await updateVersions(db, store, versions, sql`base_version = ${baseVersion}`);
  }
}

/** The head is read apart: on MySQL a range that took it in would lock the gap after it, where other records begin. */
function patchReads({ store, entityType }: History, entityId: string, bases: LockedVersion[], head: number): Sql[] {
  const { dialect } = store;
  const [first, beyond] = [bases[0].version, bases.at(-1)!.version + BASE_EVERY];
  const ranges = [
    ...(first + 1 < head ? [sql`version > ${first} AND version < ${Math.min(beyond, head)}`] : []),
    ...(head < beyond ? [sql`version = ${head}`] : []),
  ];
  const numbers = join(bases.map(({ version }) => raw(String(version))));
  return ranges.map(
    (range) => sql`
      SELECT ${raw(dialect.asText("id"))} AS id, entity_id, version, base_version, ${raw(dialect.asText("state"))} AS state
      FROM ${store.sql}${store.access.byRecord}
      WHERE entity_type = ${entityType} AND entity_id = ${entityId} AND ${range} AND base_version IN (${numbers})
      ${raw(dialect.lock("values"))}`,
  );
}
