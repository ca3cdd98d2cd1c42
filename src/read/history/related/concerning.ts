import type { State } from "../../../../entities/state";
import { type CallScope, reading } from "../../../capture/entry/scope";
import type { Model } from "../../../model/model";
import { readStates } from "../../../store/table-rows";
import type { ResolvedRecord } from "../record";
import { candidates } from "./candidates";
import { type End, type Join, type Keys, membersOf, nearKeys } from "./joins";
import { type Outline, readOutlines } from "./outlines";
import { ALWAYS, isWithin, overlaps, type Period, periodsByKey } from "./periods";

/** The history of a key or, if it has none, its row, which is then taken to have been so all along. */
interface Past {
  outlines: Outline[];
  row?: State;
}

/** A record, and when it belonged to the one whose timeline is read. */
interface Member extends Past {
  periods: Period[];
}

/** The listed versions of a record, and those that related records got while they were related to it. */
export async function versionsConcerning(
  scope: CallScope,
  record: ResolvedRecord,
  joins: readonly Join[],
): Promise<Outline[]> {
  const { model, entityId, superseded } = record;
  const ofKey = (await readOutlines(scope, record, [entityId], membersFor(model, joins))).get(entityId) ?? [];
  const outlines = ofKey.filter(({ isOwn }) => isOwn);
  const found = outlines.filter(({ isListed }) => isListed);

  // Its deletion may not be in history, but it was gone when its key went to the next record.
  const root: Member = { outlines, periods: [{ until: ofKey[ofKey.findLastIndex(({ isOwn }) => isOwn) + 1] }] };
  if (outlines.every(({ event }) => event === "reuse")) {
    if (superseded) return found;
    root.row = (await reading(scope, (db) => readStates(db, model, [entityId]))).get(entityId);
    root.periods = [{ from: outlines.at(-1) }];
  }
  await follow(scope, model, [root], joins, found);
  return [...new Map(found.map((outline) => [`${outline.id} ${outline.model.entityType}`, outline])).values()];
}

/** Adds to `found` what the records related to `parents` contribute, with one read for each relation. */
async function follow(
  scope: CallScope,
  from: Model,
  parents: readonly Member[],
  joins: readonly Join[],
  found: Outline[],
): Promise<void> {
  for (const join of joins) {
    const { model, far } = join;
    const { keys, wanted } = keysFrom(from, parents, join);
    if (keys.size === 0) continue;
    const { entityIds, live, keysTo } = await candidates(scope, join, keys);
    const histories = await readOutlines(scope, { model }, entityIds, membersFor(model, join.joins, far));

    const members: Member[] = [];
    for (const entityId of entityIds) {
      const outlines = histories.get(entityId) ?? [];
      for (const outline of outlines.filter(({ isListed }) => isListed)) {
        const held = [outline.before, outline.after].flatMap((state) => (state ? keysTo(state) : []));
        if (held.some((key) => wanted.get(key)?.some((period) => isWithin(period, outline)))) found.push(outline);
      }
      if (join.joins.length === 0) continue;
      const past = { outlines, row: outlines.length === 0 ? live.get(entityId) : undefined };
      const periods = [...heldBy(past, keysTo)].flatMap(([key, held]) => overlaps(held, wanted.get(key) ?? []));
      if (periods.length > 0) members.push({ ...past, periods });
    }
    await follow(scope, model, members, join.joins, found);
  }
}

/** The keys that have led away from `parents` along a join, and when each of them did. */
function keysFrom(from: Model, parents: readonly Member[], join: Join): { keys: Keys; wanted: Map<string, Period[]> } {
  const seen: Keys = new Map();
  const keysOf = (state: State): string[] => {
    const keys = nearKeys(join, from, state);
    for (const [text, parts] of keys) seen.set(text, parts);
    return [...keys.keys()];
  };
  const wanted = new Map<string, Period[]>();
  for (const parent of parents) {
    for (const [key, held] of heldBy(parent, keysOf)) {
      for (const period of overlaps(held, parent.periods)) {
        const known = wanted.get(key) ?? [];
        wanted.set(key, known);
        // A record that is reached in many ways would multiply its periods at each level.
        if (!known.some((each) => each.from === period.from && each.until === period.until)) known.push(period);
      }
    }
  }
  return { keys: new Map([...seen].filter(([text]) => wanted.has(text))), wanted };
}

function heldBy({ outlines, row }: Past, keysOf: (state: State) => string[]): Map<string, Period[]> {
  return row ? new Map(keysOf(row).map((key) => [key, [ALWAYS]])) : periodsByKey(outlines, keysOf);
}

/** The members of a model's states that it takes to reach them by `far`, and to follow `joins` from them. */
function membersFor(model: Model, joins: readonly Join[], far?: End): string[] {
  const ends = [...joins.map(({ near }) => near), ...(far ? [far] : [])];
  const kind = model.metadata.discriminatorColumn?.databaseName;
  return [...ends.flatMap(membersOf), ...(kind && ends.length > 0 ? [kind] : [])];
}
