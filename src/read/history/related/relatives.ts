import type { ObjectLiteral } from "typeorm";
import type { EntityVersion } from "../../../../entities/entity-version";
import type { State } from "../../../../entities/state";
import { VersioningError } from "../../../base/errors";
import { pagesOf } from "../../../base/sql/pages";
import { getRelation } from "../../../base/typeorm/metadata";
import { type CallScope, reading } from "../../../capture/entry/scope";
import { toRow } from "../../../model/dehydrate";
import type { Model } from "../../../model/model";
import { readStates } from "../../../store/table-rows";
import type { Moment } from "../moment";
import { checkVisible, wantedOfVersions } from "../visibility";
import { candidates } from "./candidates";
import { type Join, type Keys, membersOf, nearKeys } from "./joins";

/** A record in one state, and the records that were related to it then. */
export interface Relative {
  /** `undefined` for an entity that has no key yet. */
  entityId: string | undefined;
  state: State;
  /** Where the state is from, if not from the row. */
  version?: EntityVersion;
  entity?: ObjectLiteral;
  related?: Map<Join, Relative[]>;
}

/** Finds the records that a join leads to, each with the texts of the keys that lead to it. */
export type FindRelatives = (join: Join, keys: Keys) => Promise<[Relative, string[]][]>;

/** Gives `parents` their relatives, with one search for each relation. As `find()` does, it leaves out the soft-deleted. */
export async function addRelatives(
  scope: CallScope,
  from: Model,
  parents: readonly Relative[],
  joins: readonly Join[],
  find: FindRelatives,
): Promise<void> {
  for (const join of joins) {
    const loaded = await loadedRelatives(scope, join, parents);
    const keys: Keys = new Map(
      parents.flatMap((each) => (loaded.has(each) ? [] : [...nearKeys(join, from, each.state)])),
    );
    const byKey = new Map([...keys.keys()].map((text): [string, Relative[]] => [text, []]));
    for (const [relative, texts] of keys.size > 0 ? await find(join, keys) : []) {
      for (const text of texts) byKey.get(text)?.push(relative);
    }
    const { deleteDate } = join.model;
    for (const parent of parents) {
      const found =
        loaded.get(parent) ?? [...nearKeys(join, from, parent.state).keys()].flatMap((text) => byKey.get(text)!);
      parent.related ??= new Map();
      parent.related.set(
        join,
        found.filter(({ state }) => !deleteDate || (state[deleteDate.name] ?? null) === null).sort(byKeyOf),
      );
    }
    const all = new Set(parents.flatMap(({ related }) => related!.get(join)!));
    await addRelatives(scope, join.model, [...all], join.joins, find);
  }
}

const inKeyOrder = new Intl.Collator("en", { numeric: true });

/** Those without a key come last. */
export function byKeyOf({ entityId: first }: Relative, { entityId: second }: Relative): number {
  if (first === undefined || second === undefined) return Number(first === undefined) - Number(second === undefined);
  return inKeyOrder.compare(first, second);
}

/** Related rows as they are now. */
export function liveRelatives(scope: CallScope): FindRelatives {
  return async (join, keys) => {
    const { live, keysTo } = await candidates(scope, join, keys, { past: false });
    return [...live].map(([entityId, state]) => [{ entityId, state }, keysTo(state)]);
  };
}

/** Related records as they were at a moment. Those without history are taken as they are now. `action` completes "Cannot …". */
export function pastRelatives(scope: CallScope, moment: Moment, action: string): FindRelatives {
  return async (join, keys) => {
    const { model, far } = join;
    const { entityIds, live, keysTo } = await candidates(scope, join, keys);
    const versions = await moment.versions(scope, model, entityIds, action);
    const found = entityIds.flatMap((entityId): [Relative, string[]][] => {
      const version = versions.get(entityId);
      const row = live.get(entityId);
      const state = version === undefined ? row : version?.state;
      if (!state) return [];
      // Where a version does not hold the relation, the record is not shown as one that has come or gone.
      const holder = row && membersOf(far).some((name) => state[name] === undefined) ? row : state;
      const texts = keysTo(holder).filter((text) => keys.has(text));
      return texts.length > 0 ? [[{ entityId, state, version: version ?? undefined }, texts]] : [];
    });
    for (const page of pagesOf(found.flatMap(([{ version }]) => version ?? []))) {
      await checkVisible(scope, wantedOfVersions(model, page));
    }
    return found;
  };
}

/** For those of `parents` that are entities in memory with this relation loaded: what it holds, over the rows' values. */
async function loadedRelatives(
  scope: CallScope,
  { relation, model, near, far }: Join,
  parents: readonly Relative[],
): Promise<Map<Relative, Relative[]>> {
  const loaded = new Map<Relative, Relative[]>();
  for (const parent of parents) {
    const held = parent.entity && getRelation(relation, parent.entity);
    if (held === undefined) continue;
    const entities: unknown[] = [held ?? []].flat();
    // Of a record that it refers to, an entity may hold just the key.
    if (relation.isOwning && entities.some((each) => typeof each !== "object")) continue;
    const isChild = !relation.isOwning && !far.link;
    const reference = isChild
      ? far.columns.map(({ name }, at) => [name, parent.state[near.columns[at].name] ?? null])
      : [];
    const relatives = entities.map((entity): Relative => {
      if (typeof entity !== "object" || !entity) {
        throw new VersioningError(
          "INVALID_ARGUMENT",
          `"${relation.propertyPath}" must hold entities of ${model.entityName}.`,
        );
      }
      const state = { ...toRow(model.table, model.fields, entity), ...Object.fromEntries(reference) } as State;
      const hasKey = model.key.every(({ name }) => (state[name] ?? null) !== null);
      return { entityId: hasKey ? model.idOf(state) : undefined, state, entity };
    });
    loaded.set(parent, relatives);
  }
  const all = [...loaded.values()].flat();
  const entityIds = all.flatMap(({ entityId }) => entityId ?? []);
  if (entityIds.length === 0) return loaded;
  const rows = await reading(scope, (db) => readStates(db, model, entityIds));
  for (const each of all) each.state = { ...rows.get(each.entityId!), ...each.state };
  return loaded;
}
